package job_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/solvers"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/spmd/job"
)

// sample returns rows of a label that suits a loss, two numbers and a category.
func sample(name string, n int) []string {
	random, rows := rand.New(rand.NewPCG(3, 4)), make([]string, n)
	l, _ := loss.Named(name)
	for i := range rows {
		a, b, c := random.NormFloat64(), 10*random.Float64(), random.IntN(3)
		z := a - b/5 + float64(c)/2 + random.NormFloat64()
		label := fmt.Sprintf("%.3f", 3*z)
		switch {
		case l.Multiclass:
			label = []string{"low", "middle", "high"}[int(min(max(z+2, 0), 2))]
		case l.Classifies:
			label = fmt.Sprint(z > 0)
		case l.Link == loss.Logit:
			label = fmt.Sprint(math.Round(10*l.Link.Mean(z)) / 10)
		case !l.TakesLabel(0):
			label = fmt.Sprintf("%.4g", math.Exp(z/2+1))
		case l.Link == loss.Log:
			label = fmt.Sprint(math.Floor(math.Exp(z/2 + 1)))
		}
		rows[i] = fmt.Sprintf("%s,%.3f,%.3f,%c", label, a, b, 'p'+c)
	}
	return rows
}

func tableOf(header string, rows []string) string {
	return header + "\n" + strings.Join(rows, "\n") + "\n"
}

// loosely trains to the default tolerance.
func loosely(t *testing.T, ranks int, options job.Options, text string) (summary *job.Summary, first error) {
	options.Data, options.Threads = []string{file(t, text)}, 2
	first = memory.Run(t.Context(), ranks, func(ctx context.Context, comm *collective.Comm) error {
		s, err := job.Train(ctx, comm, options)
		if comm.Rank() == 0 {
			summary = s
		}
		return err
	})
	return summary, first
}

func reaches(t *testing.T, ranks int, options job.Options, text string) *job.Summary {
	t.Helper()
	s, err := loosely(t, ranks, options, text)
	if err != nil {
		t.Fatalf("%s by %s: %v", options.Loss, options.Solver, err)
	} else if s.Status != method.Converged {
		t.Errorf("%s by %s at l2 %v and l1 %v is %s: %s", s.Loss, s.Solver, s.L2, s.L1, s.Status, s.Reason)
	}
	return s
}

func near(t *testing.T, got, want *job.Summary, tolerance float64) {
	t.Helper()
	if !(math.Abs(*got.Objective / *want.Objective - 1) <= tolerance) {
		t.Errorf("%s by %s at l2 %v and l1 %v reaches %.12g, not %.12g", got.Loss, got.Solver, got.L2, got.L1, *got.Objective, *want.Objective)
	}
}

func TestAWeightOfThreeIsThreeCopies(t *testing.T) {
	for _, name := range loss.Names() {
		var weighted, copied []string
		for i, row := range sample(name, 120) {
			weighted, copied = append(weighted, fmt.Sprint(row, ",", i%4)), append(copied, slices.Repeat([]string{row}, i%4)...)
		}
		for _, l1 := range []*job.Penalty{nil, {Value: 2, OverN: true}} {
			options := job.Options{Loss: name, L1: l1, Tolerance: 1e-9, Standardize: l1 != nil}
			want := reaches(t, 1, options, tableOf("y,a,b,c", copied))
			options.Columns.Weight = "w"
			near(t, reaches(t, 3, options, tableOf("y,a,b,c,w", weighted)), want, 2e-9)
		}
	}
}

