package tests

import (
	"cmp"
	"encoding/csv"
	"fmt"
	"math"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ringopt/ringopt/internal/testenv"
	"github.com/ringopt/ringopt/spmd/job"
)

func TestOtherLossesReachTheirOptima(t *testing.T) {
	list := tabled(t, func(loss string) bool { return loss != "logistic" && loss != "squared" })
	if len(list) < 4 {
		t.Fatalf("the table has only %v", list)
	}
	for _, o := range list {
		for _, ranks := range []string{"1", "3"} {
			s := train(t, append(o.flags(), "-n", ranks, testenv.Data(t, "sets/"+o.file))...)
			o.checkReached(t, s, 1e-6)
		}
	}
}

// amounts writes a table with a label of each kind, a weight and an offset.
func amounts(t *testing.T) string {
	random, rows := rand.New(rand.NewPCG(4, 5)), []string{"a,b,c,d,count,size,side,kind,w,o\n"}
	for range 400 {
		a, b, c, d, o := random.NormFloat64(), 3*random.Float64(), random.NormFloat64(), random.NormFloat64(), random.Float64()
		z := 0.6*a - 0.4*b + 0.1*c + 1
		rows = append(rows, fmt.Sprintf("%.4f,%.4f,%.4f,%.4f,%d,%.4f,%d,%d,%d,%.3f\n", a, b, c, d,
			int(math.Exp(z+o)*random.ExpFloat64()), 5*z+random.NormFloat64()/(0.1+random.Float64()),
			int(math.Copysign(1, z+random.NormFloat64())), int(min(max(z+1+random.NormFloat64(), 0), 3)), random.IntN(4), o))
	}
	return writeFile(t, rows...)
}

