package certificate

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/objective"
)

// oneMargin is the prover for every loss but the multinomial. It zeroes the mean of the dual
// variables with one q for all rows. That moves u'_j by q mean(c x_j), which the
// Cauchy-Schwarz inequality bounds without a pass.
type oneMargin struct{}

func (oneMargin) singular() bool { return false }

// proveWithoutRound is prove where [QuickIsProof]. It relies on the loss's largest curvature.
func proveWithoutRound(o *objective.Objective, p *objective.Point, g []float64, lossGap float64) float64 {
	meanDual := math.Abs(g[o.Columns()])
	if meanDual == 0 {
		return addPenaltyGap(o, p, g, lossGap, 0)
	}
	q := meanDual / p.Curvature
	if !(q <= o.Loss.Reach/2) {
		return math.Inf(1)
	}
	radius := q * math.Sqrt(p.Curvature*o.Loss.MaxCurvature)
	return addPenaltyGap(o, p, g, addCorrection(lossGap, q*math.Sqrt(p.Curvature)), radius)
}

// prove measures the rows' curvatures if it cannot bound them. With a piecewise loss, q acts
// only on the rows that are far enough from the end of their piece.
func (oneMargin) prove(o *objective.Objective, p *objective.Point, g []float64, lossGap float64) float64 {
	meanDual := math.Abs(g[o.Columns()])
	if QuickIsProof(o) || meanDual == 0 {
		return proveWithoutRound(o, p, g, lossGap)
	}
	largestQ := o.Loss.Reach / 2
	if o.Loss.Room != nil {
		largestQ = 4 * meanDual / p.Curvature
	}
	curvature, meanSquare := curvatureOfMovableRows(o, p, largestQ)
	if p.Curvature == 0 && meanDual <= objective.Rounding*o.Loss.MaxSlope {
		// All rows are on straight pieces, and their weighted slopes cancel but for rounding.
		return addPenaltyGap(o, p, g, lossGap, 0)
	}
	q := meanDual / curvature
	if !(q <= largestQ && curvature > 0) {
		return math.Inf(1)
	}
	return addPenaltyGap(o, p, g, addCorrection(lossGap, q*math.Sqrt(curvature)), q*math.Sqrt(meanSquare))
}

// curvatureOfMovableRows returns the mean and the mean square of the rows' curvatures, in a round.
// A row whose margin has no room to move by q counts as having none.
func curvatureOfMovableRows(o *objective.Objective, p *objective.Point, q float64) (mean, meanSquare float64) {
	const stride = 16 // keeps the threads off each other's cache lines
	sums := make([]float64, stride*o.Threads)
	o.Sweep(p.Batch, func(thread, lo, hi int) {
		_, curvatures := o.Derivatives(p, thread, lo, hi)
		if o.Loss.Room == nil && o.Weights == nil {
			sums[stride*thread] += kernel.Sum(curvatures)
			sums[stride*thread+1] += kernel.Dot(curvatures, curvatures)
			return
		}
		for k, c := range curvatures {
			i := lo + k
			movable := c > 0 && (o.Loss.Room == nil || q <= o.Loss.Reach/2*o.Loss.Room(p.Margins[i], o.Labels[i]))
			if !movable {
				continue
			}
			square := c * c
			if o.Weights != nil {
				square /= o.Weights[i] // c includes the weight, which must count only once
			}
			sums[stride*thread] += c
			sums[stride*thread+1] += square
		}
	})
	for at := stride; at < len(sums); at += stride {
		kernel.AddFloat64(sums[:2], sums[:2], sums[at:][:2])
	}
	o.Allreduce(sums[:2], collective.Sum)
	return sums[0] / o.Weight, sums[1] / o.Weight
}

