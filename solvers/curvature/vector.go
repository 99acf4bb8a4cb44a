package curvature

import (
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
)

// A Vector has, for each output, a number for each slot. Slot 0 is the intercept's.
type Vector [][]float64

func newVector(outputs, slots int) Vector {
	v := make(Vector, outputs)
	for k := range v {
		v[k] = make([]float64, slots)
	}
	return v
}

func (v Vector) set(from Vector) {
	for k := range v {
		copy(v[k], from[k])
	}
}

func (v Vector) setDifference(a, b Vector) {
	for k := range v {
		kernel.Axpy(v[k], -1, b[k], a[k])
	}
}

func (v Vector) dot(other Vector) (sum float64) {
	for k := range v {
		sum += kernel.Dot(v[k], other[k])
	}
	return sum
}

func (v Vector) pick(slots []int) (picked Vector) {
	for _, part := range v {
		picked = append(picked, appendPicked(nil, part, slots))
	}
	return picked
}

func appendPicked(to, from []float64, slots []int) []float64 {
	to = slices.Grow(to, len(slots))
	for _, slot := range slots {
		to = append(to, from[slot])
	}
	return to
}

// padded appends zeros to x until it has n elements.
func padded(x []float64, n int) []float64 { return append(x, make([]float64, n-len(x))...) }

// counting returns the numbers from 0 to n-1.
func counting(n int) []int {
	numbers := make([]int, n)
	for j := range numbers {
		numbers[j] = j
	}
	return numbers
}
