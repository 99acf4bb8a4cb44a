package main

import (
	"math"
	"testing"
	"time"
)

// A mock solver's gap is a multiple of its tolerance, down to a floor. Each decade of tolerance takes it the same time.
type mock struct{ gapPerTolerance, floor, secondsPerDecade float64 }

func TestTuningFindsTheFastestSettingThatReachesTheGap(t *testing.T) {
	solvers := map[string]mock{
		"slow":     {0.02, 0, 2},
		"fast":     {0.2, 0, 1},
		"stalls":   {1, 1e-5, 0.1},
		"hopeless": {1, 0, 1000},
	}
	try := tuner(func(s setting, allowed time.Duration) (trial, error) {
		m := solvers[s.solver]
		seconds := m.secondsPerDecade * (4 - math.Log10(s.tolerance))
		if seconds > allowed.Seconds() {
			return trial{s, timing{Seconds: allowed.Seconds(), Stopped: true}}, nil
		}
		return trial{s, timing{Seconds: seconds, Gap: max(m.gapPerTolerance*s.tolerance, m.floor)}}, nil
	})
	for _, c := range []struct {
		name    string
		starts  []setting
		want    setting
		reached bool
	}{
		{"from too loose", []setting{{numpy, "slow", 1}}, setting{numpy, "slow", 3e-5}, true},
		{"from too tight", []setting{{numpy, "slow", 1e-9}}, setting{numpy, "slow", 3e-5}, true},
		{"the second wins", []setting{{numpy, "slow", 1}, {numpy, "fast", 1}}, setting{numpy, "fast", 3e-6}, true},
		{"the first wins", []setting{{numpy, "fast", 1}, {numpy, "slow", 1}, {numpy, "stalls", 1}}, setting{numpy, "fast", 3e-6}, true},
		{"the first fails", []setting{{numpy, "hopeless", 1}, {numpy, "slow", 1}}, setting{numpy, "slow", 3e-5}, true},
		{"all fail", []setting{{numpy, "stalls", 1e-5}, {numpy, "hopeless", 1}}, setting{numpy, "stalls", 1e-8}, false},
	} {
		best, err := try.tune(c.starts)
		if err != nil || best.setting != c.want || best.reached() != c.reached {
			t.Errorf("%s: got %v with %+v (%v), want %v", c.name, best.setting, best.timing, err, c.want)
		}
	}
}
