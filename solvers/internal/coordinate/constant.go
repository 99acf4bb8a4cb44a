package coordinate

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// A constant moves all margins alike, and steps with each batch. Without it, the categories of one-hot
// data would trade their common levels at a crawl, because the loss is flat in that direction.
//
// It is the intercept. If there is none, a category may stand in: the anchor, all of whose weights then move together.
type constant struct {
	// Its stops are those of the anchor's weights. Their ridges and their other slopes are in slope and curvature.
	penalty.Term
	step             float64 // in this sweep
	slope, curvature float64 // the curvature is 0 if there is no constant
}

// follow takes the constant's best step, after other weights have added pull to its slope.
func (c *constant) follow(pull float64) {
	if c.curvature > 0 {
		next := c.Descend(0, c.step, c.slope+pull, c.curvature)
		c.slope += pull + c.curvature*(next-c.step)
		c.step = next
	}
}

// findAnchor returns the batch whose columns add up most nearly to a constant, for the fewest
// columns, or -1 if none comes near. It takes a pass and a round.
func (d *Descent) findAnchor() int {
	o, sum := d.o, pages.Make[float64](d.o.X.Rows())
	defer pages.Release(sum)
	totals := make([]float64, 2*len(d.batches))
	for b := range d.batches {
		if d.entriesIn(b) < len(sum)/2 {
			continue // which is no category
		}
		d.addColumns(sum, b)
		for i, x := range sum {
			if o.Weights != nil {
				x *= o.Weights[i]
			}
			totals[2*b] += x
			totals[2*b+1] += x * sum[i]
		}
	}
	o.VisitBatch(o.All())
	o.Allreduce(totals, collective.Sum)
	anchor, best := -1, math.Inf(1)
	for b, batch := range d.batches {
		misfit := 1 - totals[2*b]*totals[2*b]/(totals[2*b+1]*o.Weight)
		cost := tuning.AnchorCost(misfit, len(batch.columns))
		if cost < best {
			anchor, best = b, cost
		}
	}
	return anchor
}

func (d *Descent) entriesIn(b int) (entries int) {
	for _, t := range d.tiles {
		entries += t.starts[b+1] - t.starts[b]
	}
	return entries
}

// addColumns sets sum to that of a batch's columns.
func (d *Descent) addColumns(sum []float64, b int) {
	clear(sum)
	ones := slices.Repeat([]float64{1}, len(d.batches[b].columns))
	for _, t := range d.tiles {
		t.scatter(sum, b, ones)
	}
}

// newConstant returns that of output k, whose rows' slopes have changed by their curvatures times moves. It takes a round.
func (s *search) newConstant(k int, moves []float64) constant {
	o, d := s.o, s.o.Columns()
	c := constant{Term: penalty.Term{Interval: penalty.Unbounded()}, curvature: s.totals[k]}
	if c.curvature == 0 {
		return c
	}
	s.eachTile(func(t *tile) { t.sums[0] = kernel.Dot(s.pulls[k][t.lo:t.hi], moves[t.lo:t.hi]) })
	c.slope = s.addUp(1)[0]
	w, g, step := o.Part(s.W, k), o.Part(s.Gradient, k), o.Part(s.step, k)
	if s.anchor < 0 {
		c.slope += g[d]
		return c
	}
	for _, j := range s.batches[s.anchor].columns {
		term := &s.Terms[j]
		weight := term.Move(w[j], step[j])
		c.slope += g[j] + term.Ridge*step[j]
		c.curvature += term.Ridge
		if weight == 0 {
			c.Abs += term.Abs
		} else {
			c.slope += term.Abs.Slope(weight)
		}
		c.Lower = max(c.Lower, term.NextStop(weight, -1)-weight)
		c.Upper = min(c.Upper, term.NextStop(weight, 1)-weight)
	}
	return c
}

// applyConstant adds the constant's step to output k's weights, and to the moves of its margins.
func (s *search) applyConstant(c *constant, k int, moves []float64) {
	w, step := s.o.Part(s.W, k), s.o.Part(s.step, k)
	if c.step == 0 {
		return
	}
	if s.anchor < 0 {
		step[s.o.Columns()] += c.step
		s.eachTile(func(t *tile) { kernel.Affine(moves[t.lo:t.hi], 1, moves[t.lo:t.hi], c.step) })
		return
	}
	for _, j := range s.batches[s.anchor].columns {
		weight := s.Terms[j].Move(w[j], step[j])
		stop := s.Terms[j].NextStop(weight, c.step)
		step[j] += c.step
		if c.step == stop-weight {
			step[j] = stop - w[j]
		}
	}
	s.eachTile(func(t *tile) { kernel.Axpy(moves[t.lo:t.hi], c.step, s.anchorSum[t.lo:t.hi], moves[t.lo:t.hi]) })
}
