package precondition

import (
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// classMatrices approximates the multinomial Hessian by a [sampledMatrix] for each class, and leaves out
// how the classes bear on each other. A class's matrix is X'DX with p(1-p) for D.
type classMatrices struct {
	o *objective.Objective
	// The estimates are built on view, whose loss takes the margins of at for its curvatures.
	view *objective.Objective
	at   objective.Point
	rows *curvatures // of all the estimates

	estimates []*sampledMatrix
	// shared tells that the first estimate stands for every class, because the budget had no room for more.
	shared bool
}

func newClassMatrices(o *objective.Objective) *classMatrices {
	view := o.Curvatures()
	first := newSampledMatrix(view, ClassBlockSize(o, tuning.ExplicitBlockBytes))
	first.block.classes = o.Classes
	c := &classMatrices{o: o, view: view, rows: first.diagonal.rows, estimates: []*sampledMatrix{first}}
	c.at.Margins = pages.Make[float64](o.X.Rows())
	return c
}

// build gives each row a curvature of at least floor, and each column a ridge.
func (c *classMatrices) build(at *objective.Point, floor float64, ridge func(j int) float64) {
	o, view := c.o, c.view
	view.L2 = o.L2
	if o.HasUnpenalised() {
		view.L2, view.PenaltyScales = 1, nil
		view.PenaltyFactors = make([]float64, o.Columns())
		for j := range view.PenaltyFactors {
			view.PenaltyFactors[j] = ridge(j)
		}
	}
	affordable := c.affordsEveryClass(at.Batch)
	if !affordable && len(c.estimates) > 1 {
		return // old matrices are better than a shared one
	}
	c.shared = !affordable
	c.at.Batch = at.Batch
	if c.shared {
		c.buildShared(at, floor)
	} else {
		c.buildClasses(at, floor)
	}
}

// buildClasses builds every class's estimate. One pass gives all their moments.
func (c *classMatrices) buildClasses(at *objective.Point, floor float64) {
	classes := newClassCurvatures(c.o, at, floor)
	sums := classes.sumColumns(c.rows.allOnes())
	defer sums.release()
	for k := range c.o.Classes {
		if c.o.Err() != nil {
			break
		}
		classes.ofClass(c.at.Margins, k)
		c.rows.known = func(squares, means []float64) { sums.ofClass(squares, means, k) }
		if k == len(c.estimates) {
			c.estimates = append(c.estimates, c.estimates[0].clone())
		}
		c.estimates[k].build(&c.at, 0)
	}
	c.rows.known = nil
}

// buildShared builds the first estimate from the mean of the classes' curvatures.
func (c *classMatrices) buildShared(at *objective.Point, floor float64) {
	o := c.o
	o.Sweep(at.Batch, func(thread, lo, hi int) {
		probabilities := o.Probabilities(at, thread, lo, hi)
		for i := lo; i < hi; i++ {
			c.at.Margins[i] = max(meanClassCurvature(probabilities[(i-lo)*o.Stride():][:o.Classes], int(o.Labels[i])), floor)
		}
	})
	c.estimates[0].build(&c.at, 0)
}

// buildPasses returns how often a build of every class's block reads a batch.
func (c *classMatrices) buildPasses(batchRows int64) float64 {
	sample := min(1, c.estimates[0].sampleRows(batchRows)/float64(batchRows))
	return 1 + float64(c.o.Classes)*sample
}

// affordsEveryClass reports whether a block for each class takes at most a third of what is left
// of the budget. A block costs two rounds, or about ten if the weights are spread.
func (c *classMatrices) affordsEveryClass(batch objective.Batch) bool {
	passes, rounds := c.buildPasses(batch.Rows())*float64(batch.Rows())/float64(c.o.Rows), 2
	if c.o.IsSpread() {
		rounds = 10
	}
	return c.o.Affords(3*passes, int64(3*c.o.Classes*rounds))
}

// ofClass returns the estimate that serves class k.
func (c *classMatrices) ofClass(k int) *sampledMatrix {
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

func (c *classMatrices) policy(batchRows int64, rebuilds int) policy {
	passesOverBatch := c.estimates[0].passes(batchRows) * tuning.ClassBuildFactor * float64(c.o.Rows) / float64(batchRows)
	return classMatricesPolicy(passesOverBatch, c.buildPasses(batchRows), rebuilds)
}