func TestWeightsCountInWhatFillsAGap(t *testing.T) {
	// a is a time stamp that the weights shift. b has a logarithm, and in JSON is at times
	// absent. c is constant but for the weightless rows, and only those know d.
	formats := map[string]func(i int, y, a, b string) string{
		"y,a,b,c,d,w\n": func(i int, y, a, b string) string {
			return fmt.Sprintf("%s,%s,%s,%s", y, a, b, []string{"9,4", "0.7,NA"}[min(i%4, 1)])
		},
		"": func(i int, y, a, b string) string {
			if i%5 == 0 {
				return fmt.Sprintf(`{"y":%s,"a":%s,"u":%s`, y, a, []string{"null", `{"k":1}`}[i%2])
			}
			return fmt.Sprintf(`{"y":%s,"a":%s,"u":{"k":2,"b":%s}`, y, a, b)
		},
	}
	for header, format := range formats {
		random, weighted, copied := rand.New(rand.NewPCG(5, 6)), header, header
		end, logged := ",%g\n", "b"
		if header == "" {
			end, logged = `,"w":%g}`+"\n", "u.b"
		}
		for i := range 400 {
			x, count := random.NormFloat64()+float64(i%4), random.IntN(10+50*(i%4))
			values := []string{fmt.Sprintf("%.2f", 1.7e9+x), fmt.Sprint(count)}
			if i%3 == 0 {
				values[i/3%2] = "null"
			}
			row := format(i, fmt.Sprintf("%.3f", x+math.Log1p(float64(count))+random.NormFloat64()), values[0], values[1])
			weighted, copied = weighted+row+fmt.Sprintf(end, 0.1*float64(i%4)), copied+strings.Repeat(row+fmt.Sprintf(end, 1.0), i%4)
		}
		for _, solver := range []string{"auto", "mp-dane"} {
			options := job.Options{
				Solver:      solver,
				L2:          &job.Penalty{Value: 0.5},
				Standardize: true,
				Columns:     dataset.Columns{Weight: "w", Log: []string{logged}},
			}
			if solver != "auto" {
				options.BatchRows, options.Settings = 1000, map[string]string{"inner": "40"}
			}
			got, want := train(t, 3, options, file(t, weighted)), train(t, 1, options, file(t, copied))
			for _, c := range want.Model.Encoding.Columns {
				k := slices.IndexFunc(got.Model.Encoding.Columns, func(o model.Column) bool { return o.Name == c.Name })
				mean := got.Model.Encoding.Columns[k].Mean
				if c.Name != "d" && math.Abs(mean-c.Mean) > 1e-13*math.Abs(c.Mean) {
					t.Errorf("%s: column %s has the mean %v, not %v", solver, c.Name, mean, c.Mean)
				}
			}
			for k, feature := range got.Model.Features {
				other := 0.0
				at := slices.Index(want.Model.Features, feature)
				if at >= 0 {
					other = want.Model.Weights[at]
				}
				if math.Abs(got.Model.Weights[k]-other) > 1e-4 {
					t.Errorf("%s: feature %s has the weight %v, not %v", solver, feature, got.Model.Weights[k], other)
				}
			}
		}
	}
}

func TestClassWeightsAreRowWeights(t *testing.T) {
	rows := sample("multinomial", 150)
	weighted := slices.Clone(rows)
	for i, row := range rows {
		weighted[i] += map[byte]string{'l': ",1", 'm': ",0.5", 'h': ",7"}[row[0]]
	}
	weights, err := job.ParseClassWeights([]string{"high=7", "middle=0.5"})
	if err != nil {
		t.Fatal(err)
	}
	text := tableOf("y,a,b,c", rows)
	sameOptimum(t, "by label", train(t, 3, job.Options{ClassWeights: weights}, file(t, text)),
		train(t, 1, job.Options{Columns: dataset.Columns{Weight: "w"}}, file(t, tableOf("y,a,b,c,w", weighted))))
	refused(t, job.Options{ClassWeights: job.ClassWeights{ByLabel: map[string]float64{"tall": 2}}}, text,
		`no row has the label "tall"`, `"high"`)
	refused(t, job.Options{ClassWeights: weights}, tableOf("y,a,b,c", sample("squared", 50)), "leave out --class-weight")
}

func FuzzParseClassWeights(f *testing.F) {
	f.Add("balanced,a=b=2,-1=1e3")
	f.Add("a=nan,=3,b")
	f.Fuzz(func(t *testing.T, text string) {
		weights, err := job.ParseClassWeights(strings.Split(text, ","))
		for label, weight := range weights.ByLabel {
			if err == nil && (!(weight > 0) || math.IsInf(weight, 0)) {
				t.Fatalf("%q has the weight %v", label, weight)
			}
		}
	})
}

// A solver may be slow on a loss, but its gap must be true.
func TestEverySolverTakesOrRefusesEveryLoss(t *testing.T) {
	for _, name := range loss.Names() {
		l, _ := loss.Named(name)
		text := tableOf("y,a,b,c", sample(name, 200))
		want := reaches(t, 1, job.Options{Loss: name, Tolerance: 1e-10}, text)
		for k, m := range solvers.All() {
			s, err := loosely(t, 1+k%2, job.Options{Loss: name, Solver: m.Name, MaxPasses: 1000}, text)
			switch {
			case !m.Takes(l):
				fails(t, err, m.Name+" does not take the "+name+" loss", "bet-newton")
			case m.Stream != nil:
			case err != nil:
				t.Errorf("%s by %s: %v", name, m.Name, err)
			case m.Searches && s.Status != method.Converged, s.Gap != nil &&
				*s.Objective / *want.Objective - 1 > *s.Gap, *s.Objective > 1.1**want.Objective:
				t.Errorf("%s by %s is %s at %.10g, and the optimum is %.10g", name, m.Name, s.Status, *s.Objective, *want.Objective)
			}
		}
	}
}

