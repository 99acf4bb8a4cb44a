package main

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"runtime"
	"strconv"
	"time"

	"github.com/zeebo/xxh3"
)

// tighter returns the setting some rungs down the ladder 1, 0.3, 0.1, 0.03.
func (s setting) tighter(rungs int) setting {
	rung := math.Round(2*math.Log10(s.Tolerance)) - float64(rungs)
	s.Tolerance, _ = strconv.ParseFloat(fmt.Sprintf("%.1g", math.Pow(10, rung/2)), 64) // it is a number
	return s
}

// tune returns a peer's fastest setting that reaches the gap, or failing that
// the one that came nearest in the time allowed. It remembers the answer.
func (r *peer) tune(p *problem) (best setting, err error) {
	ladders := r.ladders(p)
	memo := fmt.Sprintf("%s.%s-%x", p.path, r.name, xxh3.HashString(fmt.Sprint(r.version, ladders, *limit)))
	if text, err := os.ReadFile(memo); err == nil && json.Unmarshal(text, &best) == nil {
		return best, nil
	}
	allowed, nearest := *limit, math.Inf(1)
	try := func(s setting) (l lap, reached bool) {
		if l, err = r.run(p, s, runtime.NumCPU(), min(allowed*5/4, *limit)); err != nil || l.over {
			fmt.Fprintf(os.Stderr, "%s: %s %v takes over %v\n", p.name, r.name, s, allowed)
			return lap{over: true}, false
		}
		fmt.Fprintf(os.Stderr, "%s: %s %v reaches %.1e in %.2f s\n", p.name, r.name, s, l.gap, l.seconds)
		if reached = l.gap <= tolerance; reached {
			// A looser tolerance for the same solver is no slower, but for noise.
			if took := time.Duration(l.seconds * float64(time.Second)); took < allowed || s.Program == best.Program && s.Solver == best.Solver {
				best, allowed, nearest = s, took, 0
			}
		} else if l.gap < nearest {
			best, nearest = s.tighter(1), l.gap
		}
		return l, reached
	}
	for _, s := range ladders {
		for rungs := 1; err == nil && s.Tolerance > 1e-14; s = s.tighter(rungs) {
			l, reached := try(s)
			if reached || l.over {
				for ; rungs > 1 && err == nil; rungs-- { // those that were skipped
					s = s.tighter(-1)
					if l, reached = try(s); !reached && !l.over {
						break
					}
				}
				break
			}
			// A gap falls no faster than the square of the tolerance, as a rule.
			rungs = min(max(1, int(math.Log10(l.gap/tolerance))), 4)
		}
	}
	if err != nil {
		return best, err
	} else if best.Solver == "" {
		best = ladders[0]
	}
	text, _ := json.Marshal(best) // it is strings and a number
	return best, os.WriteFile(memo, text, 0o666)
}
