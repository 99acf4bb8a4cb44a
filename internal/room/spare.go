package room

import (
	"runtime/debug"
)

// Spare returns how many more bytes the heap may take before it reaches the collector's limit. It is
// for memory that a job can do without. Where nothing has set a limit, the machine's stands for it.
func Spare() int64 {
	machine, _ := OfMachine()
	return max(0, min(debug.SetMemoryLimit(-1), machine)-max(OwnHeap(), Resident()))
}