func TestConstantAndDuplicateColumns(t *testing.T) {
	for _, name := range loss.Names() {
		rows := sample(name, 150)
		padded := slices.Clone(rows)
		for i, row := range rows {
			padded[i] += ",7,0," + strings.Split(row, ",")[1]
		}
		// Neither kind of column lowers F without a penalty, nor with the lasso alone.
		for _, options := range []job.Options{{Loss: name, L2: &job.Penalty{}}, {Loss: name, L1: &job.Penalty{Value: 0.01}}} {
			near(t, reaches(t, 2, options, tableOf("y,a,b,c,seven,zero,again", padded)), reaches(t, 1, options, tableOf("y,a,b,c", rows)), 3e-6)
		}
	}
}

func TestSeparableClassesWithoutAPenalty(t *testing.T) {
	// The hinges reach their minimum, 0, at finite weights.
	for _, name := range []string{"squared-hinge", "hinge"} {
		path := file(t, lines("y,x", 60, func(i int) string { return fmt.Sprint(i/30, ",", i) }))
		fit := train(t, 2, job.Options{Loss: name, L2: &job.Penalty{}}, path)
		if fit.Status != "converged" || *fit.Objective > 1e-20 {
			t.Errorf("%s: the fit is %s at %v", name, fit.Status, *fit.Objective)
		}
	}
	for _, name := range []string{"logistic", "multinomial"} {
		classes := 2 + strings.Count(name, "multi")
		refused(t, job.Options{Loss: name, L2: &job.Penalty{}}, lines("y,x", 60, func(i int) string {
			return fmt.Sprint(i*classes/60, ",", i)
		}), "separable", "positive l2")
	}
	// One class apart from two that overlap, and a level whose counts are all 0.
	for name, label := range map[string]func(i int) int{
		"multinomial": func(i int) int { return min(i/20, 1) * (1 + i%3%2) },
		"poisson":     func(i int) int { return min(i/20, 1) * (i % 5) },
	} {
		s := reaches(t, 2, job.Options{Loss: name, L2: &job.Penalty{}}, lines("y,x,late", 60, func(i int) string {
			return fmt.Sprint(label(i), ",", i%7, ",", min(i/20, 1))
		}))
		largest := max(slices.Max(s.Model.Weights), -slices.Min(s.Model.Weights))
		if !(largest < 100) {
			t.Errorf("%s has a weight of %v", name, largest)
		}
	}
}

func TestLabelsThatALossCannotTake(t *testing.T) {
	counts := lines("y,x", 60, func(i int) string { return fmt.Sprint(i-100*(i/50), ",", i%7) })
	refused(t, job.Options{Loss: "poisson"}, counts, ":52:", "-50 is no count")
	refused(t, job.Options{Loss: "poisson"}, "y,x\n0,1\n0,2\n0,4\n", "every count is 0")
	refused(t, job.Options{Loss: "multinomial"}, lines("y,x", 1100, func(i int) string {
		return fmt.Sprint(i, ",", i%7)
	}), "the limit is 1000 classes")
	words := tableOf("y,a,b,c", sample("multinomial", 50))
	refused(t, job.Options{Columns: dataset.Columns{Offset: "a"}}, words, "leave out --offset")
	refused(t, job.Options{Solver: "saga++"}, words, "saga++ does not take the multinomial loss")
	refused(t, job.Options{Loss: "hinge"}, words, "third class", "--loss multinomial")
}

func TestManySparseClasses(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	text := lines("", 900, func(i int) string {
		return fmt.Sprintf("c%d %d:1 %d:0.5 %d:2", i%26, 1+(i+random.IntN(2))%26, 30+random.IntN(40), 100+random.IntN(3000)/2+i%2*2000)
	})
	for _, options := range []job.Options{{}, {L1: &job.Penalty{Value: 1e-3}}} {
		one, three := reaches(t, 1, options, text), reaches(t, 3, options, text)
		near(t, three, one, 2e-6)
		if len(three.Model.Classes) != 26 {
			t.Errorf("the classes are %v", three.Model.Classes)
		}
	}
}

