// This is the least shared library that does what the worker does for a fit: read the caller's
// array on several goroutines. bench/python/bridges.py builds it, to compare the two designs.
package main

import "C"

import (
	"runtime"
	"sync"
	"unsafe"
)

//export Read
func Read(first *C.double, n C.long) C.double {
	values := unsafe.Slice((*float64)(first), n)
	sums := make([]float64, min(runtime.GOMAXPROCS(0), 1+len(values)>>16))
	var threads sync.WaitGroup
	for thread := range sums {
		threads.Go(func() {
			sum := 0.0
			for _, x := range values[len(values)*thread/len(sums) : len(values)*(thread+1)/len(sums)] {
				sum += x
			}
			sums[thread] = sum
		})
	}
	threads.Wait()
	return C.double(sums[0])
}

//export Collect
func Collect() { runtime.GC() }

func main() {}
