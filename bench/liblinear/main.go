// Liblinear times a whole training job, from text in the page cache to a model
// on disk, beside LIBLINEAR's. The problem is the logistic loss with l2 = 1/n
// and no intercept, to a relative gap of 1e-6. Ringopt must certify that gap.
// LIBLINEAR gets its faster solver, at the loosest tolerance that happens to
// reach it. This program scores both models itself.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/ringopt/ringopt/bench/internal/harness"
	"github.com/ringopt/ringopt/bench/internal/workload"
)

const tolerance = 1e-6

var (
	names = flag.String("workloads", "fashion,wordnet", "any of fashion, wordnet, clicks, tall and illcond")
	ranks = flag.Int("n", 2, "ringopt's ranks")
	runs  = flag.Int("runs", 5, "timed runs of each contender")
	share = flag.Float64("share", 1, "the share of each workload's rows to use")
)

func main() {
	flag.Parse()
	harness.Main(func(ringopt, scratch string) error {
		fmt.Printf("LIBLINEAR %s; medians of %d alternating runs\n\n", harness.Version("liblinear-tools"), *runs)
		fmt.Printf("| workload | `train -n %d` | load | solve | true gap | LIBLINEAR | its flags | true gap | times faster |\n|%s\n", *ranks, strings.Repeat("---|", 9))
		for name := range strings.SplitSeq(*names, ",") {
			data, err := workload.Path(name, *share)
			if err != nil {
				return err
			}
			if err := (&race{ringopt: ringopt, data: data, model: filepath.Join(scratch, "model")}).run(name); err != nil {
				return err
			}
		}
		return nil
	})
}

type race struct {
	ringopt, data, model string
	optimum              float64
}

// A lap is one run of a contender.
type lap struct {
	seconds, gap float64
	Status       string  `json:"status"`
	Kernels      string  `json:"kernels"`
	Load         float64 `json:"load_seconds"`
	Solve        float64 `json:"solve_seconds"`
}

func (r *race) ours(tol float64) (l lap, value float64, err error) {
	out, seconds, err := harness.Run(time.Hour, r.ringopt, "train", "-n", strconv.Itoa(*ranks), "--intercept=false", "--tol", fmt.Sprint(tol), "--json", "-o", r.model, r.data)
	if err == nil {
		err = json.Unmarshal(out, &l)
	}
	if err == nil {
		value, err = score(r.data, r.model, ringoptWeights)
	}
	l.seconds, l.gap = seconds, value/r.optimum-1
	return l, value, err
}

func (r *race) theirs(flags []string, limit time.Duration) (lap, error) {
	_, seconds, err := harness.Run(limit, append(append([]string{"liblinear-train", "-q"}, flags...), r.data, r.model)...)
	if err != nil {
		return lap{}, err
	}
	value, err := score(r.data, r.model, liblinearWeights)
	return lap{seconds: seconds, gap: value/r.optimum - 1}, err
}

// tune finds LIBLINEAR's best flags, and remembers them beside the data.
func (r *race) tune() (best []string, err error) {
	memo := r.data + ".liblinear-" + harness.Version("liblinear-tools")
	if text, err := os.ReadFile(memo); err == nil {
		return strings.Fields(string(text)), nil
	}
	limit := time.Hour
	for _, solver := range []struct {
		number  string
		loosest float64
	}{{"0", 1e-2}, {"7", 10}} {
		for step := 0.0; step < 16; step++ {
			flags := []string{"-s", solver.number, "-e", fmt.Sprintf("%.1g", solver.loosest*math.Pow(10, -step/2))}
			l, err := r.theirs(flags, limit)
			if errors.Is(err, context.DeadlineExceeded) {
				break
			} else if err != nil {
				return nil, err
			}
			if l.gap <= tolerance {
				best, limit = flags, time.Duration(l.seconds*float64(time.Second))
				break
			}
		}
	}
	if best == nil {
		return nil, fmt.Errorf("%s: LIBLINEAR does not reach the gap", r.data)
	}
	return best, os.WriteFile(memo, []byte(strings.Join(best, " ")), 0o666)
}

func (r *race) run(name string) (err error) {
	if _, r.optimum, err = r.ours(1e-11); err != nil {
		return err
	}
	flags, err := r.tune()
	if err != nil {
		return err
	}
	var ours, theirs lap
	var whole, load, solve, peer []float64
	for range *runs {
		if ours, _, err = r.ours(tolerance); err != nil {
			return err
		}
		if theirs, err = r.theirs(flags, time.Hour); err != nil {
			return err
		}
		if ours.Status != "converged" || !(max(math.Abs(ours.gap), math.Abs(theirs.gap)) <= tolerance) {
			return fmt.Errorf("%s: ringopt is %s at a true gap of %.2g, and LIBLINEAR at %.2g", name, ours.Status, ours.gap, theirs.gap)
		}
		whole, load, solve, peer = append(whole, ours.seconds), append(load, ours.Load), append(solve, ours.Solve), append(peer, theirs.seconds)
	}
	fmt.Printf("| %s | %.2f s (%s) | %.2f s | %.2f s | %.0e | %.2f s | `%s` | %.0e | %.1f |\n", name,
		harness.Median(whole), ours.Kernels, harness.Median(load), harness.Median(solve), ours.gap,
		harness.Median(peer), strings.Join(flags, " "), theirs.gap, harness.Median(peer)/harness.Median(whole))
	return nil
}
