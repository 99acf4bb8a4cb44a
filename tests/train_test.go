package tests

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/ringopt/ringopt/internal/testenv"
	"github.com/ringopt/ringopt/io/trace"
	"github.com/ringopt/ringopt/spmd/job"
)

// By symmetry b = 4, and w = -4/3 minimises (2+w)^2/3 + w^2/6 at 4/9.
func TestThreeRowsOnFiveRanks(t *testing.T) {
	s := train(t, "-n", "5", "--loss", "squared", writeFile(t, "2 1:1\n4\n6 1:-1\n"))
	gap := *s.Objective/(4./9) - 1
	if s.Status != "converged" || math.Abs(gap) > *s.Gap {
		t.Errorf("%s at a true gap of %g, reported as %g", s.Status, gap, *s.Gap)
	}
	classes := writeFile(t, "1 1:1\n-1 2:1\n1 1:2 3:1\n")
	many, one := train(t, "-n", "5", classes), train(t, "--tol", "1e-12", classes)
	if math.Abs(*many.Objective / *one.Objective - 1) > *many.Gap {
		t.Errorf("five ranks reach %v and one rank %v", *many.Objective, *one.Objective)
	}
}

// wide returns sparse rows over enough features to split the L-BFGS history.
func wide(t *testing.T, value float64) string {
	var lines []string
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 6000 {
		line := fmt.Sprint(i%2, " ", 1+i%2+random.IntN(3), ":", value)
		for k := range 40 {
			line += fmt.Sprint(" ", 10+2500*k+random.IntN(2500), ":0.15")
		}
		lines = append(lines, line+"\n")
	}
	return writeFile(t, lines...)
}

func TestRunsRepeat(t *testing.T) {
	for _, data := range []string{"example:spam", wide(t, 0.2), wide(t, 300)} {
		best := *train(t, "--tol", "1e-11", "--threads", "1", "--solver", "cg", data).Objective
		for _, team := range [][]string{{"--threads", "3"}, {"-n", "3", "--threads", "2"}} {
			first := train(t, append(team, data)...)
			again := train(t, append(team, "--transport", "tcp", data)...)
			if readFile(t, first.Path) != readFile(t, again.Path) {
				t.Errorf("%s with %v: the models differ", data, team)
			}
			gap := *first.Objective/best - 1
			if gap > *first.Gap || gap < -1e-11 {
				t.Errorf("%s with %v: the true gap is %g, reported as %g", data, team, gap, *first.Gap)
			}
		}
	}
}

// A column's scale and offset change the optimum only through its penalty,
// which is negligible here.
func TestHugeColumnsAreCertified(t *testing.T) {
	rows := func(offset, scale float64) string {
		var lines []string
		random := rand.New(rand.NewPCG(3, 4))
		for range 3000 {
			time, x := float64(random.IntN(1000)), random.NormFloat64()
			label := math.Copysign(1, time/500-1+x+random.NormFloat64())
			lines = append(lines, fmt.Sprint(label, " 1:", offset+scale*time, " 2:", x, " ", 3+random.IntN(40), ":1\n"))
		}
		return writeFile(t, lines...)
	}
	best := *train(t, "--tol", "1e-12", rows(0, 1e3)).Objective
	for _, offset := range []float64{1.7e9, 1.7e12, 1.7e15, 1.7e18} {
		s := train(t, "-n", "2", rows(offset, offset/1.7e6))
		gap := *s.Objective/best - 1
		if s.Status != "converged" || math.Abs(gap) > *s.Gap+1e-12 {
			t.Errorf("near %g: %s at a true gap of %g, reported as %g", offset, s.Status, gap, *s.Gap)
		}
	}
}

// One huge value holds a descent on a plateau, which must not pass for the
// optimum. The row that has it ends with no loss, as it does with a large value.
func TestOutliersAndBadStarts(t *testing.T) {
	rows := func(outlier float64) string {
		lines, random := []string{fmt.Sprint("1 1:", outlier, "\n")}, rand.New(rand.NewPCG(5, 6))
		for range 500 {
			x := random.NormFloat64()
			lines = append(lines, fmt.Sprint(math.Copysign(1, x+random.NormFloat64()), " 1:", x, " 2:", random.NormFloat64(), "\n"))
		}
		return writeFile(t, lines...)
	}
	for _, l2 := range []string{"0", "1/n"} {
		tame := train(t, "--l2", l2, "--tol", "1e-10", rows(100))
		for _, outlier := range []float64{1e9, 1e18, math.MaxFloat32} {
			s := train(t, "--l2", l2, rows(outlier))
			if math.Abs(*s.Objective / *tame.Objective - 1) > 1e-6 {
				t.Errorf("with l2 %s and an outlier of %g the objective is %v, not %v", l2, outlier, *s.Objective, *tame.Objective)
			}
		}
		cold, warm := train(t, "--l2", l2, rows(-1e18)), train(t, "--l2", l2, "--init", tame.Path, rows(-1e18))
		if math.Abs(*warm.Objective / *cold.Objective - 1) > 1e-6 {
			t.Errorf("with l2 %s a bad start ends at %v, not %v", l2, *warm.Objective, *cold.Objective)
		}
	}
}

