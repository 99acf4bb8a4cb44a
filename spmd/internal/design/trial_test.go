package design

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

func TestASystemGivesTheNewtonStepAndItsEvidence(t *testing.T) {
	const width, reach, rows, ridge = 9, 2, 60, 0.7
	random := rand.New(rand.NewPCG(1, 2))
	y := &system{
		outputs: 1, width: width, reach: reach, hasIntercept: true, dispersion: 2,
		hessian: make([]float64, width*(reach+1)), border: make([]float64, width), corner: []float64{0},
		pulls: make([]float64, width), pull: []float64{0}, oldMeans: []float64{0},
	}
	hessian, pulls := mat.NewSymDense(width+1, nil), mat.NewVecDense(width+1, nil)
	for range rows {
		first := random.IntN(width - reach)
		values := []float64{random.Float64(), random.Float64()}
		slope, curvature := random.NormFloat64(), random.Float64()
		y.addRow([]uint32{uint32(first), uint32(first + reach)}, values, []float64{slope}, []float64{curvature})
		x := mat.NewVecDense(width+1, nil)
		x.SetVec(first, values[0])
		x.SetVec(first+reach, values[1])
		x.SetVec(width, 1)
		hessian.SymRankOne(hessian, curvature, x)
		pulls.AddScaledVec(pulls, -slope, x)
	}
	for j := range width {
		hessian.SetSym(j, j, hessian.At(j, j)+ridge)
	}
	var want mat.VecDense
	if err := want.SolveVec(hessian, pulls); err != nil {
		t.Fatal(err)
	}
	logRatio := math.Log(mat.Det(hessian) / math.Pow(ridge, width) / hessian.At(width, width))
	wantEvidence := mat.Dot(&want, pulls)/2/y.dispersion - logRatio/2

	st, evidence := y.solve(slices.Repeat([]float64{ridge}, width), false)
	got := append(st.weights, st.intercepts...)
	if !floats.EqualApprox(got, want.RawVector().Data, 1e-10) || math.Abs(evidence-wantEvidence) > 1e-10 {
		t.Errorf("the step is %v with evidence %v, want %v with %v", got, evidence, want.RawVector().Data, wantEvidence)
	}
}

func TestTheScreenTellsAProductFromASum(t *testing.T) {
	const rows = 2000
	random := rand.New(rand.NewPCG(3, 4))
	a, b := make([]float64, rows), make([]float64, rows)
	for i := range rows {
		a[i], b[i] = random.NormFloat64(), random.NormFloat64()
	}
	score := func(residual func(i int) float64) float64 {
		sc := screen{quadratic: quadratic{curvatures: slices.Repeat([]float64{1}, rows), dispersion: 1}, outputs: 1}
		for i := range rows {
			sc.slopes = append(sc.slopes, residual(i)+random.NormFloat64())
		}
		first, second := binAmounts(a, pairBins), binAmounts(b, pairBins)
		return sc.pair(first, second, first.bins, second.bins)
	}
	sum, product := score(func(i int) float64 { return a[i] + math.Abs(b[i]) }), score(func(i int) float64 { return a[i] * b[i] / 5 })
	if sum > 3 || product < 15 {
		t.Errorf("a sum scores %v, and a weak product %v", sum, product)
	}
}

func TestProseIsToldFromCategoriesAndIDs(t *testing.T) {
	each := func(text func(k int) string) (texts []string) {
		for k := range 100 {
			texts = append(texts, text(k))
		}
		return texts
	}
	letters := func(k int) string { return string([]rune{'a' + rune(k%26), 'a' + rune(k/26)}) }
	for name, c := range map[string]struct {
		texts   []string
		rows    int
		isProse bool
	}{
		"addresses":       {each(func(k int) string { return "/" + letters(k%10) + "/" + letters(30+k/10) }), 100, true},
		"Chinese":         {each(func(k int) string { return string([]rune{'中' + rune(k%10), '天' + rune(k/10)}) }), 100, true},
		"ids":             {each(func(k int) string { return "user-" + letters(k) + "-" + letters(k+200) }), 100, false},
		"long categories": {each(func(k int) string { return "a long name of " + letters(k) }), 5000, false},
	} {
		if isProse(c.texts, c.rows) != c.isProse {
			t.Errorf("%s: want %t", name, c.isProse)
		}
	}
}
