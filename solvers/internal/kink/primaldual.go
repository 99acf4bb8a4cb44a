package kink

import (
	"math"
	"runtime"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/certificate"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/objective"
)

// SuitsPrimalDual reports whether [Task.PrimalDual] applies to a problem. The rows must be sparse, and the slopes bounded.
func SuitsPrimalDual(o *objective.Objective) bool {
	return !o.X.IsDense() && o.Loss.MaxSlope > 0 && certificate.Exists(o)
}

// PrimalDualBytes returns the memory that [Task.PrimalDual] needs for a rank's rows, if all rows and columns are undecided.
func PrimalDualBytes(x *matrix.Matrix) int64 {
	const entryBytes, rowBytes, columnBytes = 12, 165, 245
	return entryBytes*x.Stored() + rowBytes*int64(x.Rows()) + columnBytes*int64(x.Columns())
}

// A primalDual is the state of [Task.PrimalDual] between its epochs.
type primalDual struct {
	saddle
	candidates  []candidate
	rowStates   []rowState
	singles     []single // one for each row, if hasSingles
	hasSingles  bool
	gradient    []float64 // of the slopes, as a mean over the rows
	slots       []uint32  // workspace for [saddle.copyRows]
	own         []int
	hasMostRows bool // the saddle has

	marginSize     float64 // the mean distance of a margin from its label, at the start
	slopeRange     float64
	firstIntercept float64 // at the start of the epoch
	iterations     float64 // in the next epoch
	balance        float64 // the slopes' steps are multiplied by it, and the weights' divided
	caution        float64 // shortens both

	exactSolves int     // so far
	nextExact   int     // the first epoch that may be another
	spent       float64 // the cost of the iterations since the last
}

// These are the most that it costs to build a saddle, to look at all rows, and to prove a gap.
const (
	epochPasses = 24
	epochRounds = 200
)

// PrimalDual is a restarted primal-dual hybrid gradient method, after Applegate et al.'s "Practical Large-Scale Linear
// Programming using Primal-Dual Hybrid Gradient", from the task's weights and slopes. It needs no matrix but the rows.
//
// A linear program takes it thousands of iterations. But soon all rows except those at a kink have settled on a slope, and
// most columns on a weight of zero. So each epoch iterates on a copy of the undecided rows and columns, and then looks at all.
// The epochs grow longer as the copy shrinks.
//
// PrimalDual reports whether it reached the tolerance. It gives up once it has ceased to gain, or once isTooSlow says so.
// That gets the passes so far and the least relative gap, and must tell all ranks alike.
func (t *Task) PrimalDual(isTooSlow func(passes, gap float64) bool) (converged bool) {
	start := t.Passes()
	marginSize := t.meanResidual()
	if !(marginSize > 0) || !t.Affords(epochPasses, epochRounds) {
		return false
	}
	p := t.newPrimalDual(marginSize)
	defer p.release()
	now := p.measureGaps()
	p.recordMoves(0, false)

	gapAtProof, smallest, idle := 1.0, math.Inf(1), 0
	for epoch := 0; t.Affords(epochPasses, epochRounds) && idle < tuning.MaxIdleEpochs; epoch++ {
		if !p.build() {
			break
		}
		gap := now.total() / t.At.Value
		if gap < min(tuning.PolishBelow*t.Tolerance, tuning.PolishAgainBelow*gapAtProof) {
			gapAtProof = gap
			if p.polishAndProve(gap) {
				return true
			}
		} else if gap < gapAtProof/tuning.ReproveAfterFall && gap > 10*t.Tolerance {
			gapAtProof = gap
			t.proveAt()
		}
		if p.exactIsDue(epoch, gap) {
			now, smallest = p.runExactEpoch(now, epoch), math.Inf(1)
			if now.total() < t.Tolerance*t.At.Value && t.proveAt() {
				return true
			}
		} else {
			now = p.runEpoch(now, epoch)
		}

		if p.iterations >= tuning.ShortestIdleEpoch {
			idle++
		}
		if now.total() < tuning.IdleEpochGain*smallest {
			smallest, idle = now.total(), 0
		}
		if !t.Continue() || isTooSlow(t.Passes()-start, min(smallest, now.total())/t.At.Value) {
			break
		}
	}
	return t.proveAt()
}

