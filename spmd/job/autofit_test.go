package job_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/spmd/job"
)

func tryAuto(t *testing.T, ranks int, options job.Options, auto job.Auto, data ...string) (result *job.AutoSummary, first error) {
	options.Data, options.Threads = data, 1
	memory.Run(t.Context(), ranks, func(ctx context.Context, comm *collective.Comm) error {
		r, err := job.AutoFit(ctx, comm, options, auto)
		if comm.Rank() == 0 {
			result, first = r, err
		}
		return err
	})
	return result, first
}

func autoFit(t *testing.T, ranks int, options job.Options, auto job.Auto, data ...string) *job.AutoSummary {
	t.Helper()
	result, err := tryAuto(t, ranks, options, auto, data...)
	if err != nil {
		t.Fatalf("on %d ranks: %v", ranks, err)
	}
	if !result.Complete() {
		t.Fatalf("%s ended as %s: %s", result.Command, result.Status, result.Reason)
	}
	return result
}

// enoughRows is above the number for which a search is repeated.
const enoughRows = 2100

func drawn(seed uint64, header string, n int, row func(r *rand.Rand, i int) string) string {
	random := rand.New(rand.NewPCG(seed, 0))
	return lines(header, n, func(i int) string { return row(random, i) })
}

// curved has a curve in a, a cross of b and c, and nothing in d. The best R2 is about 0.85.
func curved(seed uint64, n int, label func(z float64) any) string {
	return drawn(seed, "a,b,c,d,y", n, func(r *rand.Rand, _ int) string {
		a, b, c := r.NormFloat64(), r.NormFloat64(), r.IntN(3)
		z := math.Cos(2*a) + b*float64(c-1) + 0.45*r.NormFloat64()
		return fmt.Sprintf("%.3f,%.3f,k%d,%.3f,%v", a, b, c, r.NormFloat64(), label(z))
	})
}

func asAmount(z float64) any { return fmt.Sprintf("%.3f", z) }

func termsOf(s *job.AutoSummary) string { return fmt.Sprint(s.Options.Columns.Terms) }

func TestAutoFitFindsACurveAndACrossOnAnyRanks(t *testing.T) {
	text := curved(1, enoughRows, asAmount)
	options := job.Options{Validate: []string{file(t, curved(2, 3000, asAmount))}}
	one := autoFit(t, 1, options, job.Auto{}, file(t, text))
	terms := termsOf(one)
	if !strings.Contains(terms, "spline:[a=") || !strings.Contains(terms, "b.scaled:c") || strings.Contains(terms, "d.") {
		t.Errorf("the terms are %s", terms)
	}
	fresh, expected := one.Metrics.Regression.R2, one.Estimate.Metrics.Regression.R2
	if fresh < 0.83 || math.Abs(fresh-expected) > 0.04 {
		t.Errorf("R2 is %v on fresh rows, and the estimate was %v", fresh, expected)
	}
	three := autoFit(t, 3, options, job.Auto{}, pipe(t, text))
	if !reflect.DeepEqual(one.Choices, three.Choices) || one.Estimate.Loss != three.Estimate.Loss || three.Rows != enoughRows {
		t.Errorf("one rank chose %v, and three on a pipe %v", one.Choices, three.Choices)
	}
}

func TestAutoFitChoosesNextToNothingOnNoise(t *testing.T) {
	var terms int
	var flattery float64
	const tables = 6
	for seed := range uint64(tables) {
		data := drawn(seed, "a,b,c,d,e,f,g,h,y", []int{200, enoughRows}[seed%2], func(r *rand.Rand, _ int) string {
			n := r.NormFloat64
			return fmt.Sprintf("%.3f,%.3f,%.3f,%.3f,%.3f,%d,u%d,v%d,%.3f", n(), n(), n(), n(), n(), r.IntN(9), r.IntN(5), r.IntN(60), n())
		})
		s := autoFit(t, 1, job.Options{}, job.Auto{}, file(t, data))
		terms += len(s.Options.Columns.Terms) + len(s.Options.Columns.Categorical)
		flattery += (1 - s.Estimate.Loss/s.Estimate.BaselineLoss) / tables
		noted(t, s.Notes, "not clearly better than a constant")
	}
	if terms > 1 || flattery > 0.003 {
		t.Errorf("%d terms were chosen, and the estimates beat a constant by %v", terms, flattery)
	}
}

