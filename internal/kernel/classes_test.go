package kernel

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestClassKernelsMatchPlainLoops(t *testing.T) {
	defer func(s set) { active = s }(active)
	random := rand.New(rand.NewPCG(1, 2))
	numbers := func(n int) (x []float64) {
		for range n {
			x = append(x, float64(random.IntN(9)-4)) // whose sums are exact
		}
		return x
	}
	for _, active = range available() {
		for range 300 {
			rows, columns, stride, ones := random.IntN(11), 1+random.IntN(10), Lanes*(1+random.IntN(16)), random.IntN(2) == 0
			x, w, a := numbers(rows*columns), numbers(columns*stride), numbers(rows*stride)
			starts, indices, values := []int64{0}, []uint32{}, []float64(nil)
			for e := range x {
				if x[e] != 0 && ones {
					x[e], indices = 1, append(indices, uint32(e%columns))
				} else if x[e] != 0 {
					indices, values = append(indices, uint32(e%columns)), append(values, x[e])
				}
				if e%columns == columns-1 {
					starts = append(starts, int64(len(indices)))
				}
			}
			out, sum := make([]float64, len(a)), make([]float64, len(w))
			DenseProducts(out, x, w, stride)
			SparseProducts(out, starts, indices, values, w, stride)
			DenseOuter(sum, x, a, stride)
			SparseOuter(sum, starts, indices, values, a, stride)
			for e, v := range x {
				for i, j, k := e/columns, e%columns, 0; k < stride; k++ {
					out[i*stride+k] -= 2 * v * w[j*stride+k]
					sum[j*stride+k] -= 2 * v * a[i*stride+k]
				}
			}
			if Count(out, 0) != len(out) || Count(sum, 0) != len(sum) {
				t.Fatalf("%s on %d by %d with a stride of %d is off by %v and %v", active.name, rows, columns, stride, out, sum)
			}
		}
		x := []float64{0, 0.3, 200, 1e3}
		Decay(x)
		if x[0] != 1 || math.Abs(x[1]/math.Exp(-0.3)-1) > 1e-15 || math.Abs(x[2]/math.Exp(-200)-1) > 1e-15 || x[3] != 0 {
			t.Errorf("%s decays to %v", active.name, x)
		}
	}
}