// sharpen takes for q the exact Newton step on the intercept and a block of the heaviest
// columns, which leaves those with no residual at all. It takes four to six rounds and an exact
// Hessian of the block.
func (m oneMargin) sharpen(o *objective.Objective, p *objective.Point, _ float64) float64 {
	if !(p.Curvature > 1e-50) {
		return math.Inf(1)
	}
	newton := precondition.NewExactBlock(o)
	newton.Update(p, func(j int) bool { return o.L1 == 0 || p.W[j] != 0 && !BelongsAtZero(o, p, j) })
	block, exact := newton.Block()
	l1Slopes := o.Vector()
	for _, j := range block {
		l1Slopes[j] = penalty.Abs(o.Lasso(j)).Slope(p.W[j])
	}

	// Further steps remove what rounding has left of the first. What none of them removes is no
	// rounding error: the block is singular, and no dual variables can balance its L1 slopes.
	noise, g := slopeNoise(o, p, false), slices.Clone(p.Gradient)
	residual, step, curved, total := o.Vector(), o.Vector(), o.Vector(), o.Vector()
	kernel.AddFloat64(residual, g, l1Slopes)
	var lossGap float64
	isSolved := false
	for try := 0; try == 0 || exact && !isSolved && try < tuning.SharpenSteps; try++ {
		newton.SolveBlock(step, residual)
		if o.Curve(curved, p, step, o.Loss.Reach/float64(int(4)<<try)) {
			return math.Inf(1)
		}
		lossGap = addCorrection(lossGap, math.Sqrt(math.Abs(o.Dot(step, curved))))
		kernel.Axpy(g, -1, curved, g)
		kernel.AddFloat64(total, total, step)
		kernel.AddFloat64(residual, g, l1Slopes)
		isSolved = exact && isRoundingError(o, residual, block, noise)
	}
	if isSolved {
		// Pay twice the size of one more step, and count the block as solved.
		newton.SolveBlock(step, residual)
		lossGap = addCorrection(lossGap, 2*math.Sqrt(math.Abs(o.Dot(step, residual))))
		for _, j := range block {
			g[j] = -l1Slopes[j]
		}
		g[len(g)-1] = 0
	}
	// The steps move only the dual variables, so the ridge's part of the Hessian is taken back.
	for _, j := range block {
		g[j] += o.Ridge(j) * total[j]
	}
	return m.prove(o, p, g, lossGap)
}

// isRoundingError reports whether the slopes of the intercept and of a block's columns are within
// their noise, which is given for a mean square of 1. It takes a round if the weights are spread.
func isRoundingError(o *objective.Objective, slopes []float64, block []int, noise float64) bool {
	var beyond float64
	for _, j := range block {
		if !(math.Abs(slopes[j]) <= noise*math.Sqrt(o.MeanSquares[j])) {
			beyond++
		}
	}
	return o.TotalOverColumns(beyond, collective.Sum) == 0 && math.Abs(slopes[len(slopes)-1]) <= noise
}

// dropSeparated goes by the rows' slopes. Far out, a logistic loss equals the size of its
// slope, and so does the loss of a count of 0.
func (oneMargin) dropSeparated(o *objective.Objective, dst, p *objective.Point, limit float64) {
	tinySlope := limit / 4 * o.Weight / float64(o.Rows)
	o.Sweep(p.Batch, func(thread, lo, hi int) {
		slopes, _ := o.Derivatives(p, thread, lo, hi)
		for k, slope := range slopes {
			i := lo + k
			dst.Margins[i] = p.Margins[i]
			if math.Abs(slope) < tinySlope && canBeSeparated(&o.Loss, o.Labels[i]) {
				dst.Margins[i] = math.Copysign(farMargin, o.Labels[i]-0.5)
			}
		}
	})
}

func (oneMargin) dropMoved(o *objective.Objective, dst, p *objective.Point) {
	for i, margin := range pages.All(p.Margins) {
		if math.Abs(dst.Margins[i]-margin) > o.Loss.Reach/4 && canBeSeparated(&o.Loss, o.Labels[i]) {
			margin = math.Copysign(farMargin, o.Labels[i]-0.5)
		}
		dst.Margins[i] = margin
	}
}

// canBeSeparated reports whether a row's loss falls toward 0 as its margin moves far out.
func canBeSeparated(l *loss.Loss, label float64) bool {
	return l.Classifies || label == 0 && l.Link != loss.Identity || label == 1 && l.Link == loss.Logit
}
