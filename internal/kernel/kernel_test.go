package kernel

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// eachSet runs test on the Go twins and, where the processor has them, on the
// assembly kernels.
func eachSet(t *testing.T, test func(t *testing.T, rng *rand.Rand)) {
	defer func(before set) { active = before }(active)
	for _, s := range available() {
		active = s
		t.Run(s.name, func(t *testing.T) { test(t, rand.New(rand.NewPCG(1, 2))) })
	}
}

// whole returns small whole numbers, whose sums and products are exact in any
// order. The slice is followed by a NaN, which spoils any read past its end.
func whole(rng *rand.Rand, n int) []float64 {
	x := make([]float64, n+1)
	for i := range n {
		x[i] = float64(rng.IntN(19) - 9)
	}
	x[n] = math.NaN()
	return x[:n]
}

func same(t *testing.T, what string, got, want []float64) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("%s:\n got %v\nwant %v", what, got, want)
	}
	if !math.IsNaN(got[:len(got)+1][len(got)]) {
		t.Fatalf("%s wrote past the end of %d values", what, len(got))
	}
}

func TestVectors(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for n := range 80 {
			x, y := whole(rng, n), whole(rng, n)
			var dot, sum float64
			scaled, product := make([]float64, n), make([]float64, n)
			axpy, added := make([]float64, n), make([]float64, n)
			shifted, ratios := make([]float64, n), make([]float64, n)
			x32, xInt := make([]float32, n), make([]int64, n)
			for i := range n {
				dot, sum = dot+x[i]*y[i], sum+x[i]
				axpy[i], added[i] = 3*x[i]+y[i], x[i]+y[i]
				scaled[i], product[i] = 3*x[i], x[i]*y[i]
				shifted[i], ratios[i] = 2*x[i]+0.5, y[i]/(2*x[i]+0.5)
				x32[i], xInt[i] = float32(x[i]), int64(x[i])
			}
			if Dot(x, y) != dot || Sum(x) != sum {
				t.Fatalf("n=%d: Dot %v, want %v; Sum %v, want %v", n, Dot(x, y), dot, Sum(x), sum)
			}
			dst := whole(rng, n)
			Axpy(dst, 3, x, y)
			same(t, "Axpy", dst, axpy)
			AddFloat64(dst, x, y)
			same(t, "AddFloat64", dst, added)
			Scale(dst, 3, x)
			same(t, "Scale", dst, scaled)
			Affine(dst, 2, x, 0.5)
			same(t, "Affine", dst, shifted)
			Divide(dst, y, shifted)
			same(t, "Divide", dst, ratios)
			if n > 0 {
				least, most := Extremes(ratios)
				if least != slices.Min(ratios) || most != slices.Max(ratios) {
					t.Fatalf("the extremes of %v are not %v and %v", ratios, least, most)
				}
			}
			Multiply(y, x, y)
			same(t, "Multiply", y, product)
			AddFloat32(x32, x32, x32)
			AddInt64(xInt, xInt, xInt)
			for i := range n {
				if x32[i] != float32(2*x[i]) || xInt[i] != int64(2*x[i]) {
					t.Fatalf("n=%d: twice %v gave %v and %v", n, x[i], x32[i], xInt[i])
				}
			}
		}
	})
}

func TestProx(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for n := range 40 {
			v, x, u := whole(rng, n), whole(rng, n), whole(rng, n)
			step, threshold, decay := whole(rng, n), whole(rng, n), whole(rng, n)
			want := make([]float64, n)
			for j := range n {
				threshold[j] *= threshold[j]
				moved := v[j] - step[j]*(3*x[j]+u[j])
				want[j] = math.Copysign(max(math.Abs(moved)-threshold[j], 0), moved) * decay[j]
			}
			Prefetch(v)
			PrefetchAt(v, []uint32{0, 1 << 31})
			Prox(v, 3, x, u, step, threshold, decay)
			same(t, "Prox", v, want)
		}
	})
}

func TestPairs(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for n := range 20 {
			pairs, indices, values := make([][2]float64, 30), []uint32{}, whole(rng, n)
			var first, second float64
			for k, j := range rng.Perm(len(pairs))[:n] {
				indices = append(indices, uint32(j))
				first += 3 * values[k] * values[k]
				second -= 5 * values[k] * values[k]
			}
			PairAxpy(pairs, indices, values, 1, 2)
			PairAxpy(pairs, indices, values, 2, -7)
			a, b := PairDot(pairs, indices, values)
			if a != first || b != second {
				t.Fatalf("n=%d: %v and %v, want %v and %v", n, a, b, first, second)
			}
		}
	})
}

