package main

import (
	"fmt"
	"math"
	"strconv"
	"time"
)

// The ladder of tolerances is 1, 0.3, 0.1, 0.03 and so on, between these ends.
const loosest, tightest = 1e3, 1e-16

// tighter returns the setting with its tolerance some rungs down the ladder.
func (s setting) tighter(rungs int) setting {
	rung := math.Round(2*math.Log10(s.tolerance)) - float64(rungs)
	s.tolerance, _ = strconv.ParseFloat(fmt.Sprintf("%.1g", math.Pow(10, rung/2)), 64) // rounds to one digit, and cannot fail
	return s
}

// A trial is a setting and its result.
type trial struct {
	setting
	timing
}

// A tuner tries a setting for at most some time.
type tuner func(s setting, allowed time.Duration) (trial, error)

// tune returns the fastest setting that reaches the gap. If none does, it returns the first peer's last try.
func (try tuner) tune(starts []setting) (best trial, err error) {
	for k, start := range starts {
		allowed := *limit
		if k > 0 && best.reached() {
			allowed = min(allowed, duration(1.25*best.Seconds))
		}
		found, err := try.walk(start, allowed)
		if err != nil {
			return best, err
		}
		if k == 0 || found.reached() && (!best.reached() || found.Seconds < best.Seconds) {
			best = found
		}
	}
	return best, nil
}

// walk returns one solver's loosest tolerance that reaches the gap, or else its last try.
func (try tuner) walk(start setting, allowed time.Duration) (trial, error) {
	// The walk gives up once a tolerance this many times smaller has not halved the gap.
	const patience = 1000
	last, err := try(start, allowed)
	if err != nil || start.tolerance == 0 {
		return last, err
	}
	improved := last
	for !last.reached() {
		if last.Gap < improved.Gap/2 {
			improved = last
		}
		if last.Stopped || last.tolerance <= max(tightest, improved.tolerance/patience) {
			return last, nil
		}
		// As a rule, a gap falls no faster than the square of the tolerance, so some rungs can be skipped.
		rungs := min(max(1, int(math.Log10(last.Gap/tolerance))), 4)
		last, err = try(last.tighter(rungs), allowed)
		if err != nil {
			return last, err
		}
	}
	for last.tolerance < loosest {
		looser, err := try(last.tighter(-1), *limit)
		if err != nil || !looser.reached() {
			return last, err
		}
		looser.Seconds = min(looser.Seconds, last.Seconds) // it is no slower, except by noise
		last = looser
	}
	return last, nil
}
