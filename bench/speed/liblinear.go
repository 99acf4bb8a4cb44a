package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"

	"github.com/ringopt/ringopt/bench/internal/harness"
)

// withEveryTrainer repeats each of LIBLINEAR's settings for every program in -liblinear.
func withEveryTrainer(settings []setting) (expanded []setting) {
	for _, s := range settings {
		if s.peer != liblinear {
			expanded = append(expanded, s)
			continue
		}
		for trainer := range strings.SplitSeq(*trainers, ",") {
			s.peer = &peer{name: liblinear.name, trainer: trainer, version: trainer}
			if trainer == "liblinear-train" {
				s.peer.version, _, _ = strings.Cut(harness.Version("liblinear-tools"), "+")
			}
			expanded = append(expanded, s)
		}
	}
	return expanded
}

// runLiblinear trains with C = 1, which is a penalty of 1/n, and returns the objective that it reached.
func (b *bench) runLiblinear(p *problem, s setting, allowed time.Duration) (t timing, value float64, err error) {
	command := []string{s.peer.trainer, "-s", s.solver, "-e", fmt.Sprint(s.tolerance), p.path, b.modelPath()}
	if p.clock == wholeJob {
		t.Seconds, t.peakBytes, err = harness.Watch(allowed, command...)
	} else {
		t.Seconds, err = timeLiblinearSolve(b.ctx, allowed, p.path, command)
	}
	t.wallSeconds = t.Seconds
	if err != nil {
		return t, 0, err
	}
	w, err := p.liblinearWeights(b.modelPath())
	if err != nil {
		return t, 0, err
	}
	return t, p.value(w), nil
}

// timeLiblinearSolve leaves out reading the rows and writing the model. LIBLINEAR refuses a C of 0 just after
// it has read the rows, and it prints its last line just before it writes the model.
func timeLiblinearSolve(ctx context.Context, allowed time.Duration, path string, command []string) (float64, error) {
	_, reading, err := harness.Run(time.Hour, command[0], "-c", "0", path, os.DevNull)
	if err == nil || !strings.Contains(err.Error(), "C <= 0") {
		return 0, fmt.Errorf("%s did not refuse a C of 0 (%v)", command[0], err)
	}
	ctx, cancel := context.WithTimeout(ctx, allowed+duration(reading))
	defer cancel()
	var output lastWrite
	process := exec.CommandContext(ctx, command[0], command[1:]...)
	process.Stdout = &output
	start := time.Now()
	if err := process.Run(); err != nil {
		return allowed.Seconds(), errors.Join(err, ctx.Err())
	}
	const shortest = 1e-4 // on tiny data, the two readings may differ by more than the solve
	return max(output.at.Sub(start).Seconds()-reading, shortest), nil
}

// A lastWrite discards what it is given, and notes the time.
type lastWrite struct{ at time.Time }

func (w *lastWrite) Write(p []byte) (int, error) {
	w.at = time.Now()
	return len(p), nil
}

func (p *problem) liblinearWeights(path string) ([]float64, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	header, body, _ := strings.Cut(string(text), "\nw\n")
	if !strings.Contains(header, "label 1 -1") {
		return nil, errors.New("LIBLINEAR wrote no model of the labels 1 and -1")
	}
	fields := strings.Fields(body)
	w := make([]float64, len(p.names)+1)
	for j, name := range p.names {
		index, _ := strconv.Atoi(name) // the names of LIBSVM rows are their indices
		if index > len(fields) {
			return nil, fmt.Errorf("LIBLINEAR's model ends before the feature %d", index)
		}
		w[j], err = strconv.ParseFloat(fields[index-1], 64)
		if err != nil {
			return nil, err
		}
	}
	return w, nil
}
