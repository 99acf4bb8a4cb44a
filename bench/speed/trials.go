package main

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"strings"
	"time"

	"github.com/ringopt/ringopt/bench/internal/harness"
	"github.com/ringopt/ringopt/internal/atomicfile"
)

// A memory keeps, in a file beside the data, the optima and the result of every setting that was tried.
type memory struct {
	path   string
	Optima map[string]float64
	Trials map[string]timing
}

// recall returns an empty memory if the file is missing or cannot be read.
func recall(dataPath string) *memory {
	m := &memory{path: dataPath + ".tuning.json", Optima: map[string]float64{}, Trials: map[string]timing{}}
	text, err := os.ReadFile(m.path)
	if err == nil {
		_ = json.Unmarshal(text, m)
	}
	return m
}

func (m *memory) save() error {
	return atomicfile.Write(m.path, func(w io.Writer) error {
		encoder := json.NewEncoder(w)
		encoder.SetIndent("", "\t")
		return encoder.Encode(m)
	})
}

// trials runs the settings of a problem's peers, and remembers their results.
type trials struct {
	bench   *bench
	problem *problem
	memory  *memory
}

// best returns the setting that is to be timed.
func (t *trials) best() (trial, error) {
	starts := withEveryTrainer(t.problem.peers)
	if *quick {
		return trial{setting: starts[0]}, nil
	}
	return tuner(t.try).tune(starts)
}

// try runs a setting, unless its result is remembered. A run that was stopped much sooner than is now allowed says too little.
func (t *trials) try(s setting, allowed time.Duration) (trial, error) {
	key, err := t.key(s)
	if err != nil {
		return trial{}, err
	}
	known, isKnown := t.memory.Trials[key]
	if isKnown && (!known.Stopped || known.Seconds >= allowed.Seconds()/2) {
		return trial{s, known}, nil
	}
	// The folds of a cv have no bearing on the gap. They matter only where solvers compete.
	withFolds := len(t.problem.peers) > 1
	result, err := t.bench.runPeer(t.problem, s, allowed, withFolds)
	if err != nil {
		return trial{}, err
	}
	if result.Stopped {
		fmt.Fprintf(os.Stderr, "%s: %s %v takes over %.2f s\n", t.problem.name, s.peer.name, s, result.Seconds)
	} else {
		fmt.Fprintf(os.Stderr, "%s: %s %v reaches %.1e in %.2f s\n", t.problem.name, s.peer.name, s, result.Gap, result.Seconds)
	}
	return trial{s, result}, t.remember(s, result)
}

func (t *trials) remember(s setting, result timing) error {
	key, err := t.key(s)
	if err != nil {
		return err
	}
	t.memory.Trials[key] = result
	return t.memory.save()
}

// forget drops this problem's trials. Those of other rows on the same data stay.
func (t *trials) forget() {
	prefix := fmt.Sprintf("%v;", t.problem.command())
	maps.DeleteFunc(t.memory.Trials, func(key string, _ timing) bool { return strings.HasPrefix(key, prefix) })
}

func (t *trials) key(s setting) (string, error) {
	version, err := t.bench.version(s.peer)
	return fmt.Sprintf("%v; %s %s, %v; %s", t.problem.command(), s.peer.name, version, s, harness.Processor()), err
}