// Each case is minimised again by SciPy, from the formulas in the manual.
func TestLossesMatchSciPy(t *testing.T) {
	const python = "/usr/bin/python3"
	if exec.Command(python, "-c", "import scipy").Run() != nil {
		testenv.Missing(t, "%s has no SciPy; install Debian's python3-sklearn", python)
	}
	data, script := amounts(t), must(filepath.Abs("testdata/minimise.py"))
	var cases []string
	for _, loss := range []string{"poisson count", "huber size", "squared size",
		"squared-epsilon-insensitive size", "epsilon-insensitive size",
		"logistic side", "squared-hinge side", "hinge side", "multinomial kind", "multinomial side"} {
		cases = append(cases, loss+" 0.01 0 plain", loss+" 0.003 0 weighted", loss+" 0.003 0.02 weighted", loss+" 0 0.02 plain")
	}
	// The peer takes a kink with ridge only.
	cases = slices.DeleteFunc(cases, func(c string) bool {
		return strings.Contains(c, " 0.02 ") && (strings.HasPrefix(c, "hinge") || strings.HasPrefix(c, "epsilon"))
	})
	optima := strings.Fields(succeed(t, t.TempDir(), nil, append([]string{python, script, data}, cases...)...))
	for k, c := range cases {
		f := strings.Fields(c)
		others := slices.DeleteFunc([]string{"count", "size", "side", "kind", "w", "o"}, func(name string) bool { return name == f[1] })
		flags := []string{"--loss", f[0], "--label", f[1], "--l2", f[2], "--l1", f[3], "--tol", "1e-8", "-n", fmt.Sprint(1 + 2*(k%2)), data}
		if strings.Contains(f[0], "epsilon") {
			flags = append(flags, "--epsilon", "0.5")
		} else if f[0] == "huber" {
			flags = append(flags, "--huber-delta", "0.5")
		}
		if f[4] == "weighted" {
			others, flags = slices.Delete(others, 3, 4), append(flags, "--weight", "w")
			if f[0] != "multinomial" {
				others, flags = others[:3], append(flags, "--offset", "o")
			}
			if f[1] == "side" || f[1] == "kind" {
				flags = append(flags, "--class-weight", "balanced")
			}
		}
		s, want := train(t, append(flags, "--ignore", strings.Join(others, ","))...), must(strconv.ParseFloat(optima[k], 64))
		gap := *s.Objective/want - 1
		if s.Status != "converged" || gap > *s.Gap+1e-12 || gap < -1e-7 {
			t.Errorf("%s is %s at %.12g with a gap of %.2g, and SciPy reaches %.12g", c, s.Status, *s.Objective, *s.Gap, want)
		}
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func csvOf(text string) [][]string { return must(csv.NewReader(strings.NewReader(text)).ReadAll()) }

func TestClassesThroughEveryCommand(t *testing.T) {
	data, folder := testenv.Data(t, "sets/dna.scale"), t.TempDir()
	run := func(args ...string) string { return succeed(t, folder, nil, append([]string{ringopt}, args...)...) }
	cold := decode[job.Summary](t, run("train", "--json", "--loss", "multinomial", "-o", "m", data))
	weights, lines := csvOf(run("coef", "m")), csvOf(run("predict", "-m", "m", "--margin", data))
	got := strings.Join(slices.Concat(weights[0], weights[1][:1], lines[0]), " ")
	if got != "feature 1 2 3 (intercept) prediction 1 2 3 margin_1 margin_2 margin_3" {
		t.Fatalf("the headers are %s", got)
	}
	var squares, loss, hits float64
	for _, row := range weights[2:] {
		for _, field := range row[1:] {
			squares += math.Pow(must(strconv.ParseFloat(field, 64)), 2)
		}
	}
	n := float64(len(lines) - 1)
	for i, row := range slices.Collect(strings.Lines(readFile(t, data))) {
		loss -= math.Log(must(strconv.ParseFloat(lines[i+1][row[0]-'0'], 64))) / n
		if lines[i+1][0] == row[:1] {
			hits++
		}
	}
	scores := decode[map[string]float64](t, run("eval", "--json", "-m", "m", data))
	if math.Abs(loss+squares/2/n-*cold.Objective) > 1e-12 || math.Abs(scores["log_loss"]-loss) > 1e-12 ||
		scores["accuracy"] != hits/n || !(scores["auc"] > 0.99) {
		t.Errorf("predict has a loss of %v and %v hits, coef squares of %v, eval %v and train %v", loss, hits, squares, scores, *cold.Objective)
	}
	again := []string{"train", "--json", "--loss", "multinomial", "-n", "2", "--tol", "1e-5", "--init", "m", "-o", "w", data}
	warm := decode[job.Summary](t, run(again...))
	if warm.Iterations > 1 || warm.Status != "converged" {
		t.Errorf("a warm start is %s after %d iterations", warm.Status, warm.Iterations)
	}
}

func TestCVCommand(t *testing.T) {
	folder := t.TempDir()
	flags := []string{ringopt, "cv", "--l1-ratio", "0.5", "--steps", "12", "--standardize", "example:spam"}
	result := decode[job.CrossValidation](t,
		succeed(t, folder, nil, append(flags, "--json", "--choose", "one-se", "-n", "2", "-o", "cv.model")...))
	chosen := result.Path[result.OneStandardError]
	succeed(t, folder, nil, ringopt, "train", "--standardize", "-n", "2", "--l2", fmt.Sprint(chosen.L2),
		"--l1", fmt.Sprint(chosen.L1), "-o", "train.model", "example:spam")
	if len(result.Path) != 12 || readFile(t, filepath.Join(folder, "cv.model")) != readFile(t, filepath.Join(folder, "train.model")) {
		t.Errorf("the refit is not train's model at %+v", chosen)
	}
	text := succeed(t, folder, nil, flags...)
	if strings.Count(text, "*") != 12 || strings.Count(text, "best") < 2 {
		t.Errorf("the curve is\n%s", text)
	}
	for _, bad := range []string{"--l2=1", "--folds=1", "--steps=0", "--l1-ratio=2", "--choose=x", "--solver=mp-dane", "--min-ratio=1"} {
		name, value, _ := strings.Cut(bad, "=")
		out := execute(t, folder, nil, ringopt, "cv", "example:spam", bad)
		if out.code != 2 || !strings.Contains(out.stderr, cmp.Or(map[string]string{"--solver": value}[name], name)) {
			t.Errorf("%s: %v", bad, out)
		}
	}
}

// Under a heavy penalty every row is on the hinge's slope, and balanced classes leave
// the intercept a gradient that is all rounding error.
func TestBalancedHingeUnderAHeavyPenalty(t *testing.T) {
	data := amounts(t)
	for _, flags := range [][]string{{"--l2", "100", "--solver", "lbfgs"}, {"--l1", "10", "--solver", "saga++"}, {"--l2", "100", "-n", "3"}} {
		s := train(t, append(flags, data, "--label", "side", "--ignore", "count,size,kind,w,o",
			"--loss", "hinge", "--class-weight", "balanced")...)
		if s.Status != "converged" || s.Passes > 100 || *s.Objective > 1+1e-12 || *s.Objective < 0.99 {
			t.Errorf("%v: %+v", flags, s)
		}
	}
}
