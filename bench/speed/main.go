// Speed times ringopt beside other programs on everyday tasks, and prints Markdown.
//
//	go run ./bench/speed -python PYTHON -rscript RSCRIPT
//
// Ringopt runs with its defaults and must certify a relative gap of 1e-6. A peer gets its best solver, at
// the loosest tolerance that happens to reach that gap. This program scores all the weights itself, off the
// clock. docs/benchmarks.md has the whole method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"syscall"
	"time"

	"github.com/ringopt/ringopt/bench/internal/harness"
)

const tolerance = 1e-6

var (
	pattern  = flag.String("rows", "", "a regular expression that selects rows by name")
	all      = flag.Bool("all", false, "add the slow rows that have no target")
	list     = flag.Bool("list", false, "only print the rows' names and commands")
	share    = flag.Float64("share", 1, "the share of each workload's rows to use")
	seed     = flag.Uint64("seed", 1, "the seed of the workloads")
	runs     = flag.Int("runs", 3, "timed runs of each contender, of which the median counts")
	limit    = flag.Duration("limit", time.Minute, "the longest that one run of a peer may take")
	ownLimit = flag.Duration("own-limit", 2*time.Minute, "the longest that one run of ringopt may take")
	tuneOnly = flag.Bool("tune", false, "only find the peers' settings, which are remembered beside the data")
	quick    = flag.Bool("quick", false, "only check that everything runs: tune nothing, and repeat no short run")
	retune   = flag.Bool("retune", false, "find the selected rows' settings and optima afresh")
	python   = flag.String("python", "python3", "a Python with scikit-learn, scikit-learn-intelex, glum and polars")
	rscript  = flag.String("rscript", "Rscript", "an Rscript with glmnet and fixest")
	trainers = flag.String("liblinear", "liblinear-train", "LIBLINEAR's training programs, with commas; the fastest counts")
	plotPath = flag.String("plot", "", "write the gap against time of the selected fits to this SVG file")
)

// A bench holds what the rows share.
type bench struct {
	ctx              context.Context
	ringopt, scratch string
	python, r        *worker
	data             *data // the latest rows, which the next task may want too
	report           report
	plot             plot
}

func (b *bench) modelPath() string { return filepath.Join(b.scratch, "model") }

func main() {
	flag.Parse()
	selected, withBandwidth, err := selectRows()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(2)
	}
	if *list {
		printCommands(selected)
		return
	}
	harness.Main(func(ringopt, scratch string) error {
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		b := &bench{ctx: ctx, ringopt: ringopt, scratch: scratch}
		b.python = &worker{program: *python, script: pythonScript, path: filepath.Join(scratch, "peer.py")}
		b.r = &worker{program: *rscript, script: rScript, path: filepath.Join(scratch, "peer.R")}
		err := b.runTasks(selected)
		if withBandwidth && !*tuneOnly && ctx.Err() == nil {
			err = errors.Join(err, printBandwidth())
		}
		if *plotPath != "" {
			err = errors.Join(err, b.plot.save(*plotPath))
		}
		return err
	})
}

func selectRows() (selected []task, withBandwidth bool, err error) {
	if *runs < 1 || !(*share > 0) {
		return nil, false, errors.New("-runs and -share must be above 0")
	}
	wanted, err := regexp.Compile(*pattern)
	if err != nil {
		return nil, false, fmt.Errorf("-rows: %w", err)
	}
	for _, t := range tasks() {
		if wanted.MatchString(t.name) && (*all || !t.optional) {
			selected = append(selected, t)
		}
	}
	withBandwidth = wanted.MatchString("bandwidth")
	if len(selected) == 0 && !withBandwidth {
		return nil, false, fmt.Errorf("no row's name matches %q; -list -all prints the names", *pattern)
	}
	return selected, withBandwidth, nil
}

// runTasks prints each row as it ends. One that fails does not stop the others.
func (b *bench) runTasks(selected []task) (failures error) {
	defer b.python.stop()
	defer b.r.stop()
	for _, t := range selected {
		o, err := b.measure(t)
		if b.ctx.Err() != nil {
			failures = errors.Join(failures, errors.New("interrupted"))
			break
		}
		if err != nil {
			failures = errors.Join(failures, fmt.Errorf("%s: %w", t.name, err))
		}
		b.report.add(t, o, err)
	}
	b.report.finish()
	return failures
}