func TestAutoFitTakesRolesFromTheValues(t *testing.T) {
	vocabulary := strings.Fields("good bad plain dull red blue big small old new warm cold soft hard")
	data := drawn(3, "date,text,user_id,amount,price,zip,code,y", enoughRows, func(r *rand.Rand, i int) string {
		day := time.Date(2021, 1, 1+r.IntN(700), 0, 0, 0, 0, time.UTC)
		order, shop, sum := r.Perm(len(vocabulary))[:5], r.IntN(40), r.IntN(1e9)
		var sentence []string
		for _, k := range order {
			sentence = append(sentence, vocabulary[k])
		}
		y := math.Sin(float64(shop*shop)) + float64(sum)/5e8 + float64(min(day.Weekday(), 1)) + 0.5*r.NormFloat64()
		return fmt.Sprintf("%d,%s,%d,%x,%s,%d,%.3f,%.3f", 100+shop, day.Format("02.01.2006"), sum, r.Uint64(),
			strings.Join(sentence, " "), i, y, y)
	})
	s := autoFit(t, 1, job.Options{Columns: dataset.Columns{Ignore: []string{"code"}}}, job.Auto{}, file(t, data))
	var roles []string
	for _, c := range s.Columns {
		roles = append(roles, c.Role)
	}
	if !slices.Equal(roles, strings.Fields("code date amount id text id")) || !strings.Contains(termsOf(s), "weekday") {
		t.Errorf("the roles are %v, and the terms %s", s.Columns, termsOf(s))
	}
	if strings.Contains(strings.Join(s.Notes, ""), "give the label away") {
		t.Errorf("the notes are %q", s.Notes)
	}
	leaky := autoFit(t, 1, job.Options{Columns: dataset.Columns{Ignore: []string{"1..5"}}}, job.Auto{}, file(t, data))
	noted(t, leaky.Notes, `column "code" may give the label away`)
}

func TestAutoFitCrossesSkewedCodesByTheirValues(t *testing.T) {
	data := drawn(5, "app,device,y", 4000, func(r *rand.Rand, _ int) string {
		app, device := int(math.Pow(60, r.Float64()*r.Float64())*3), r.IntN(2)
		y := math.Log(float64(app)) + math.Sin(float64(app*app)) + math.Sin(float64(app*app*app))*float64(device) + 0.2*r.NormFloat64()
		return fmt.Sprintf("%d,d%d,%.3f", app, device, y)
	})
	s := autoFit(t, 1, job.Options{Holdout: 0.2, Loss: "squared"}, job.Auto{}, file(t, data))
	if s.Columns[0].Role != "code" || s.Metrics.Regression.RMSE > 0.35 || s.Estimate.Metrics.Regression.RMSE > 0.35 {
		t.Errorf("%s has the error %v, and expected %v", s.Command, s.Metrics.Regression.RMSE, s.Estimate.Metrics.Regression.RMSE)
	}
}

func TestAutoFitChoosesTheLoss(t *testing.T) {
	for want, label := range map[string]func(a, b, noise float64) any{
		"squared":     func(a, _, noise float64) any { return min(max(math.Round(5+a+noise), 2), 8) },
		"multinomial": func(a, b, noise float64) any { return slices.Index([]float64{a + noise, b, 0}, max(a+noise, b, 0)) },
		"poisson":     func(a, b, noise float64) any { return math.Round(math.Exp(3 + a + b/2 + noise/5)) },
		"logistic":    func(a, _, noise float64) any { return a > noise },
	} {
		data := drawn(4, "a,b,y", enoughRows, func(r *rand.Rand, _ int) string {
			a, b := r.NormFloat64(), r.NormFloat64()
			return fmt.Sprintf("%.3f,%.3f,%v", a, b, label(a, b, r.NormFloat64()))
		})
		s := autoFit(t, 1, job.Options{}, job.Auto{}, file(t, data))
		if s.Loss != want {
			t.Errorf("the loss is %s, want %s", s.Loss, want)
		}
		if want == "multinomial" && autoFit(t, 1, job.Options{}, job.Auto{Amounts: true}, file(t, data)).Classes != nil {
			t.Error("amounts were taken for classes")
		}
	}
}

