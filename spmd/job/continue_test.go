package job_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/spmd/job"
)

// A world draws LIBSVM rows from a linear model. It has 8 correlated numbers, or else 8 one-hot fields of up to 2,000 levels.
type world struct {
	loss   string
	oneHot bool
}

func (w world) rows(seed uint64, n int) string {
	random, fixed := rand.New(rand.NewPCG(seed, 1)), rand.New(rand.NewPCG(0, 0))
	truth := make([][3]float64, 16_001)
	for j := range truth {
		truth[j] = [3]float64{0.4 * fixed.NormFloat64(), 0.4 * fixed.NormFloat64(), 0.4 * fixed.NormFloat64()}
	}
	return lines("", n, func(int) string {
		var text strings.Builder
		var z [3]float64
		common := random.NormFloat64()
		for field := range 8 {
			j, x := field+1, math.Round(100*(common+random.NormFloat64()))/200
			if w.oneHot {
				j, x = 2000*field+int(math.Pow(float64(250*(field+1)), random.Float64())), 1
			}
			fmt.Fprintf(&text, " %d:%v", j, x)
			for k := range z {
				z[k] += truth[j][k] * x
			}
		}
		return fmt.Sprint(w.label(random, z), text.String())
	})
}

func (w world) label(random *rand.Rand, z [3]float64) float64 {
	gumbel := func() float64 { return -math.Log(random.ExpFloat64()) }
	switch w.loss {
	case "multinomial":
		noisy := []float64{z[0] + gumbel(), z[1] + gumbel(), z[2] + gumbel()}
		return float64(slices.Index(noisy, slices.Max(noisy)))
	case "logistic", "squared-hinge":
		return math.Copysign(1, z[0]+gumbel()-gumbel())
	case "binomial":
		return math.Round(10/(1+math.Exp(random.NormFloat64()-z[0]))) / 10
	case "squared", "huber":
		return 100 + z[0] + random.NormFloat64()
	case "gamma":
		return 1000 * math.Exp(z[0]) * random.ExpFloat64()
	}
	var count float64
	for left := math.Exp(z[0]) - random.ExpFloat64(); left > 0; left -= random.ExpFloat64() {
		count++
	}
	return count
}

