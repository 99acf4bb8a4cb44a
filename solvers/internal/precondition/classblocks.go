package precondition

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A classEstimate is an estimate that can serve for one class of the multinomial loss.
type classEstimate[E any] interface {
	estimate
	// passes returns the cost of a build on a batch, in passes over all rows, or 0 if it is negligible.
	passes(batchRows int64) float64
	// sampleRows returns how many rows of a batch a build reads, beyond those for its moments.
	sampleRows(batchRows int64) float64
	// serveClasses tells the estimate that there will be one for each of so many classes. It
	// returns the curvatures, which its clones share.
	serveClasses(classes int) *curvatures
	// clone returns an estimate for another class. The two share their workspace and what the
	// first has learnt about the columns, so they must not be built at the same time.
	clone() E
}

// classBlocks approximates the multinomial Hessian by the block of each class, and leaves out
// how the classes bear on each other. A class's block is X'DX with p(1-p) for D, so any estimate
// for one margin a row can stand for it.
type classBlocks[E classEstimate[E]] struct {
	o *objective.Objective
	// The estimates are built on view, whose loss takes the margins of at for its curvatures.
	view *objective.Objective
	at   objective.Point
	rows *curvatures // of all the estimates

	estimates    []E // one for each class, and then one for each contrast
	useContrasts bool
	contrasts    [][]float64 // see findContrasts
	// shared tells that the first estimate stands for every class, because the budget had no room for more.
	shared bool
	// free, if not nil, is 0 for the weights that the classes' blocks are to hold in place.
	free []float64

	lastValue float64 // F at the last build
	batchRows int64   // at the last build, or 0 if that has expired
	rebuilds  int     // on that batch
}

func newClassBlocks[E classEstimate[E]](o, view *objective.Objective, first E) *classBlocks[E] {
	c := &classBlocks[E]{o: o, view: view, rows: first.serveClasses(o.Classes), estimates: []E{first}}
	c.at.Margins = pages.Make[float64](o.X.Rows())
	return c
}

// updatePenalty gives the view the objective's L2 penalty, which changes along a path. An
// unpenalised column gets a slight one.
func (c *classBlocks[E]) updatePenalty() {
	o, view := c.o, c.view
	view.L2 = o.L2
	switch {
	case c.free != nil:
		// holdWeights does it for each class.
	case !o.IsPenalised():
		view.L2, view.PenaltyFactors = tuning.UnpenalisedRidge, nil
		view.PenaltyScales = make([]float64, len(o.MeanSquares))
		for j, square := range o.MeanSquares {
			view.PenaltyScales[j] = math.Sqrt(Positive(square))
		}
	case o.HasUnpenalised():
		c.setRidges(c.ridge)
	}
}

// holdWeights gives the view the penalty of class k, with an overwhelming one on each weight that is not free.
func (c *classBlocks[E]) holdWeights(k int) {
	const overwhelming = 1e12
	c.setRidges(func(j int) float64 {
		if c.o.Part(c.free, k)[j] == 0 {
			return overwhelming * Positive(c.o.MeanSquares[j])
		}
		return c.o.Ridge(j)
	})
}

// ridge returns column j's L2 penalty in the blocks.
func (c *classBlocks[E]) ridge(j int) float64 {
	if c.o.IsUnpenalised(j) {
		return tuning.UnpenalisedRidge * Positive(c.o.MeanSquares[j])
	}
	return c.o.Ridge(j)
}

func (c *classBlocks[E]) setRidges(ridge func(j int) float64) {
	view := c.view
	view.L2, view.PenaltyScales = 1, nil
	view.PenaltyFactors = make([]float64, c.o.Columns())
	for j := range view.PenaltyFactors {
		view.PenaltyFactors[j] = ridge(j)
	}
}

func (c *classBlocks[E]) build(at *objective.Point) {
	o := c.o
	floor := tuning.MinClassCurvature
	if (o.L2 == 0 || o.HasUnpenalised()) && c.lastValue > at.Value {
		floor += tuning.ProgressDamping * (c.lastValue - at.Value)
	}
	c.lastValue = at.Value
	hasOwnBlocks := len(c.estimates) > 1
	affordable := c.affordsEveryClass(at.Batch)
	if !affordable && hasOwnBlocks {
		c.batchRows = at.Batch.Rows() // old blocks are better than a shared one
		return
	}
	c.shared = !affordable
	c.at.Batch = at.Batch
	if c.shared {
		c.buildOne(0, at, floor, meanClassCurvature)
	} else {
		c.buildClasses(at, floor)
	}
	if c.useContrasts && !c.shared {
		sample := *at
		if at.Batch.Rows() == o.Rows {
			sample.Batch = o.Batch(tuning.ContrastRows(o.Rows, o.Classes), 0)
		}
		c.contrasts = findContrasts(o.ClassHessian(&sample), o.Classes)
	}
	for m, contrast := range c.contrasts {
		c.buildOne(o.Classes+m, at, floor, func(p []float64, label int) float64 { return contrastCurvature(contrast, p, label) })
	}

	c.rebuilds++
	if c.batchRows != at.Batch.Rows() {
		c.batchRows, c.rebuilds = at.Batch.Rows(), 0
	}
}

