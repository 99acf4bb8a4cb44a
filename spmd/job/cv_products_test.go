package job_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/ringopt/ringopt/spmd/job"
)

// productsTable has a label y, a weight, an offset, and columns whose values are shifted and of several sizes.
func productsTable(rows, columns int, shift float64, label func(float64) float64) string {
	random := rand.New(rand.NewPCG(uint64(rows), uint64(columns)))
	header := []string{"y", "weight", "offset"}
	for j := range columns {
		header = append(header, fmt.Sprint("x", j))
	}
	return lines(strings.Join(header, ","), rows, func(i int) string {
		var fields string
		var x, margin float64
		for j := range columns {
			x = 0.6*x + random.NormFloat64()
			x = math.Round(1024*x) / 1024 // so that a shift rounds nothing away
			fields += fmt.Sprint(",", shift+x*float64(1+j%3))
			if j < 4 {
				margin += x / 2
			}
		}
		return fmt.Sprint(label(margin+random.NormFloat64()), ",", i%4, ",", float64(i%5)/8, fields)
	})
}

func samePath(t *testing.T, what string, got, want *job.CrossValidation, tolerance float64) {
	t.Helper()
	for k, step := range want.Path {
		other := got.Path[k]
		differs := math.Abs(other.LossMean/step.LossMean-1) > tolerance || math.Abs(other.LossStderr/step.LossStderr-1) > 100*tolerance
		if step.Objective != nil {
			differs = differs || math.Abs(*other.Objective / *step.Objective - 1) > tolerance
		}
		if differs || math.IsNaN(other.LossMean) {
			t.Fatalf("%s: step %d is %+v, and not %+v", what, k, other, step)
		}
	}
}

// A named solver reads the rows for every fit.
func TestPathsFromProductsAreThoseFromRows(t *testing.T) {
	amount := func(z float64) float64 { return z }
	sign := func(z float64) float64 { return math.Copysign(1, z) }
	count := func(z float64) float64 { return math.Floor(math.Exp(z / 2)) }
	for _, c := range []struct {
		loss          string
		label         func(float64) float64
		rows, columns int
		search        job.Search
		change        func(*job.Options)
	}{
		{"squared", amount, 300, 14, job.Search{}, nil},
		{"squared", amount, 300, 14, job.Search{L1Ratio: 1}, nil},
		{"squared", amount, 200, 6, job.Search{L1Ratio: 1, Folds: 25}, func(o *job.Options) { o.NoIntercept = true }},
		{"squared", amount, 300, 14, job.Search{L1Ratio: 0.5}, func(o *job.Options) { o.Standardize = true }},
		{"squared", amount, 40, 60, job.Search{L1Ratio: 1}, nil},
		{"squared", amount, 40, 200, job.Search{}, nil},
		{"logistic", sign, 40, 200, job.Search{}, func(o *job.Options) { o.Standardize = true }},
		{"squared-hinge", sign, 40, 200, job.Search{}, nil},
		{"poisson", count, 40, 200, job.Search{}, nil},
	} {
		options := job.Options{Loss: c.loss, Tolerance: 1e-10}
		options.Columns.Weight, options.Columns.Offset = "weight", "offset"
		if c.change != nil {
			c.change(&options)
		}
		text := productsTable(c.rows, c.columns, 2, c.label)
		c.search.Steps, c.search.MinRatio = 12, 1e-3
		byRows := options
		byRows.Solver = "prox-newton"
		want := validated(t, 1, byRows, c.search, text)
		for _, ranks := range []int{1, 7} {
			what := fmt.Sprintf("%s on %d x %d, ratio %g, %d ranks", c.loss, c.rows, c.columns, c.search.L1Ratio, ranks)
			samePath(t, what, validated(t, ranks, options, c.search, text), want, 2e-4)
		}
	}
}

func TestPathsFromProductsKeepTheDigitsOfFarColumns(t *testing.T) {
	for _, columns := range []int{8, 150} {
		for _, ratio := range []float64{0, 1} {
			options, search := job.Options{Loss: "squared"}, job.Search{Steps: 12, L1Ratio: ratio, MinRatio: 0.01}
			near := validated(t, 2, options, search, productsTable(60, columns, 0, func(z float64) float64 { return z }))
			far := validated(t, 2, options, search, productsTable(60, columns, 1e8, func(z float64) float64 { return z }))
			samePath(t, fmt.Sprint(columns, " columns, ratio ", ratio), far, near, 1e-5)
		}
	}
}

// The labels follow the difference of two columns that are 1e6 times as wide, which their products can barely tell.
func TestPathsLeaveTheProductsWhereThoseLoseTheSignal(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	text := lines("y,start,end", 200, func(int) string {
		start, duration := 1e6*random.NormFloat64(), random.NormFloat64()
		return fmt.Sprint(duration+random.NormFloat64()/100, ",", start, ",", start+duration)
	})
	result := validated(t, 2, job.Options{Loss: "squared"}, job.Search{Steps: 12}, text)
	best := result.Path[result.Best].LossMean
	if !(best > 3e-5 && best < 7e-5) {
		t.Errorf("the best loss is %g, where the noise leaves 5e-5", best)
	}
}
