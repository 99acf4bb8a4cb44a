package main

import (
	"fmt"
	"time"

	"github.com/ringopt/ringopt/bench/internal/harness"
	"github.com/ringopt/ringopt/bench/internal/workload"
)

// A timing is the result of one run of a contender. The exported fields are remembered between runs of this program.
type timing struct {
	Seconds float64
	// Gap is the true one, from scoring the weights.
	Gap float64
	// Stopped is set if the run was ended at a time limit, and left no weights.
	Stopped bool

	wallSeconds, peakBytes, passes float64
}

// reached reports whether the run finished the task. If not, its seconds are only a lower bound.
func (t timing) reached() bool { return !t.Stopped && t.Gap <= tolerance }

// An outcome has the median timings of a row. Without a peer, theirs is ringopt's own logistic solve.
type outcome struct {
	ours, theirs timing
	setting      setting
	version      string
}

// A contender makes one timed run.
type contender func() (timing, error)

// warmSeconds is the wall time below which a run is repeated, and only the second counts. A short run is easily
// doubled by what comes first: starting threads, or a virtual machine that is slow to hand out idle memory.
const warmSeconds = 2

func (t timing) counts() bool { return t.Stopped || t.wallSeconds >= warmSeconds || *quick }

func (run contender) warmed() (timing, error) {
	t, err := run()
	if err != nil || t.counts() {
		return t, err
	}
	return run()
}

// race alternates two contenders, and returns their medians. ringopt has made its first run already.
func race(first timing, ours, theirs contender) (o outcome, err error) {
	var ourRuns, theirRuns []timing
	for round := range *runs {
		mine := first
		if round > 0 || !first.counts() {
			mine, err = ours.warmed()
			if err != nil {
				return o, err
			}
		}
		other, err := theirs.warmed()
		if err != nil {
			return o, err
		}
		ourRuns, theirRuns = append(ourRuns, mine), append(theirRuns, other)
	}
	return outcome{ours: median(ourRuns), theirs: median(theirRuns)}, nil
}

// median returns the median time and memory, with the worst gap.
func median(timings []timing) timing {
	m := timings[0]
	var seconds, peaks []float64
	for _, t := range timings {
		seconds, peaks = append(seconds, t.Seconds), append(peaks, t.peakBytes)
		m.Gap, m.Stopped = max(m.Gap, t.Gap), m.Stopped || t.Stopped
	}
	m.Seconds, m.peakBytes = harness.Median(seconds), harness.Median(peaks)
	return m
}

// measure runs one row.
func (b *bench) measure(t task) (o outcome, err error) {
	if len(t.peers) == 0 && *tuneOnly {
		return o, nil
	}
	p := &problem{task: t}
	p.path, err = workload.Seeded(t.workload, *share, *seed)
	if err == nil && t.clock != loading {
		p.data, err = b.loadData(p.path, t.label)
	}
	if err != nil {
		return o, err
	}
	if t.l1Share > 0 {
		p.penalty = fmt.Sprintf("--l1 %.3g", t.l1Share*p.largestL1())
	}
	first, err := b.runRingopt(p, p.command())
	if err != nil {
		return o, err
	}
	p.ours = first.CrossValidation
	if t.clock == loading {
		return b.racePeers(p, first, 0)
	}
	// Runs repeat to the byte, so the first one's weights stand for all.
	value, err := b.scoreModel(p, first)
	if err != nil {
		return o, err
	}
	if len(t.peers) > 0 {
		return b.racePeers(p, first, value)
	}
	baseline := b.contender(p, []string{"train"})
	if t.countsPasses {
		baseline = func() (timing, error) { return timing{}, nil }
	}
	return race(first.timing(p.clock), b.contender(p, p.command()), baseline)
}

func (b *bench) contender(p *problem, command []string) contender {
	return func() (timing, error) {
		r, err := b.runRingopt(p, command)
		return r.timing(p.clock), err
	}
}

// racePeers races ringopt against the best of the task's peers. value is the objective at ringopt's weights.
func (b *bench) racePeers(p *problem, first run, value float64) (o outcome, err error) {
	trials := trials{bench: b, problem: p, memory: recall(p.path)}
	if *retune {
		trials.forget()
	}
	if p.clock != loading {
		p.optimum, err = b.findOptimum(p, trials.memory)
		if err != nil {
			return o, err
		}
		if !(value <= p.optimum*(1+tolerance)) {
			return o, fmt.Errorf("ringopt's true gap is %.2g", value/p.optimum-1)
		}
	}
	for {
		best, err := trials.best()
		if err != nil {
			return o, err
		}
		o = outcome{ours: first.timing(p.clock), theirs: best.timing}
		if !*tuneOnly {
			allowed := p.allowance(best.timing, o.ours)
			o, err = race(o.ours, b.contender(p, p.command()), func() (timing, error) { return b.runPeer(p, best.setting, allowed, true) })
			if err != nil {
				return o, err
			}
		}
		o.setting = best.setting
		o.version, err = b.version(best.peer)
		if err != nil {
			return o, err
		}
		// A setting may reach the gap in one run and miss it in the next, or at the penalty that a later cv chooses.
		missed := best.reached() && !o.theirs.reached() && !o.theirs.Stopped
		if !missed || *quick {
			return o, b.addCurves(p, o)
		}
		if err := trials.remember(best.setting, o.theirs); err != nil {
			return o, err
		}
	}
}

// allowance returns how long a peer may run. One that never reached the gap in tuning is stopped at one and a half times the target.
func (p *problem) allowance(tuned, ours timing) time.Duration {
	if tuned.reached() || p.target == 0 {
		return *limit
	}
	return min(*limit, duration(1.5*p.target*ours.Seconds))
}

func duration(seconds float64) time.Duration { return time.Duration(seconds * float64(time.Second)) }