// meanLoss returns a model's on a file, which is its objective there without a penalty.
func meanLoss(t *testing.T, m *model.Model, path string) float64 {
	t.Helper()
	options := job.Options{Data: []string{path}, Loss: m.Loss, L2: &job.Penalty{}, Threads: 1}
	var values []float64
	err := memory.Run(t.Context(), 1, func(ctx context.Context, comm *collective.Comm) (err error) {
		values, err = job.Objectives(ctx, comm, options, []*model.Model{m})
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return values[0]
}

func nearLoss(t *testing.T, name string, got, want *model.Model, unseen string, share float64) {
	t.Helper()
	excess := meanLoss(t, got, unseen)/meanLoss(t, want, unseen) - 1
	t.Logf("%s: %+.3f%%", name, 100*excess)
	if !(excess < share) {
		t.Errorf("%s: the held-out loss is %.2f%% above the full fit's", name, 100*excess)
	}
}

func closeWeights(t *testing.T, got, want *model.Model, tolerance float64) {
	t.Helper()
	if !slices.Equal(got.Features, want.Features) || !slices.Equal(got.Classes, want.Classes) {
		t.Fatalf("the features are %v of %v, not %v of %v", got.Features, got.Classes, want.Features, want.Classes)
	}
	for j, w := range want.Weights {
		if !(math.Abs(got.Weights[j]-w) <= tolerance) {
			t.Errorf("weight %d is %v, not %v", j, got.Weights[j], w)
		}
	}
}

// daily trains on the first text, and continues with each of the others, in turn on other ranks and in the other format.
func daily(t *testing.T, first job.Options, days ...string) (last *job.Summary) {
	t.Helper()
	options, path := first, filepath.Join(t.TempDir(), "model")
	for day, text := range days {
		options.KeepCurvature, options.Output, options.ModelFormat = true, path, []string{"json", "binary"}[day%2]
		last = train(t, 1+(day+1)%3, options, file(t, text))
		options = job.Options{Continue: path}
	}
	return last
}

func TestOnePassTakesEverySmoothLoss(t *testing.T) {
	losses := []string{"multinomial", "poisson", "gamma", "tweedie", "negative-binomial", "huber", "squared-hinge", "binomial", "logistic"}
	for k, name := range losses {
		for _, w := range []world{{name, false}, {name, true}} {
			data, unseen := file(t, w.rows(1, 6000)), file(t, w.rows(2, 3000))
			options := job.Options{Loss: name, L2: &job.Penalty{Value: 6, OverN: true}}
			if k > 4 || k%2 == 0 && !w.oneHot {
				options.L1 = &job.Penalty{Value: 2, OverN: true}
			}
			full := train(t, 1, options, data)
			options.Solver = []string{"mp-dane", "mp-dsvrg"}[k%2]
			share := 0.001
			if w.oneHot {
				share = 0.03 // there are nearly as many features as rows, and only their diagonal is kept
			}
			nearLoss(t, fmt.Sprint(w), train(t, 1+k%3, options, data).Model, full.Model, unseen, share)
		}
	}
}

func TestSevenDaysEndNearOneFit(t *testing.T) {
	for _, w := range []world{{"logistic", false}, {"logistic", true}, {"multinomial", false}, {"multinomial", true}, {"poisson", false}} {
		var days []string
		for day := range 7 {
			days = append(days, w.rows(uint64(day+10), 2000))
		}
		options, unseen := job.Options{Loss: w.loss, L2: &job.Penalty{Value: 6, OverN: true}}, file(t, w.rows(2, 5000))
		full := train(t, 1, options, file(t, strings.Join(days, "")))
		for _, options.Solver = range []string{"auto", "mp-dane"} {
			last := daily(t, options, days...)
			nearLoss(t, fmt.Sprint(w, options.Solver), last.Model, full.Model, unseen, 0.005)
			if last.L2 != full.L2 || last.Model.Training.Rows != full.Rows {
				t.Errorf("%v: the penalty is %v on %d rows, not %v on %d", w, last.L2, last.Model.Training.Rows, full.L2, full.Rows)
			}
		}
	}
}

// shop writes a table of amounts. Later days have more cities, and from day 2 on there is one more column.
func shop(day int, padded bool) string {
	random := rand.New(rand.NewPCG(uint64(day), 5))
	header := "y,w,year,noise,city"
	if day >= 2 || padded {
		header += ",promo"
	}
	return lines(header, 300, func(int) string {
		year, city, promo := 2000+random.IntN(20), random.IntN(3+day), random.IntN(2)*min(day/2, 1)
		y := float64(year-2000)/4 + float64(city*city)/3 + float64(2*promo) + random.NormFloat64()
		row := fmt.Sprintf("%.3f,%d,%d,%.2f,c%d", y, 1+random.IntN(3), year, random.NormFloat64(), city)
		if day >= 2 || padded {
			row += fmt.Sprint(",", promo)
		}
		return row
	})
}

// For least squares the quadratic is the loss itself, so nothing is lost.
func TestContinuedLeastSquaresIsTheFullFit(t *testing.T) {
	elastic := job.Options{L2: &job.Penalty{Value: 180, OverN: true}, L1: &job.Penalty{Value: 90, OverN: true}}
	for _, options := range []job.Options{{}, elastic, {NoIntercept: true}} {
		options.Columns = dataset.Columns{Label: "y", Weight: "w"}
		full := train(t, 1, options, file(t, shop(0, true)), file(t, shop(1, true)), file(t, shop(2, true)))
		last := daily(t, options, shop(0, false), shop(1, false), shop(2, false))
		closeWeights(t, last.Model, full.Model, 1e-3)
	}
}

func TestScalesAndTermsCarryOver(t *testing.T) {
	for _, solver := range []string{"auto", "mp-dane"} {
		options := job.Options{Solver: solver, Standardize: true, L2: &job.Penalty{Value: 0.5}}
		options.Columns = dataset.Columns{Label: "y", Terms: map[string][]string{"spline": {"noise"}}}
		// The same rows again, under a penalty on the mean, have the same optimum.
		once, twice := daily(t, options, shop(0, false)), daily(t, options, shop(0, false), shop(0, false))
		closeWeights(t, twice.Model, once.Model, 2e-3)
		other := daily(t, options, shop(0, false), shop(1, false))
		if !reflect.DeepEqual(other.Model.Encoding.Terms, once.Model.Encoding.Terms) || !other.Standardized {
			t.Errorf("%s: the terms became %v", solver, other.Model.Encoding.Terms)
		}
		options.KeepCurvature = false
		closeWeights(t, train(t, 2, options, file(t, shop(0, false))).Model, once.Model, 0)
	}
}

func TestClassesComeAndGo(t *testing.T) {
	w := world{loss: "multinomial"}
	without := func(class string, seed uint64) string {
		all := strings.SplitAfter(w.rows(seed, 2000), "\n")
		return strings.Join(slices.DeleteFunc(all, func(line string) bool { return strings.HasPrefix(line, class) }), "")
	}
	unseen, options := file(t, w.rows(2, 3000)), job.Options{Loss: w.loss}
	days := []string{w.rows(3, 4000), without("1", 4)}
	nearLoss(t, "a class is lacking", daily(t, options, days...).Model, train(t, 1, options, file(t, days[0]+days[1])).Model, unseen, 0.005)
	days = []string{without("0", 4), w.rows(3, 4000)}
	for _, options.Solver = range []string{"auto", "mp-dane"} {
		nearLoss(t, "a class is new", daily(t, options, days...).Model, train(t, 1, job.Options{Loss: w.loss}, unseen).Model, unseen, 0.02)
	}

	// A day of one class keeps both, and which of them is positive.
	w.loss = "logistic"
	last := daily(t, job.Options{Solver: "mp-dane", Positive: "-1"}, w.rows(3, 4000), "1 1:1\n")
	closeWeights(t, last.Model, train(t, 1, job.Options{Positive: "-1"}, file(t, w.rows(3, 4000)+"1 1:1\n")).Model, 0.02)
}

func TestManyClassesStreamWithWeightsAndAHoldout(t *testing.T) {
	text := lines("y,x", 3000, func(i int) string { return fmt.Sprintf("class%d,level%d", i%30, i%30) })
	options := job.Options{Solver: "mp-dane", Holdout: 0.2, ClassWeights: job.ClassWeights{Balanced: true}, KeepCurvature: true}
	options.Columns.Label, options.Output = "y", filepath.Join(t.TempDir(), "model")
	first := train(t, 3, options, file(t, text))
	again := train(t, 2, job.Options{Continue: options.Output, Holdout: 0.2}, file(t, text))
	started := train(t, 2, job.Options{Init: options.Output, Solver: "mp-dane", Columns: options.Columns}, file(t, text))
	for _, s := range []*job.Summary{first, again, started} {
		predictions, _, err := predict(t, s.Model, file(t, "x\nlevel27\n"))
		if err != nil || len(s.Model.Classes) != 30 || !strings.Contains(predictions, "\nclass27") {
			t.Errorf("%d classes predict %q, %v", len(s.Model.Classes), predictions, err)
		}
	}
}

func TestAContinuedRunResumes(t *testing.T) {
	for _, w := range []world{{"multinomial", true}, {"poisson", false}} {
		earlier, data := daily(t, job.Options{Loss: w.loss}, w.rows(1, 500)).Path, file(t, w.rows(2, 3000))
		options := job.Options{Continue: earlier, KeepCurvature: true, BatchRows: 200}
		want := train(t, 2, options, data)
		options.Checkpoint, options.MaxPasses = t.TempDir(), 0.5
		train(t, 2, options, data)
		options.MaxPasses = 0
		got := train(t, 2, options, data)
		if !got.Resumed || !reflect.DeepEqual(got.Model.Curvature, want.Model.Curvature) {
			t.Errorf("%v: the resumed run has another curvature", w)
		}
	}
}

func TestContinueRefusesConflicts(t *testing.T) {
	text := shop(0, false)
	plain := job.Options{Columns: dataset.Columns{Label: "y"}, Output: filepath.Join(t.TempDir(), "plain")}
	train(t, 1, plain, file(t, text))
	refused(t, job.Options{Continue: plain.Output}, text, "no curvature", "--keep-curvature")
	kept := daily(t, plain, text).Path
	for cause, options := range map[string]job.Options{
		"--loss differs":        {Loss: "huber"},
		"--standardize differs": {Standardize: true},
		"has an intercept":      {NoIntercept: true},
		"--label differs":       {Columns: dataset.Columns{Label: "noise"}},
		"--weight differs":      {Columns: dataset.Columns{Weight: "w"}},
		"--ignore differs":      {Columns: dataset.Columns{Ignore: []string{"city"}}},
		"--hash-bits differs":   {Columns: dataset.Columns{HashBits: 8}},
		"--bins differs":        {Columns: dataset.Columns{Terms: map[string][]string{"bins": {"year"}}}},
		"keep one":              {Init: kept},
		"--solver mp-dane":      {Solver: "lbfgs"},
		"--max-passes":          {MaxPasses: 2},
		"--lower":               {Lower: map[string]float64{"all": 0}},
		"schedule=convex":       {Settings: map[string]string{"schedule": "convex"}},
	} {
		options.Continue = kept
		refused(t, options, text, cause)
	}
	refused(t, job.Options{Continue: kept, Output: kept}, text, "its curvature would be lost")
	refused(t, job.Options{Continue: kept}, "y,w,year\n1,2,3\n", "lacks the columns")
	refused(t, job.Options{KeepCurvature: true, Loss: "hinge"}, text, "kink")
	refused(t, job.Options{Solver: "mp-dane", Loss: "hinge", L1: &job.Penalty{Value: 1}}, text, "L1 penalty with the hinge")
	refused(t, job.Options{Solver: "mp-dane", Loss: "poisson"}, "0 1:1\n0 1:2\n", "every count is 0")
}

// The samples were trained on shop(0, false).
func TestStoredCurvaturesContinue(t *testing.T) {
	full := train(t, 1, job.Options{Columns: dataset.Columns{Label: "y"}}, file(t, shop(0, false)), file(t, shop(1, false)))
	for _, name := range []string{"version7.model", "binary1-version7.model"} {
		options := job.Options{Continue: filepath.Join("..", "..", "io", "model", "testdata", name)}
		closeWeights(t, train(t, 2, options, file(t, shop(1, false))).Model, full.Model, 1e-3)
	}
}
