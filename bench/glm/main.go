// Glm times quantile regression beside scikit-learn's, and what standard errors add to a whole job.
package main

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/ringopt/ringopt/bench/internal/harness"
	"github.com/ringopt/ringopt/bench/internal/workload"
)

var (
	parts     = flag.String("parts", "quantile,errors", "what to time")
	workloads = flag.String("workloads", "claims,claims-large", "the tables for errors")
	losses    = flag.String("losses", "gamma,tweedie", "the losses for errors; poisson is a third")
	share     = flag.Float64("share", 1, "the share of each workload's rows to use")
	housing   = flag.String("housing", "", "California's housing.csv, for quantile")
	python    = flag.String("python", "", "a Python with pandas and scikit-learn, for quantile")
	programs  = flag.String("lp-solvers", "highs-ipm,highs-ds", "scikit-learn's solvers to try")
	runs      = flag.Int("runs", 3, "timed runs of each contender, of which the median counts")
)

// wantedGap is what ringopt certifies by default, and what a peer must reach.
const wantedGap = 1e-6

func main() {
	flag.Parse()
	harness.Main(func(ringopt, scratch string) error {
		b := bench{ringopt: ringopt, scratch: scratch, model: filepath.Join(scratch, "model.json")}
		for part := range strings.SplitSeq(*parts, ",") {
			if err := b.run(part); err != nil {
				return err
			}
		}
		return nil
	})
}

// A bench has the paths of the binary, of a scratch folder, and of the latest model in that.
type bench struct{ ringopt, scratch, model string }

func (b bench) run(part string) error {
	switch {
	case part == "errors":
		return eachTask(b.timeStandardErrors)
	case part != "quantile":
		return fmt.Errorf("there is no part %q; give -parts quantile, errors or both", part)
	case *python == "":
		return errors.New("name the peer's Python with -python")
	case *housing == "":
		return errors.New("name housing.csv with -housing, or leave quantile out of -parts")
	}
	return b.raceQuantileRegressor()
}

// A task is a loss on a claims table, whose label has the name of the loss.
type task struct{ workload, path, loss string }

func eachTask(visit func(task) error) error {
	for name := range strings.SplitSeq(*workloads, ",") {
		path, err := workload.Path(name, *share)
		if err != nil {
			return err
		}
		for loss := range strings.SplitSeq(*losses, ",") {
			if err := visit(task{name, path, loss}); err != nil {
				return err
			}
		}
	}
	return nil
}

func (t task) flags(more ...string) []string {
	otherLabels := slices.DeleteFunc([]string{"poisson", "gamma", "tweedie"}, func(label string) bool { return label == t.loss })
	return append(more, t.path, "--loss", t.loss, "--label", t.loss, "--exposure", "exposure", "--ignore", strings.Join(otherLabels, ","))
}

// A fit is ringopt's summary, and the wall time of its whole job.
type fit struct {
	Status            string
	Objective, Passes float64
	Rows, Features    int
	SolveSeconds      float64 `json:"solve_seconds"`
	jobSeconds        float64
}

// train runs ringopt, which must converge, and leaves its model in b.model.
func (b bench) train(flags ...string) (f fit, _ error) {
	command := append([]string{b.ringopt, "train", "-q", "--json", "-o", b.model}, flags...)
	out, seconds, err := harness.Run(time.Hour, command...)
	if err != nil {
		return f, err
	}
	if err := json.Unmarshal(out, &f); err != nil {
		return f, err
	}
	if f.Status != "converged" {
		return f, fmt.Errorf("%v ends as %s", command, f.Status)
	}
	f.jobSeconds = seconds
	return f, nil
}

// timeStandardErrors alternates whole jobs with and without standard errors.
func (b bench) timeStandardErrors(t task) error {
	variants := [][]string{nil, {"--std-errors", "classical"}, {"--std-errors", "robust"}}
	seconds := make([][]float64, len(variants))
	for range *runs {
		for k, variant := range variants {
			f, err := b.train(t.flags(variant...)...)
			if err != nil {
				return err
			}
			seconds[k] = append(seconds[k], f.jobSeconds)
		}
	}
	plain := harness.Median(seconds[0])
	fmt.Printf("%s, %s: the whole job takes %.3f s", t.workload, t.loss, plain)
	for k := 1; k < len(variants); k++ {
		with := harness.Median(seconds[k])
		fmt.Printf("; %.3f s with %s errors (%+.0f%%)", with, variants[k][1], 100*(with/plain-1))
	}
	fmt.Println()
	return nil
}