func TestLabelsFarFromZero(t *testing.T) {
	rows := func(offset int64) string {
		lines, random := []string(nil), rand.New(rand.NewPCG(7, 8))
		for range 500 {
			x := random.NormFloat64()
			lines = append(lines, fmt.Sprint(offset+int64(20*x)+random.Int64N(9), " 1:", x, "\n"))
		}
		return writeFile(t, lines...)
	}
	best := *train(t, "--tol", "1e-12", rows(0)).Objective
	for _, offset := range []int64{1e9, 1e12, 1.7e15} {
		// At the last, no float64 is close enough to the best intercept.
		s := decode[job.Summary](t, execute(t, t.TempDir(), nil, ringopt, "train", "--json", "-n", "3", rows(offset)).stdout)
		gap := *s.Objective/best - 1
		if gap < -1e-12 || gap > *s.Gap+1e-12 || offset < 1e15 && s.Status != "converged" {
			t.Errorf("near %d: %s at a true gap of %g, reported as %g", offset, s.Status, gap, *s.Gap)
		}
	}
}

// These rows can be fitted exactly, so the optimum is all penalty.
func TestMoreRawColumnsThanRows(t *testing.T) {
	lines, random := []string(nil), rand.New(rand.NewPCG(9, 10))
	for range 100 {
		line := fmt.Sprint(random.NormFloat64())
		for j := random.IntN(50); j < 2000; j += 1 + random.IntN(50) {
			line += fmt.Sprint(" ", j, ":", random.Float64()*math.Pow(10, float64(j%6)))
		}
		lines = append(lines, line+"\n")
	}
	s := train(t, "--max-passes", "2000", writeFile(t, lines...))
	if s.Status != "converged" {
		t.Error(s.Reason)
	}
}

func TestNoPenaltyGivesAnEstimate(t *testing.T) {
	s, tiny := train(t, "--l2", "0", "example:spam"), train(t, "--l2", "1e-14", "--tol", "1e-7", "example:spam")
	if s.Gap != nil || !strings.Contains(s.Reason, "estimate") || math.Abs(*s.Objective / *tiny.Objective - 1) > 1e-6 {
		t.Errorf("%s: %v, against %v", s.Reason, *s.Objective, *tiny.Objective)
	}
}

func TestTraceAgreesWithTheSummary(t *testing.T) {
	path := writeFile(t)
	s, plain := train(t, "-n", "3", "--trace", path, "example:spam"), train(t, "-n", "3", "example:spam")
	steps, err := trace.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	last, rounds := steps[len(steps)-1], int64(0)
	for _, n := range s.RoundsByPurpose {
		rounds += n
	}
	if last.Iteration != len(steps)-1 || last.Passes != plain.Passes || last.Rounds != plain.Rounds || last.BytesSent != plain.BytesSent ||
		rounds != s.Rounds || readFile(t, s.Path) != readFile(t, plain.Path) {
		t.Errorf("tracing changed the run, or ends elsewhere: %+v against %+v", last, plain)
	}
	for _, step := range steps {
		gap := *step.Objective / *s.Objective - 1
		if gap < -1e-6 || step.Gap != nil && *step.Gap < gap-1e-13 {
			t.Errorf("iteration %d has a true gap of %g", step.Iteration, gap)
		}
	}
}

func TestEvalAgreesWithScikitLearn(t *testing.T) {
	python, test := testenv.Program(t, "/usr/bin/python3"), testenv.Data(t, "sets/a9a.t")
	if execute(t, "", nil, python, "-c", "import sklearn").code != 0 {
		testenv.Missing(t, "needs scikit-learn for %s", python)
	}
	path := writeFile(t)
	validated := decode[struct{ Metrics map[string]float64 }](t,
		succeed(t, "", nil, ringopt, "train", "--json", "-n", "3", "-o", path, "--validate", test, testenv.Data(t, "sets/a9a")))
	evaluated := decode[map[string]float64](t, succeed(t, "", nil, ringopt, "eval", "--json", "-m", path, test))
	theirs := decode[map[string]float64](t, succeed(t, "", nil, python, "testdata/score.py", test,
		writeFile(t, succeed(t, "", nil, ringopt, "coef", path)), writeFile(t, succeed(t, "", nil, ringopt, "predict", "-m", path, test))))
	for _, name := range []string{"rows", "accuracy", "log_loss", "auc", "auprc"} {
		want := theirs[name]
		if !(math.Abs(evaluated[name]/want-1) < 1e-12 && math.Abs(validated.Metrics[name]/want-1) < 1e-12) {
			t.Errorf("%s is %v in eval and %v in train, and %v in scikit-learn", name, evaluated[name], validated.Metrics[name], want)
		}
	}
}