func TestClassesResumeAndStartWarm(t *testing.T) {
	rows, folder := sample("multinomial", 300), t.TempDir()
	text := tableOf("y,a,b,c", rows)
	options := job.Options{Output: filepath.Join(folder, "model"), Checkpoint: folder, Tolerance: 1e-10}
	want, stopped := reaches(t, 1, options, text), options
	var late atomic.Bool
	stopped.Interrupted, stopped.OnProgress = late.Load, func(p method.Progress) { late.Store(p.Iteration >= 4) }
	if s, err := loosely(t, 1, stopped, text); err != nil || s.Status != method.Interrupted {
		t.Fatalf("got %+v, %v", s, err)
	}
	first := math.NaN()
	options.OnProgress = func(p method.Progress) {
		if math.IsNaN(first) {
			first = p.Value
		}
	}
	s := reaches(t, 1, options, text)
	if !s.Resumed || first > 1.01**want.Objective {
		t.Errorf("the run began at %v, and the optimum is %v", first, *want.Objective)
	}
	// A new class that sorts first moves all the others.
	first, options.Init, options.Checkpoint = math.NaN(), options.Output, ""
	reaches(t, 1, options, tableOf("y,a,b,c", append(rows, "absurd,0,0,p")))
	if first > *want.Objective+0.2 {
		t.Errorf("the warm start began at %v, and the old optimum is %v", first, *want.Objective)
	}
}

func TestPredictionsOfCountsAndHinges(t *testing.T) {
	for name, header := range map[string]string{"poisson": "prediction", "hinge": "prediction", "multinomial": "prediction,high,low,middle"} {
		rows := sample(name, 100)
		path := file(t, tableOf("y,a,b,c", rows))
		text, _, err := predict(t, reaches(t, 1, job.Options{Loss: name, Tolerance: 1e-10}, tableOf("y,a,b,c", rows)).Model, path)
		got := strings.Fields(text)
		if err != nil || got[0] != header || len(got) != 101 {
			t.Fatalf("%s: %v\n%s", name, err, text)
		}
		// With an intercept, the fitted means add up to the counts.
		var excess float64
		for i := 0; name == "poisson" && i < len(rows); i++ {
			var mean, count float64
			fmt.Sscanf(got[i+1]+" "+rows[i], "%g %g,", &mean, &count)
			excess += mean - count
		}
		if math.Abs(excess) > 1e-2 {
			t.Errorf("the means exceed the counts by %v", excess)
		}
	}
}

// Classes that are rivals in only some rows, on raw columns that depend on each other.
func TestWeaklyPenalisedClassesTakeFewPasses(t *testing.T) {
	for _, classes := range []int{5, 10} {
		random := rand.New(rand.NewPCG(8, uint64(classes)))
		text := lines("y,time,a,b,sum,place", 3000, func(int) string {
			a, b, place := random.NormFloat64(), random.NormFloat64(), int(min(4*random.ExpFloat64(), 19))
			class := (place + int(math.Abs(a+b/2+random.NormFloat64()/3))) % classes
			return fmt.Sprintf("c%d,%.0f,%.3f,%.3f,%.3f,p%d", class, 1.7e9+1e5*(a+random.NormFloat64()), a, 100*b, a+100*b, place)
		})
		for _, options := range []job.Options{{L1: &job.Penalty{Value: 0.1, OverN: true}}, {L2: &job.Penalty{Value: 0.01, OverN: true}}} {
			alone, shared := reaches(t, 1, options, text), reaches(t, 3, options, text)
			near(t, shared, alone, 1e-6)
			if max(alone.Passes, shared.Passes) > 200 {
				t.Errorf("%d classes at l1 %v take %.0f and %.0f passes", classes, alone.L1, alone.Passes, shared.Passes)
			}
		}
	}
}

func TestClassesOfEventsConverge(t *testing.T) {
	for _, outlier := range []float64{0, 999_999_999} {
		for _, intercept := range []bool{true, false} {
			random := rand.New(rand.NewPCG(9, 1))
			text := lines("y,start,end,x", 1000, func(i int) string {
				start, length, x := 1.7e9+1e7*random.NormFloat64(), random.ExpFloat64(), random.NormFloat64()
				class := int(min(max(length+x/2+random.NormFloat64()/2, 0), 2))
				if i == 500 {
					x += outlier
				}
				return fmt.Sprintf("c%d,%.0f,%.0f,%.3f", class, start, start+3000*length, x)
			})
			reaches(t, 2, job.Options{L1: &job.Penalty{Value: 1, OverN: true}, NoIntercept: !intercept, MaxPasses: 1500}, text)
		}
	}
}
