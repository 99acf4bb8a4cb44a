package kernel

import "slices"

// Dot returns x.y.
func Dot(x, y []float64) float64 {
	need(len(x) == len(y))
	return active.dot(x, y)
}

// Sum returns the sum of x.
func Sum(x []float64) float64 { return active.sum(x) }

// Axpy sets dst = a*x + y. dst may be x or y.
func Axpy(dst []float64, a float64, x, y []float64) {
	need(len(x) == len(dst) && len(y) == len(dst))
	active.axpy(dst, a, x, y)
}

// Scale sets dst = a*x. dst may be x.
func Scale(dst []float64, a float64, x []float64) {
	need(len(x) == len(dst))
	active.scale(dst, a, x)
}

// Affine sets dst = a*x + b. dst may be x.
func Affine(dst []float64, a float64, x []float64, b float64) {
	need(len(x) == len(dst))
	active.affine(dst, a, x, b)
}

// Divide sets dst = x / y, element by element. dst may be x or y.
func Divide(dst, x, y []float64) {
	need(len(x) == len(dst) && len(y) == len(dst))
	active.divide(dst, x, y)
}

// Extremes returns the least and the most of x, which must not be empty. It may overlook a NaN.
func Extremes(x []float64) (least, most float64) {
	need(len(x) > 0)
	return active.extremes(x)
}

// Multiply sets dst = x * y, element by element. dst may be x or y.
func Multiply(dst, x, y []float64) {
	need(len(x) == len(dst) && len(y) == len(dst))
	active.multiply(dst, x, y)
}

// AddFloat64 sets dst = x + y. dst may be x or y.
func AddFloat64(dst, x, y []float64) {
	need(len(x) == len(dst) && len(y) == len(dst))
	active.addFloat64(dst, x, y)
}

// AddFloat32 is AddFloat64 for float32.
func AddFloat32(dst, x, y []float32) {
	need(len(x) == len(dst) && len(y) == len(dst))
	active.addFloat32(dst, x, y)
}

// AddInt64 is AddFloat64 for int64.
func AddInt64(dst, x, y []int64) {
	need(len(x) == len(dst) && len(y) == len(dst))
	active.addInt64(dst, x, y)
}

func dotGo(x, y []float64) float64 {
	var s0, s1, s2, s3 float64
	for ; len(x) >= 4 && len(y) >= 4; x, y = x[4:], y[4:] {
		s0 += x[0] * y[0]
		s1 += x[1] * y[1]
		s2 += x[2] * y[2]
		s3 += x[3] * y[3]
	}
	for i, v := range x {
		s0 += v * y[i]
	}
	return (s0 + s1) + (s2 + s3)
}

func sumGo(x []float64) float64 {
	var s float64
	for _, v := range x {
		s += v
	}
	return s
}

func axpyGo(dst []float64, a float64, x, y []float64) {
	x, y = x[:len(dst)], y[:len(dst)]
	for i := range dst {
		dst[i] = a*x[i] + y[i]
	}
}

func scaleGo(dst []float64, a float64, x []float64) {
	for i, v := range x[:len(dst)] {
		dst[i] = a * v
	}
}

func multiplyGo(dst, x, y []float64) {
	x, y = x[:len(dst)], y[:len(dst)]
	for i := range dst {
		dst[i] = x[i] * y[i]
	}
}

func addGo[T float64 | float32 | int64](dst, x, y []T) {
	x, y = x[:len(dst)], y[:len(dst)]
	for i := range dst {
		dst[i] = x[i] + y[i]
	}
}

func affineGo(dst []float64, a float64, x []float64, b float64) {
	for i, v := range x[:len(dst)] {
		dst[i] = a*v + b
	}
}

func divideGo(dst, x, y []float64) {
	for i := range dst {
		dst[i] = x[i] / y[i]
	}
}

func extremesGo(x []float64) (least, most float64) { return slices.Min(x), slices.Max(x) }