func TestRows(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for trial := range 1200 {
			e, rows, width := Entries(trial%3), rng.IntN(11), rng.IntN(40)
			x, w, a, before := whole(rng, rows*width), whole(rng, width), whole(rng, rows), whole(rng, width)
			starts, columns, values := []int64{1}, []uint32{0}, []float64{math.NaN()}
			margins, sums := make([]float64, rows), slices.Clone(before)
			for i := range rows {
				for _, j := range rng.Perm(width) {
					v := x[i*width+j]
					if v != 0 {
						columns, values = append(columns, uint32(j)), append(values, v)
						v = [...]float64{v, v * v, 1}[e]
						margins[i] += v * w[j]
						sums[j] += v * a[i]
					}
				}
				starts = append(starts, int64(len(columns)))
			}
			out, g := whole(rng, rows), whole(rng, width)
			copy(g, before)
			SparseMargins(e, out, starts, columns, values, w)
			SparseAccumulate(e, g, starts, columns, values, a)
			same(t, "SparseMargins", out, margins)
			same(t, "SparseAccumulate", g, sums)
			if e != Ones {
				clear(out)
				copy(g, before)
				DenseMargins(e, out, x, w)
				DenseAccumulate(e, g, x, a)
				same(t, "DenseMargins", out, margins)
				same(t, "DenseAccumulate", g, sums)
			}
		}
	})
}

// Long vectors take the loops that prefetch, except near the end of the entries.
func TestWideRows(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		const width, rows = 70_000, 60
		starts, columns := []int64{0}, []uint32(nil)
		for i := range rows {
			for k := range i % 23 {
				columns = append(columns, uint32(k*3000+rng.IntN(3000)))
			}
			starts = append(starts, int64(len(columns)))
		}
		values, w, a := whole(rng, len(columns)), whole(rng, width), whole(rng, rows)
		for e := Plain; e <= Ones; e++ {
			for _, n := range []int{rows / 2, rows} {
				out, g, margins, sums := whole(rng, n), whole(rng, width), make([]float64, n), make([]float64, width)
				copy(sums, g)
				SparseMargins(e, out, starts[:n+1], columns, values, w)
				SparseAccumulate(e, g, starts[:n+1], columns, values, a[:n])
				portable.sparseMargins[e](margins, starts, columns, values, w)
				portable.sparseAccumulate[e](sums, starts, columns, values, a[:n])
				same(t, "SparseMargins", out, margins)
				same(t, "SparseAccumulate", g, sums)
			}
		}
	})
}

func TestGram(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		const depth, width, stride = 9, 4 * Strip, 4*Strip + 5
		for rows := range depth + 1 {
			x, panel, c := whole(rng, rows*width), whole(rng, depth*width), whole(rng, width*stride)
			before := slices.Clone(c)
			for r := range rows {
				Pack(panel, depth, r, x[r*width:][:width])
			}
			Gram(c, stride, -1, panel, depth, rows)
			for i := range width {
				for j := i; j < stride; j++ {
					want := before[i*stride+j]
					for r := 0; r < rows && j < width; r++ {
						want -= x[r*width+i] * x[r*width+j]
					}
					if c[i*stride+j] != want {
						t.Fatalf("%d rows: c[%d,%d] = %v, want %v", rows, i, j, c[i*stride+j], want)
					}
				}
			}
		}
	})
}

func TestPackShifted(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		const depth, i = 5, 3
		for n := range 3 * Strip {
			row, shifts, panel := whole(rng, n), whole(rng, n), whole(rng, 3*Strip*depth)
			want := slices.Clone(panel)
			for j := range n {
				want[(j/Strip*depth+i)*Strip+j%Strip] = 3 * (row[j] - shifts[j])
			}
			PackShifted(panel, depth, i, row, shifts, 3)
			same(t, "PackShifted", panel, want)
		}
	})
}