// meanResidual returns the mean distance of a margin from its label, in a round.
func (t *Task) meanResidual() float64 {
	distance := []float64{0}
	for i, label := range pages.All(t.Labels) {
		distance[0] += t.weight(i) * math.Abs(t.At.Margins[i]-label)
	}
	t.Allreduce(distance, collective.Sum)
	return distance[0] / t.Weight
}

func (t *Task) newPrimalDual(marginSize float64) *primalDual {
	p := &primalDual{saddle: saddle{Task: t}, iterations: tuning.FirstEpoch, caution: 1}
	p.gradient, p.slots = t.Vector(), pages.Make[uint32](t.X.Columns())
	p.rowStates = pages.Make[rowState](len(t.Slopes))
	p.marginSize, p.slopeRange = marginSize, t.Loss.MaxSlope
	p.findCandidates()
	if p.hasSingles {
		p.slopeRange = p.meanSlopeRange()
		p.evaluate()
	}
	p.balance = p.slopeRange / p.marginSize

	// A short first step shows which columns will matter.
	for i, slope := range pages.All(t.Slopes) {
		t.Slopes[i] = p.capped(i).best(p.residual(i)-t.softness()*slope, slope, tuning.FirstSlopeStep*p.balance)
		p.rowStates[i] = rowState{isCopied: true, reach: p.marginSize}
	}
	return p
}

// runEpoch iterates on the saddle, from a point with those gaps, and returns the gaps at the point where it leaves At.
func (p *primalDual) runEpoch(before gaps, epoch int) gaps {
	p.iterate(int(p.iterations))
	p.spent += p.iterations * tuning.SaddleIterationCost(p.shape)
	distances := p.distanceRatio()
	p.store()
	p.evaluate()
	now := p.measureGaps()

	// The first epochs' gaps tell little, as they begin with hardly any weights.
	rise := now.total() / before.total()
	missed := epoch > 1 && rise > tuning.UndoAboveRise && now.outside > now.total()/2
	diverged := !missed && epoch > 1 && !(rise < tuning.DivergentRise)
	if diverged {
		p.caution *= tuning.CautionAfterDivergence
	}
	if missed || diverged {
		if missed {
			p.recordMoves(math.Sqrt(1/rise), true)
		}
		p.undo()
		p.iterations++ // so that even undone epochs come to an end
		return p.measureGaps()
	}
	p.recordMoves(1, false)
	p.iterations = tuning.NextEpoch(p.iterations, rise)
	p.balance *= tuning.BalanceFactor(distances, now.rows/now.rare, epoch)
	return now
}

// exactIsDue reports whether the saddle should be solved by the interior point method, given the estimate of the relative gap.
func (p *primalDual) exactIsDue(epoch int, gap float64) bool {
	if epoch < p.nextExact || p.exactSolves >= tuning.MaxExactSolves || !(gap < tuning.ExactBelow) {
		return false
	}
	order := p.degenerateOrder()
	if order > 0 && tuning.SolvesDegenerateSaddle(p.shape, order, p.spent, gap, p.Tolerance, p.hasSingles) {
		return true
	}
	return p.shape.Order() <= p.largestOrder() && tuning.SolvesSaddleExactly(p.shape, p.iterations, gap, p.Tolerance)
}