// buildClasses builds every class's estimate. One pass gives all their moments.
func (c *classBlocks[E]) buildClasses(at *objective.Point, floor float64) {
	classes := newClassCurvatures(c.o, at, floor)
	sums := classes.sumColumns(c.rows.allOnes())
	defer sums.release()
	for k := range c.o.Classes {
		if c.o.Err() != nil {
			break
		}
		classes.ofClass(c.at.Margins, k)
		if c.free != nil {
			c.holdWeights(k)
		}
		c.rows.known = func(squares, means []float64) { sums.ofClass(squares, means, k) }
		c.estimate(k).build(&c.at, 0)
	}
	c.rows.known = nil
}

// buildOne builds an estimate from a curvature that depends on all of a row's probabilities.
func (c *classBlocks[E]) buildOne(index int, at *objective.Point, floor float64, curvature func(p []float64, label int) float64) {
	o := c.o
	o.Sweep(at.Batch, func(thread, lo, hi int) {
		probabilities := o.Probabilities(at, thread, lo, hi)
		for i := lo; i < hi; i++ {
			c.at.Margins[i] = max(curvature(probabilities[(i-lo)*o.Stride():][:o.Classes], int(o.Labels[i])), floor)
		}
	})
	c.estimate(index).build(&c.at, 0)
}

// estimate returns one of the estimates, which it makes if that is new.
func (c *classBlocks[E]) estimate(index int) E {
	for len(c.estimates) <= index {
		c.estimates = append(c.estimates, c.estimates[0].clone())
	}
	return c.estimates[index]
}

// buildPasses returns how often a build of every class's block reads a batch.
func (c *classBlocks[E]) buildPasses(batchRows int64) float64 {
	sample := min(1, c.estimates[0].sampleRows(batchRows)/float64(batchRows))
	return 1 + float64(c.o.Classes)*sample + float64(len(c.contrasts))*(1+sample)
}

// affordsEveryClass reports whether a block for each class takes at most a third of what is left
// of the budget. A block costs two rounds, or about ten if the weights are spread.
func (c *classBlocks[E]) affordsEveryClass(batch objective.Batch) bool {
	passes, rounds := c.buildPasses(batch.Rows())*float64(batch.Rows())/float64(c.o.Rows), 2
	if c.o.IsSpread() {
		rounds = 10
	}
	return c.o.Affords(3*passes, int64(3*c.o.Classes*rounds))
}

// ofClass returns the estimate that serves class k.
func (c *classBlocks[E]) ofClass(k int) E {
	if c.shared {
		return c.estimates[0]
	}
	return c.estimates[k]
}

// meanClassCurvature returns the mean of classCurvature over the classes.
func meanClassCurvature(p []float64, label int) float64 {
	var sum float64
	for k := range p {
		sum += classCurvature(k, p, label)
	}
	return sum / float64(len(p))
}

// classCurvature returns a row's curvature in the margin of class k, given its probabilities.
func classCurvature(k int, p []float64, label int) float64 {
	slope := p[k]
	if k == label {
		slope = 1 - slope
	}
	return max(p[k]*(1-p[k]), tuning.MinClassCurvaturePerSlope*slope)
}

// contrastCurvature returns a row's curvature along a contrast. That is the variance of the
// contrast's entries under the row's probabilities.
func contrastCurvature(contrast, p []float64, label int) float64 {
	mean := kernel.Dot(contrast, p)
	var variance float64
	for k, v := range contrast {
		variance += p[k] * (v - mean) * (v - mean)
	}
	slope := contrast[label] - mean
	return max(variance, tuning.MinClassCurvaturePerSlope*slope*slope)
}

// expire has the blocks rebuilt at the next iteration, as if on a new batch.
func (c *classBlocks[E]) expire() { c.batchRows = 0 }

func (c *classBlocks[E]) policy(at *objective.Point) policy {
	batchRows := at.Batch.Rows()
	if batchRows != c.batchRows {
		return rebuildNow
	}
	passesOverBatch := c.estimates[0].passes(batchRows) * tuning.ClassBuildFactor * float64(c.o.Rows) / float64(batchRows)
	return classBlocksPolicy(passesOverBatch, c.buildPasses(batchRows), c.rebuilds)
}