func TestLosses(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		z := []float64{0, math.Copysign(0, -1), 1e-300, 0.8813735870195, -0.8813735870196, 229, -229, 231, -231, 710, -710, 1e150, -1e150}
		for range 20000 {
			z = append(z, rng.NormFloat64()*math.Pow(10, 4*rng.Float64()-2))
		}
		y := make([]float64, len(z))
		for i := range y {
			y[i] = float64(2*rng.IntN(2) - 1)
		}
		value, slope, curvature := whole(rng, len(z)), whole(rng, len(z)), whole(rng, len(z))
		check := func(name string, i int, want ...float64) {
			for k, got := range []float64{value[i], slope[i], curvature[i]} {
				if !(math.Abs(got-want[k]) <= 1.5e-15*math.Abs(want[k])+1e-99) {
					t.Fatalf("%s(z=%v, y=%v): derivative %d is %v, want %v", name, z[i], y[i], k, got, want[k])
				}
			}
		}
		Logistic(value, slope, curvature, z, y)
		for i := range z {
			m := y[i] * z[i]
			loss := math.Log1p(math.Exp(-m))
			if m < -40 {
				loss = -m
			}
			check("Logistic", i, loss, -y[i]/(1+math.Exp(m)), 1/(2+2*math.Cosh(m)))
		}
		Squared(value, slope, curvature, z, y)
		for i := range z {
			check("Squared", i, math.Pow(y[i]-z[i], 2)/2, z[i]-y[i], 1)
		}
		Logistic(value[:4], slope[:4], curvature[:4], []float64{math.NaN(), math.Inf(-1), math.Inf(1), 0}, []float64{1, 1, 1, 1})
		if !math.IsNaN(value[0]) || !math.IsInf(value[1], 1) || value[2] != 0 {
			t.Errorf("the losses of NaN, -Inf and Inf are %v", value[:3])
		}
	})
}

func TestChoice(t *testing.T) {
	got := choose("go").name
	if got != "go" {
		t.Errorf("asked for go, got %s", got)
	}
	t.Setenv(choiceVariable, "sse")
	if CheckChoice() == nil {
		t.Error("an unknown set was accepted")
	}
}

func TestNoAllocation(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		a, b, c, d, x := whole(rng, 13), whole(rng, 13), whole(rng, 13), whole(rng, 13), whole(rng, 169)
		n := testing.AllocsPerRun(10, func() {
			DenseMargins(Plain, a, x, b)
			Logistic(b, c, d, a, x[:13])
			AddFloat64(a, b, c)
		})
		if n != 0 {
			t.Errorf("%v allocations", n)
		}
	})
}

func BenchmarkKernels(b *testing.B) {
	defer func(before set) { active = before }(active)
	rng := rand.New(rand.NewPCG(1, 2))
	const rows, width, depth = 256, 64 * Strip, 128
	x, w, a, c := whole(rng, rows*width), whole(rng, width), whole(rng, rows), whole(rng, width*width)
	value, slope, curvature := whole(rng, rows), whole(rng, rows), whole(rng, rows)
	starts, columns := make([]int64, rows+1), make([]uint32, rows*width)
	rough, bytes := NewRoughPanel(248, width), make([]byte, 504*width)
	for p := range columns {
		columns[p], starts[p/width+1] = uint32(rng.IntN(width)), int64(p+1)
	}
	for _, k := range []struct {
		name  string
		terms int
		run   func()
	}{
		{"DenseMargins", len(x), func() { DenseMargins(Plain, value, x, w) }},
		{"DenseAccumulate", len(x), func() { DenseAccumulate(Plain, c[:width], x, a) }},
		{"SparseMargins", len(x), func() { SparseMargins(Plain, value, starts, columns, x, w) }},
		{"SparseAccumulate", len(x), func() { SparseAccumulate(Plain, c[:width], starts, columns, x, a) }},
		{"Logistic", rows, func() { Logistic(value, slope, curvature, a, w[:rows]) }},
		{"NarrowMargins", 28 * rows, func() { DenseMargins(Plain, value, x[:28*rows], w[:28]) }},
		{"NarrowAccumulate", 28 * rows, func() { DenseAccumulate(Plain, c[:28], x[:28*rows], a) }},
		{"Exp", rows, func() { active.exp(value, 1, a) }},
		{"Log", rows, func() { active.log(slope, value) }},
		{"RoughGram", 248 * width * width / 2, func() { rough.Gram(c, width, 248) }},
		{"ByteGram", 504 * width * width / 2, func() { ByteGram(c, width, bytes, 504, 504) }},
		{"Gram", depth * width * width / 2, func() { Gram(c, width, 1, x[:depth*width], depth, depth) }},
	} {
		for _, active = range available() {
			b.Run(k.name+"/"+active.name, func(b *testing.B) {
				for b.Loop() {
					k.run()
				}
				b.ReportMetric(float64(b.Elapsed())/float64(b.N*k.terms), "ns/term")
			})
		}
	}
}
