package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"runtime"
	"strings"
	"time"
)

// A peer is another program. It is a module of Python or R, or one of LIBLINEAR's trainers.
type peer struct {
	name    string
	module  string
	inR     bool
	trainer string
	// givesMargins is set if its result is each row's margin, and not weights.
	givesMargins bool
	version      string // once it has been asked
}

var (
	sklearn   = &peer{name: "scikit-learn", module: "sklearn"}
	intelex   = &peer{name: "scikit-learn-intelex", module: "sklearnex"}
	numpy     = &peer{name: "numpy", module: "numpy"}
	glum      = &peer{name: "glum", module: "glum"}
	polars    = &peer{name: "polars", module: "polars"}
	glmnet    = &peer{name: "glmnet", module: "glmnet", inR: true}
	fixest    = &peer{name: "fixest", module: "fixest", inR: true, givesMargins: true}
	liblinear = &peer{name: "LIBLINEAR"} // stands for each of -liblinear
)

// A setting is one way to run a peer. A direct method has a tolerance of 0.
type setting struct {
	peer      *peer
	solver    string
	tolerance float64
}

func (s setting) String() string {
	switch {
	case s.peer.trainer != "":
		return fmt.Sprintf("-s %s -e %g", s.solver, s.tolerance)
	case s.tolerance == 0:
		return s.solver
	}
	return fmt.Sprintf("%s, %g", s.solver, s.tolerance)
}

func (b *bench) workerOf(p *peer) *worker {
	if p.inR {
		return b.r
	}
	return b.python
}

func (b *bench) version(p *peer) (string, error) {
	if p.version == "" {
		answer, err := b.workerOf(p).ask(b.ctx, time.Minute, map[string]any{"peer": p.module, "solver": "version"})
		if err != nil {
			return "", fmt.Errorf("%s does not run; install it, and give -python and -rscript: %w", p.name, err)
		}
		p.version = answer
	}
	return p.version, nil
}

// runPeer makes one run, and scores it. Without withFolds, a cv fits only the path on all rows.
func (b *bench) runPeer(p *problem, s setting, allowed time.Duration, withFolds bool) (t timing, err error) {
	var value float64
	if s.peer.trainer != "" {
		t, value, err = b.runLiblinear(p, s, allowed)
	} else {
		t, value, err = b.runModule(p, s, allowed, withFolds)
	}
	if errors.Is(err, context.DeadlineExceeded) {
		t.Stopped = true
		return t, nil
	}
	if err != nil || p.clock == loading {
		return t, err
	}
	t.Gap = value/p.optimum - 1
	if t.Gap < -tolerance/10 {
		return t, fmt.Errorf("%s is %.2g below the optimum that ringopt certified", s.peer.name, -t.Gap)
	}
	if !(t.Gap < math.MaxFloat64) {
		t.Gap = math.MaxFloat64 // it diverged
	}
	return t, nil
}

// runModule has peer.py or peer.R make a run, and returns the objective that it reached.
func (b *bench) runModule(p *problem, s setting, allowed time.Duration, withFolds bool) (t timing, value float64, err error) {
	resultPath := filepath.Join(b.scratch, "result")
	request := map[string]any{
		"peer": s.peer.module, "solver": s.solver, "tolerance": s.tolerance, "cores": runtime.NumCPU(), "path": p.path, "result": resultPath,
		"loss": p.ours.Loss, "l2": p.ours.L2, "l1": p.ours.L1, "intercept": p.ours.Intercept, "folds": 0, "penalties": p.penalties(), "rows": "",
	}
	if p.data != nil {
		request["rows"] = p.folder
	}
	if withFolds {
		request["folds"] = p.ours.Folds
	}
	answer, err := b.workerOf(s.peer).ask(b.ctx, allowed, request)
	if err != nil {
		return timing{Seconds: allowed.Seconds()}, 0, err
	}
	var figure float64 // a loader's count of rows, or a cv's least loss
	if _, err := fmt.Sscan(answer, &t.Seconds, &figure); err != nil {
		return t, 0, fmt.Errorf("%s answers %q: %w", s.peer.name, answer, err)
	}
	t.wallSeconds = t.Seconds
	if p.clock == loading {
		if figure != float64(p.ours.Rows) {
			err = fmt.Errorf("%s reads %.0f rows, and ringopt %d", s.peer.name, figure, p.ours.Rows)
		}
		return t, 0, err
	}
	value, err = p.scoreResult(s.peer, resultPath)
	if err == nil && withFolds && p.search != "" && value <= p.optimum*(1+tolerance) {
		err = p.checkLeastLoss(s.peer, figure)
	}
	return t, value, err
}

func (p *problem) scoreResult(from *peer, path string) (float64, error) {
	var result []float64
	if err := readList(path, &result); err != nil {
		return 0, err
	}
	wanted, score := (len(p.names)+1)*p.outputs(), p.value
	if from.givesMargins {
		wanted, score = len(p.labels), p.meanLoss
	}
	if len(result) != wanted {
		return 0, fmt.Errorf("%s gives %d numbers, not %d", from.name, len(result), wanted)
	}
	return score(result), nil
}

// checkLeastLoss makes sure that a peer's cv did the same work. It draws other folds, so its curve differs a little.
func (p *problem) checkLeastLoss(from *peer, loss float64) error {
	best := p.ours.Path[p.ours.Best]
	if math.Abs(loss-best.LossMean) <= best.LossMean/20+5*best.LossStderr {
		return nil
	}
	return fmt.Errorf("%s's least held-out loss is %.4g, and ringopt's %.4g", from.name, loss, best.LossMean)
}

// penalties lists a cv's path, with commas.
func (p *problem) penalties() string {
	var list []string
	for _, step := range p.ours.Path {
		list = append(list, fmt.Sprint(step.L1+step.L2))
	}
	return strings.Join(list, ",")
}