func TestAutoFitTakesEveryLoss(t *testing.T) {
	for _, l := range loss.All() {
		label := func(z float64) any { return fmt.Sprintf("%.3f", 1/(1+math.Exp(-z))) }
		if l.Classifies {
			label = func(z float64) any { return z > 0 }
		}
		s := autoFit(t, 2, job.Options{Loss: l.Name, Tolerance: 1e-3}, job.Auto{}, file(t, curved(5, enoughRows, label)))
		if s.Estimate.Loss > 0.7*s.Estimate.BaselineLoss || s.Loss != l.Name {
			t.Errorf("%s: the terms %s have the loss %v, and a constant %v", l.Name, termsOf(s), s.Estimate.Loss, s.Estimate.BaselineLoss)
		}
	}
}

func TestOptionsOverruleAutoFit(t *testing.T) {
	data := file(t, curved(6, enoughRows, asAmount))
	for name, c := range map[string]struct {
		options job.Options
		auto    job.Auto
		holds   func(s *job.AutoSummary) bool
	}{
		"numeric": {job.Options{Columns: dataset.Columns{Numeric: []string{"a"}}}, job.Auto{NoStandardize: true},
			func(s *job.AutoSummary) bool { return s.Options.Columns.Terms["spline"] == nil && !s.Standardized }},
		"bins": {job.Options{Columns: dataset.Columns{Terms: map[string][]string{"bins": {"1=20"}}}}, job.Auto{},
			func(s *job.AutoSummary) bool { return s.Options.Columns.Terms["spline"] == nil }},
		"l2": {job.Options{L2: &job.Penalty{Value: 0.001}}, job.Auto{},
			func(s *job.AutoSummary) bool { return s.L2 == 0.001 && s.Options.PenaltyFactors == nil }},
		"bound": {job.Options{Lower: map[string]float64{"b": 0}}, job.Auto{},
			func(s *job.AutoSummary) bool { return !strings.Contains(termsOf(s), "b.") }},
		"lasso": {job.Options{}, job.Auto{Search: job.Search{L1Ratio: 1, Steps: 10}},
			func(s *job.AutoSummary) bool { return s.L1 > 0 && s.L2 == 0 }},
		"groups": {job.Options{}, job.Auto{Search: job.Search{GroupRatio: 1, Steps: 5, MinRatio: 0.001}},
			func(s *job.AutoSummary) bool { return s.GroupL1 > 0 }},
		"hashing": {job.Options{Columns: dataset.Columns{HashBits: 12}}, job.Auto{},
			func(s *job.AutoSummary) bool { return strings.Contains(termsOf(s), ":c") }},
		"errors": {job.Options{StdErrors: "robust"}, job.Auto{}, func(s *job.AutoSummary) bool { return s.StdErrors == "robust" }},
		"validation": {job.Options{Validate: []string{pipe(t, curved(7, 500, asAmount))}}, job.Auto{Search: job.Search{OnValidation: true}},
			func(s *job.AutoSummary) bool { return s.SampleRows == enoughRows+500 && s.Metrics.Rows == 500 }},
		"holdout": {job.Options{Holdout: 0.02}, job.Auto{}, func(s *job.AutoSummary) bool { return s.SampleRows == int(s.Rows) }},
	} {
		s := autoFit(t, 2, c.options, c.auto, data)
		if !c.holds(s) || s.Estimate.Metrics.Regression.R2 < 0.25 {
			t.Errorf("%s: %s, with an R2 of %v", name, s.Command, s.Estimate.Metrics.Regression.R2)
		}
	}
}

