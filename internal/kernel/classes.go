package kernel

import "math"

// With several classes, each row and each column has a run of numbers, one for each
// class. A run's length, the stride, is a multiple of Lanes.
const Lanes = 4

// The kernels take at most so many registers of a run at a time: for dense rows, and for sparse ones.
const runRegisters, rowRegisters = 3, 7

type (
	// A tileFunc adds a[r*aStep+p*aNext] times the run at b[p*bNext] to the run at
	// c[r*cStep], for r below 4 and p below depth. With steps of 0 it does one row.
	tileFunc func(c, a, b []float64, cStep, aStep, aNext, bNext, depth int)
	rowFunc  func(own, table []float64, indices []uint32, values []float64, valueStep, stride int)
)

// DenseProducts adds x times w to out, where x has a row for each run of out and a
// column for each run of w.
func DenseProducts(out, x, w []float64, stride int) {
	columns := len(w) / stride
	multiplyRuns(out, x, w, stride, columns, 1)
}

// DenseOuter adds the transpose of x times a to sum, where x has a row for each run
// of a and a column for each run of sum.
func DenseOuter(sum, x, a []float64, stride int) {
	multiplyRuns(sum, x, a, stride, 1, len(sum)/stride)
}

func multiplyRuns(c, a, b []float64, stride, aStep, aNext int) {
	rows, depth := len(c)/stride, len(b)/stride
	need(stride%Lanes == 0 && len(a) == rows*depth)
	for r := 0; r < rows && depth > 0; {
		height, cRowStep, aRowStep := tileHeight, stride, aStep
		if r+tileHeight > rows {
			height, cRowStep, aRowStep = 1, 0, 0
		}
		for k := 0; k < stride; k += runRegisters * Lanes {
			tile := active.classTile[min((stride-k)/Lanes, runRegisters)-1]
			tile(c[r*stride+k:], a[r*aStep:], b[k:], cRowStep, aRowStep, aNext, stride, depth)
		}
		r += height
	}
}

// SparseProducts is DenseProducts with rows as in SparseMargins. Nil values are all 1.
func SparseProducts(out []float64, starts []int64, columns []uint32, values, w []float64, stride int) {
	eachRun(&active.classGather, out, starts, columns, values, w, stride)
}

// SparseOuter is DenseOuter with rows as in SparseProducts.
func SparseOuter(sum []float64, starts []int64, columns []uint32, values, a []float64, stride int) {
	eachRun(&active.classScatter, a, starts, columns, values, sum, stride)
}

var justOne = []float64{1}

func eachRun(kernels *[rowRegisters]rowFunc, own []float64, starts []int64, columns []uint32, values, table []float64, stride int) {
	need(stride%Lanes == 0 && len(own) == (len(starts)-1)*stride)
	for i, end := range starts[1:] {
		row, step := justOne, 0
		if values != nil {
			row, step = values[starts[i]:end], 1
		}
		for k := 0; k < stride && end > starts[i]; k += rowRegisters * Lanes {
			kernels[min((stride-k)/Lanes, rowRegisters)-1](own[i*stride+k:], table[k:], columns[starts[i]:end], row, step, stride)
		}
	}
}

// Decay replaces each x >= 0 with exp(-x), or with 0 if that is below 1e-99. The
// length must be a multiple of Lanes.
func Decay(x []float64) {
	need(len(x)%Lanes == 0)
	active.decay(x)
}

func decayGo(x []float64) {
	for i, v := range x {
		x[i] = 0
		if !(v > saturated) {
			x[i] = math.Exp(-v)
		}
	}
}

func classTileGo(registers int) tileFunc {
	return func(c, a, b []float64, cStep, aStep, aNext, bNext, depth int) {
		for r := 0; r == 0 || r < tileHeight && cStep > 0; r++ {
			for k := 0; k < registers*Lanes; k += Lanes {
				run := c[r*cStep+k:][:Lanes]
				s0, s1, s2, s3 := run[0], run[1], run[2], run[3]
				for p := range depth {
					x, y := a[r*aStep+p*aNext], b[p*bNext+k:][:Lanes]
					s0, s1, s2, s3 = s0+x*y[0], s1+x*y[1], s2+x*y[2], s3+x*y[3]
				}
				run[0], run[1], run[2], run[3] = s0, s1, s2, s3
			}
		}
	}
}

func forEachWidth(kernel func(registers int) rowFunc) (all [rowRegisters]rowFunc) {
	for k := range all {
		all[k] = kernel(k + 1)
	}
	return all
}

func classGatherGo(registers int) rowFunc {
	return func(own, table []float64, indices []uint32, values []float64, valueStep, stride int) {
		own = own[:registers*Lanes]
		for p, j := range indices {
			axpyGo(own, values[p*valueStep], table[int(j)*stride:], own)
		}
	}
}

func classScatterGo(registers int) rowFunc {
	return func(own, table []float64, indices []uint32, values []float64, valueStep, stride int) {
		for p, j := range indices {
			run := table[int(j)*stride:][:registers*Lanes]
			axpyGo(run, values[p*valueStep], own, run)
		}
	}
}