// runExactEpoch is runEpoch by the interior point method. The next saddle has the rows and columns that this one lacked.
// Missing columns spoil only the slopes, which the iteration soon mends. If missing rows have spoilt the weights, the epoch is undone.
func (p *primalDual) runExactEpoch(before gaps, epoch int) gaps {
	p.exactSolves, p.spent = p.exactSolves+1, 0
	order := p.degenerateOrder()
	if order > 0 {
		p.widen()
	} else if p.hasSingles {
		p.copyChosen(p.chooseColumns(tuning.SpareColumns, true))
	}
	solved := p.Err() == nil && p.solveExactly(before.total()/p.At.Value, order)
	if p.shape.Order() > tuning.MaxBlock {
		runtime.GC() // so that the next try's matrices take the place of these
	}
	if !solved {
		return before
	}
	p.store()
	p.evaluate()
	now := p.measureGaps()
	p.recordMisses()
	if now.rows < before.rows/tuning.ExactGain || now.total() < before.total() {
		p.recordMoves(0, false)
		p.nextExact = epoch + tuning.EpochsAfterExact
		p.iterations = min(p.iterations, tuning.EpochAfterExact)
		p.balance *= tuning.BalanceAfterExact
		return now
	}
	p.undo()
	return p.measureGaps()
}

// undo goes back to the start of the epoch.
func (p *primalDual) undo() {
	for k, i := range p.rows {
		p.Slopes[i] = p.slopes[k].start
	}
	for _, w := range p.weights {
		p.At.W[p.columns[w.slot]] = w.start
	}
	p.At.W[p.Columns()] = p.firstIntercept
	p.evaluate()
}

// build makes the saddle of the undecided rows and columns. It reports whether it could.
func (p *primalDual) build() bool {
	defer p.Comm.SetPurpose(p.Comm.SetPurpose(collective.Preconditioner))
	p.chooseRows(float64(p.Rows) / p.iterations)
	chosen := p.chooseColumns(tuning.SpareColumns, false)
	if !p.copyChosen(chosen) {
		return false
	}
	turns, lanczosSteps := tuning.SaddleEffort(p.iterations)
	p.equilibrate(turns, func(slot int) float64 { return tuning.SaddleLeastRows * chosen[slot].spread * chosen[slot].spread })
	for k := range p.weights {
		p.weights[k].gradient -= p.weights[k].mean * p.intercept.gradient
	}
	step := p.caution * tuning.SaddleStep(lanczosSteps) / p.norm(lanczosSteps)
	p.scaleSteps(step*p.balance, step/p.balance)
	return step > 0 && p.balance > 0 && p.balance < math.MaxFloat64
}

// copyChosen copies the chosen rows and columns, and starts their variables. It reports whether it could.
func (p *primalDual) copyChosen(chosen []*candidate) bool {
	p.copyRows(p.own, p.slots)
	if p.Err() != nil {
		return false
	}
	p.setSlopes()
	p.setWeights(chosen)
	return true
}

// setSlopes starts the saddle's slopes at the task's.
func (p *primalDual) setSlopes() {
	p.slopes = resized(p.slopes, len(p.rows))
	for k, row := range pages.All(p.rows) {
		i := int(row)
		p.slopes[k] = slopeVariable{
			variable: variable{start: p.Slopes[i], latest: p.Slopes[i], step: 1},
			corner:   p.capped(i), weight: p.relativeWeight(i), residual: p.residual(i),
		}
	}
}

// setWeights starts the saddle's weights at the task's.
func (p *primalDual) setWeights(chosen []*candidate) {
	rows := float64(p.Rows)
	p.weights = resized(p.weights, len(chosen))
	for slot, c := range chosen {
		w, term := p.At.W[c.column], p.term(c.column)
		term.Ridge, term.Abs = rows*term.Ridge, penalty.Abs(rows)*term.Abs
		p.weights[slot] = weightVariable{variable: variable{start: w, latest: w}, Term: term, slot: slot, gradient: rows * p.gradient[c.column]}
	}
	p.firstIntercept = p.At.W[p.Columns()]
	p.intercept = weightVariable{gradient: rows * p.gradient[p.Columns()]}
}

func (t *Task) term(j int) penalty.Term {
	lower, upper := t.Bounds(j)
	return penalty.Term{Ridge: t.Ridge(j), Abs: penalty.Abs(t.Lasso(j)), Interval: penalty.Interval{Lower: lower, Upper: upper}}
}

func (p *primalDual) release() {
	p.saddle.release()
	pages.Release(p.rowStates)
	pages.Release(p.singles)
	pages.Release(p.candidates)
	pages.Release(p.gradient)
	pages.Release(p.slots)
}