func TestAutoFitKeepsGroupsWhole(t *testing.T) {
	// Each user has a trait of its own, by which a spline could recognise the user.
	data := file(t, drawn(8, "user,trait,x,y", enoughRows, func(r *rand.Rand, _ int) string {
		user, x := r.IntN(30), r.NormFloat64()
		return fmt.Sprintf("u%d,%.2f,%.3f,%.3f", user, float64(user)/7, x, x+2*math.Sin(float64(user*user))+0.2*r.NormFloat64())
	}))
	dealt := autoFit(t, 1, job.Options{}, job.Auto{}, data)
	grouped := autoFit(t, 2, job.Options{}, job.Auto{Search: job.Search{Group: "user"}}, data)
	if grouped.Estimate.Loss < 10*dealt.Estimate.Loss || !strings.Contains(grouped.Command, "--ignore user") {
		t.Errorf("the loss is %v by chance, and %v by group, for %s", dealt.Estimate.Loss, grouped.Estimate.Loss, grouped.Command)
	}
}

func TestAutoFitByTimeCarriesATrendOn(t *testing.T) {
	step := func(first int) func(r *rand.Rand, i int) string {
		return func(r *rand.Rand, i int) string {
			x := r.NormFloat64()
			return fmt.Sprintf("%d,%.3f,%.3f", first+i, x, float64(first+i)/100+math.Abs(x)+0.2*r.NormFloat64())
		}
	}
	options := job.Options{Validate: []string{file(t, drawn(1, "step,x,y", 500, step(enoughRows)))}}
	s := autoFit(t, 2, options, job.Auto{Search: job.Search{Time: "step"}}, file(t, drawn(2, "step,x,y", enoughRows, step(0))))
	if s.Metrics.Regression.RMSE > 0.25 || s.Estimate.Metrics.Regression.RMSE > 0.25 {
		t.Errorf("%s has the error %v on later rows", s.Command, s.Metrics.Regression.RMSE)
	}
}

func TestAutoFitFindsFewColumnsAmongMany(t *testing.T) {
	const columns = 150
	data := drawn(3, "", 100, func(r *rand.Rand, _ int) string {
		cells := make([]string, columns)
		x := make([]float64, columns)
		for j := range x {
			x[j] = r.NormFloat64()
			cells[j] = fmt.Sprintf("%.3f", x[j])
		}
		return fmt.Sprintf("%.3f,%s", 2*x[7]-2*x[99]+r.NormFloat64(), strings.Join(cells, ","))
	})
	s := autoFit(t, 1, job.Options{}, job.Auto{}, file(t, data))
	if s.Estimate.Metrics.Regression.R2 < 0.75 || len(s.Options.Columns.Terms) > 0 {
		t.Errorf("%s has an R2 of %v", s.Command, s.Estimate.Metrics.Regression.R2)
	}
}

func TestAutoFitGivesAModelWhateverTheRowsAndTheTime(t *testing.T) {
	for name, text := range map[string]string{
		"three rows":   "a,y\n1,0\n2,1\n3,1\n",
		"a lone class": drawn(9, "a,y", 40, func(r *rand.Rand, i int) string { return fmt.Sprint(r.Float64(), ",c", min(i, 1+i%2)) }),
		"no feature":   drawn(9, "a,y", 40, func(r *rand.Rand, _ int) string { return fmt.Sprint("same,", r.Float64()) }),
		"LIBSVM":       drawn(9, "", 60, func(r *rand.Rand, i int) string { return fmt.Sprint(i%2, " ", 1+r.IntN(9), ":1 99:", r.Float64()) }),
		"JSON Lines":   drawn(9, "", 60, func(r *rand.Rand, i int) string { return fmt.Sprintf(`{"y":%d,"k%d":2,"c":null}`, i%2, r.IntN(99)) }),
	} {
		if autoFit(t, 3, job.Options{}, job.Auto{}, pipe(t, text)).Model == nil {
			t.Errorf("%s: there is no model", name)
		}
	}
	hurried := autoFit(t, 2, job.Options{MaxTime: time.Nanosecond}, job.Auto{}, file(t, curved(1, 500, asAmount)))
	noted(t, hurried.Notes, "--max-time cut the search short")

	rows := job.Rows{Values: slices.Repeat([][]float64{{1, 0}, {2, 1}, {4, 1}}, 10), Labels: slices.Repeat([]float64{0.5, 1.5, 2}, 10)}
	autoFit(t, 1, job.Options{Rows: &rows}, job.Auto{})
	_, err := tryAuto(t, 2, job.Options{Interrupted: func() bool { return true }}, job.Auto{}, file(t, curved(1, 500, asAmount)))
	fails(t, err, "interrupted before the search was done")
}
