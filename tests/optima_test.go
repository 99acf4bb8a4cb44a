package tests

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ringopt/ringopt/internal/testenv"
	"github.com/ringopt/ringopt/spmd/job"
)

// An optimum is a problem on public data, with the objective that scikit-learn reached.
type optimum struct {
	file, loss, l2, l1, intercept string
	value                         float64
}

func (o optimum) String() string {
	return strings.ReplaceAll(fmt.Sprintf("%s,l2=%s,l1=%s,intercept=%s", o.file, o.l2, o.l1, o.intercept), "/", ":")
}

func (o optimum) flags() []string {
	return []string{"--loss", o.loss, "--l2", o.l2, "--l1", o.l1, "--intercept=" + o.intercept}
}

func optima(t *testing.T) (list []optimum) {
	for line := range strings.Lines(readFile(t, testenv.Data(t, "optima.tsv"))) {
		f := strings.Split(line, "\t")
		if value, err := strconv.ParseFloat(f[5], 64); err == nil && (f[1] == "logistic" || f[1] == "squared") {
			list = append(list, optimum{f[0], f[1], f[2], f[3], f[4], value})
		}
	}
	if len(list) < 20 {
		t.Fatalf("the table has only %d optima", len(list))
	}
	return list
}

func find(t *testing.T, file, l2, l1, intercept string) optimum {
	list := optima(t)
	return list[slices.IndexFunc(list, func(o optimum) bool { return o.file == file && o.l2 == l2 && o.l1 == l1 && o.intercept == intercept })]
}

// tableDigits is the error in a value that was rounded to eleven digits.
const tableDigits = 5e-11

func (o optimum) checkReached(t *testing.T, s job.Summary, tolerance float64) {
	t.Helper()
	if gap := *s.Objective/o.value - 1; s.Status != "converged" || *s.Gap > tolerance || gap > *s.Gap+tableDigits || gap < -tableDigits {
		t.Errorf("%v: %s on %d ranks is %s at a true gap of %.3g, and reports %.3g", o, s.Solver, s.Ranks, s.Status, gap, *s.Gap)
	}
}

func TestDefaultsReachEveryOptimum(t *testing.T) {
	for _, o := range optima(t) {
		if o.l1 != "0" {
			continue
		}
		for _, ranks := range []string{"1", "2", "3", "7"} {
			o.checkReached(t, train(t, append(o.flags(), "-n", ranks, testenv.Data(t, "sets/"+o.file))...), 1e-6)
		}
	}
}

func sortedByLabel(t *testing.T, file string) []string {
	return slices.SortedStableFunc(strings.Lines(readFile(t, testenv.Data(t, "sets/"+file))), func(a, b string) int { return strings.Compare(a[:1], b[:1]) })
}

func TestSortedFile(t *testing.T) {
	path, o := writeFile(t, sortedByLabel(t, "a9a")...), find(t, "a9a", "1/n", "0", "true")
	for _, ranks := range []string{"1", "2", "3", "7"} {
		o.checkReached(t, train(t, "-n", ranks, path), 1e-6)
	}
}

func TestGoKernels(t *testing.T) {
	t.Setenv("RINGOPT_KERNELS", "go")
	for _, o := range []optimum{find(t, "a9a", "1/n", "0", "true"), find(t, "space_ga", "1/n", "0", "true")} {
		s := train(t, "-n", "2", testenv.Data(t, "sets/"+o.file))
		if o.checkReached(t, s, 1e-6); s.Kernels != "go" {
			t.Errorf("the kernels are %s", s.Kernels)
		}
	}
}
