package kink

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// An interior is the state of the interior point method.
type interior struct {
	*Task
	rowRamps []ramp // perRow for each row in turn
	perRow   int
	// weightRamps has two ramps for each of the lassoColumns, which are those with an L1 penalty.
	weightRamps  []ramp
	lassoColumns []int
	walls        []wall
	cones        cones
	w            []float64
	product      float64 // the mean of each slack times its multiplier, as in a row

	newton
	system     system
	isFactored bool
	// triedEarly is the gap at the last try to finish early.
	triedEarly float64
	// The slopes of the loss have lossGradient. The other terms of F have pulls, after a step that leaves the weights as they are.
	lossGradient, pulls []float64
	// shifts has how far each row's slope moves in a step that leaves its margin as it is.
	// drifts has how far each margin is from its ramps', for a system that drifts.
	shifts, drifts []float64
}

// InteriorShape returns what the cost of [Task.Interior] depends on.
func InteriorShape(o *objective.Objective) tuning.InteriorShape {
	return tuning.InteriorShape{Rows: o.Rows, Stored: o.Stored, Columns: o.AllColumns(), Dense: o.X.IsDense(), Radials: radialCount(o)}
}

// InteriorBytes returns the memory that [Task.Interior] needs on a rank of so many rows. Each thread sums a matrix of its own.
func InteriorBytes(rows int, shape tuning.InteriorShape, threads int) int64 {
	const rowBytes = 210
	order := int64(shape.Order())
	if shape.SolvesByRows() {
		threads = 1
	}
	return rowBytes*int64(rows) + 4*order*order*int64(2*threads+3)
}

// Interior is Mehrotra's predictor-corrector method, as in Ferris and Munson's
// "Interior-Point Methods for Massive Support Vector Machines". Each iteration factors
// one matrix, of the columns or of the rows. The number of iterations hardly depends on the penalty.
// Interior reports whether it reached the tolerance.
func (t *Task) Interior() (converged bool) {
	t.dropSeparatingStart()
	shape := t.Shape()
	if !shape.SolvesByRows() {
		return t.followPath(newColumnSystem)
	}
	// The rows' products lose the small columns if others are huge. The columns' matrix does not mind that.
	start := slices.Clone(t.At.W)
	converged = t.followPath(newRowSystem)
	if converged || shape.Columns > tuning.MaxBlock || !t.Affords(tuning.HandOverPasses, tuning.HandOverRounds) {
		return converged
	}
	byRows, valueByRows := slices.Clone(t.At.W), t.At.Value
	copy(t.At.W, start)
	t.Evaluate(t.At)
	converged = t.followPath(newColumnSystem)
	if !converged && valueByRows < t.At.Value {
		copy(t.At.W, byRows)
		t.Evaluate(t.At)
	}
	return converged
}

// dropSeparatingStart clears the weights if F is little but a tiny L1 penalty there, as at a checkpoint that fits
// every row. F then says nothing of how far the weights have to go, and the steps jam.
func (t *Task) dropSeparatingStart() {
	if t.guide == nil && t.Loss.HasKink() && t.L1+t.GroupL1 > 0 && t.At.Value < tuning.SeparatingStart*t.AtZero {
		clear(t.At.W[:t.Columns()])
		t.Confine(t.At.W)
		t.Evaluate(t.At)
	}
}

// followPath is the method, from At, with one way to solve Newton's system.
func (t *Task) followPath(newSystem func(*interior) system) (converged bool) {
	const maxIterations = 200
	product := 2 * t.At.Value // of every slack and its multiplier, at the start
	if t.isSquared() {
		product = max(product, tuning.InteriorLeastStart*t.AtZero)
	}
	if t.guide != nil {
		product *= tuning.GuidedProduct(t.guide.gap)
	} else if t.mayJam() {
		product = tuning.InteriorStart * t.At.Value
	}
	p := t.newInterior(product)
	if t.guide != nil {
		p.followGuide(product)
	}
	p.system = newSystem(p)
	gap := p.sum((*ramp).gap) + p.cones.gapAfter(0)
	productsPerRow := gap / product
	for iteration := 0; iteration < maxIterations && t.Affords(interiorPasses, interiorRounds); iteration++ {
		p.product = gap / productsPerRow
		p.factor()
		var length float64
		gap, length = p.advance(gap)
		if !(length > 1e-8) {
			break
		}

		value := p.value()
		if t.IsPenalised() && value <= tuning.MaxMarginRounding*t.AtZero && p.interceptFits() {
			return true
		}
		wanted := max(t.Tolerance*value, 2*p.cones.leastGap())
		if t.guide != nil {
			if p.finishesEarly(wanted) {
				return true
			}
			gap = p.sum((*ramp).gap)
		}
		mayBeExact := !t.IsPenalised() && value <= tuning.MaxMarginRounding*t.AtZero
		if gap >= wanted/2 && !mayBeExact {
			continue
		}
		// From here on, only rounding errors and weights that should be zero keep the certificate from following.
		isClosed := gap < wanted/1e3 || mayBeExact
		if p.certify(true) || isClosed && p.isWithinRounding() {
			return true
		}
		if gap < max(wanted/1e6, p.cones.leastGap()) || value < 0x1p-70*t.AtZero {
			break
		}
		// A tiny L1 penalty would not tell which weights are zero until the gap were tinier still.
		if (isClosed || p.lassoIsTiny(value)) && t.HoldsWeights() && p.certify(false) {
			return true
		}
	}
	if p.certify(true) {
		return true
	}
	// If neither point has a proof, the next method starts from the one with exact zeros.
	return t.HoldsWeights() && t.Affords(2*certifyPasses, 2*certifyRounds) && (p.certify(false) || p.certify(true))
}

// mayJam reports whether the weights or the slopes have so far to go from a cold start that the usual steps could jam.
func (t *Task) mayJam() bool {
	isLopsided := t.Loss.Quantile > 0 && min(t.Loss.Quantile, 1-t.Loss.Quantile) < tuning.LopsidedQuantile
	return t.guide == nil && !t.isSquared() && (t.HasBounds() || isLopsided || t.HasWeakPenalty())
}

// These are the most that an iteration with a direct solve and a certificate cost, and that the certificate costs alone.
const (
	interiorPasses = 15
	interiorRounds = 72
	certifyPasses  = 5
	certifyRounds  = 24
)

// advance takes a step from a point of that gap. It returns the new gap, and the share of Newton's step that it took.
func (p *interior) advance(gap float64) (newGap, length float64) {
	length = p.findStep(gap)
	if !(length > 1e-8) {
		return gap, 0
	}
	if p.guide != nil && length < tuning.OverstepBelow {
		longer := p.overstepLength()
		if longer > length {
			return p.overstep(longer), longer
		}
	}
	return p.take(length), length
}

// findStep sets a step from a point of that gap, and returns how much of it to take.
func (p *interior) findStep(gap float64) (length float64) {
	// The predictor aims at products of 0. How near it gets sets the corrector's aim.
	p.aim(0)
	p.isPredictor = true
	left := p.gapAfter(p.solve()) / gap
	p.isPredictor = false
	p.aim(max(tuning.InteriorAim(left, p.mayJam()), p.leastAim(gap)) * p.product)
	length = tuning.InteriorStepShare(left) * p.solve()
	if p.gapAfter(length) < gap {
		return length
	}
	// The predictor was so far off that its second-order terms mislead. Do without them.
	p.dropStep()
	p.aim(tuning.InteriorPlainAim * p.product)
	return tuning.InteriorStepShare(1) * p.solve()
}

// dropStep clears the ramps' steps and aims, in a round.
func (p *interior) dropStep() {
	p.sum(func(r *ramp) float64 {
		*r = r.after(0)
		return 0
	})
	p.cones.take(0)
}

// gapAfter returns the sum of the products after so much of the step, in a round.
func (p *interior) gapAfter(length float64) float64 {
	return p.cones.gapAfter(length) + p.sum(func(r *ramp) float64 {
		next := r.after(length)
		return next.gap()
	})
}

// take takes so much of the step, and returns the sum of the products. It takes two rounds.
func (p *interior) take(length float64) (gap float64) {
	kernel.Axpy(p.w, length, p.step, p.w)
	kernel.Axpy(p.Slopes, length, p.slopeSteps, p.Slopes)
	p.ShareNews()
	gap = p.cones.take(length) + p.sum(func(r *ramp) float64 {
		*r = r.after(length)
		return r.gap()
	})
	// Under a tiny L1 penalty the first slacks dwarf the weights, and so would their rounding errors.
	for k := range p.weightRamps {
		r := &p.weightRamps[k]
		r.follow(r.sign * p.w[p.lassoColumns[k/2]])
	}
	if p.Loss.Quantile > 0 {
		return gap
	}
	// Near an end at 0, the ramps have more of a slope's digits than the sum of its steps has.
	p.eachRow(func(_, i int, ramps []ramp) {
		var slope, size float64
		for k := range ramps {
			slope, size = slope+ramps[k].slope(), size+ramps[k].share
		}
		if size < 0x1p-20 {
			p.Slopes[i] = slope
		}
	})
	return gap
}

// value returns F as the ramps have it, in a round, or two if the problem is spread.
func (p *interior) value() float64 {
	var ridge float64
	for j, w := range p.w[:p.Columns()] {
		ridge += p.Ridge(j) * w * w / 2
	}
	return p.rampsValue() + p.cones.value() + p.TotalOverColumns(ridge, collective.Sum)
}

func (t *Task) newInterior(product float64) *interior {
	n, d := t.X.Rows(), t.Columns()
	p := &interior{Task: t, perRow: 2, w: slices.Clone(t.At.W)}
	p.ridges = make([]float64, d)
	for _, vector := range []*[]float64{&p.gradient, &p.step, &p.lossGradient, &p.pulls} {
		*vector = t.Vector()
	}
	for _, perRow := range []*[]float64{&p.curvatures, &p.targets, &p.slopeSteps, &p.shifts, &p.drifts} {
		*perRow = pages.Make[float64](n)
	}

	if t.Loss.Classifies || t.Loss.Quantile > 0 {
		p.perRow = 1
	}
	p.rowRamps = pages.Make[ramp](n * p.perRow)
	for k := range p.rowRamps {
		i := k / p.perRow
		sign := float64(1 - 2*(k%2))
		if t.Loss.Classifies {
			sign = -t.Labels[i]
		} else if p.perRow == 1 {
			sign = 1
		}
		excess := sign*(t.At.Margins[i]-t.Labels[i]) - t.corner(i).epsilon
		if t.isRounded() {
			p.rowRamps[k] = newRoundedRamp(sign, excess, t.softness(), t.Loss.MaxSlope, product)
		} else {
			p.rowRamps[k] = newRamp(sign, excess, t.softness(), product)
		}
	}
	clear(p.Slopes)
	p.sumEachRow(p.Slopes, -p.Loss.Quantile, (*ramp).slope)
	for j, w := range p.w[:d] {
		if t.Lasso(j) > 0 {
			scaled := product * p.scale(j)
			p.weightRamps = append(p.weightRamps, newRamp(1, w, 0, scaled), newRamp(-1, -w, 0, scaled))
			p.lassoColumns = append(p.lassoColumns, j)
		}
	}
	p.buildWalls(product)
	p.cones = newCones(t.Objective, p.w, product)
	return p
}

// scale makes a weight's products count for as much in the gap as a row's do, unless a guide holds that it is zero.
func (p *interior) scale(j int) float64 {
	scale := 1 / (float64(p.Rows) * p.Lasso(j))
	if p.guide != nil && p.guide.weights[j] == 0 {
		return tuning.IdleEmphasis * scale
	}
	return scale
}

// eachRow visits the rows of positive weight with their ramps, from several threads.
func (p *interior) eachRow(visit func(thread, i int, ramps []ramp)) {
	p.Sweep(p.All(), func(thread, lo, hi int) {
		for i := lo; i < hi; i++ {
			if p.weight(i) > 0 {
				visit(thread, i, p.rowRamps[i*p.perRow:][:p.perRow])
			}
		}
	})
}

// aim makes the next step aim at the given product of each slack and its multiplier.
func (p *interior) aim(product float64) {
	p.eachRow(func(_, _ int, ramps []ramp) {
		for k := range ramps {
			ramps[k].aim(product)
		}
	})
	for k := range p.weightRamps {
		p.weightRamps[k].aim(product * p.scale(p.lassoColumns[k/2]))
	}
	for k := range p.walls {
		p.walls[k].aim(product / (float64(p.Rows) * p.walls[k].steepness))
	}
	p.cones.aim(product)
}

// sumEachRow sets each row's entry of dst to start plus a sum over its ramps.
func (p *interior) sumEachRow(dst []float64, start float64, term func(*ramp) float64) {
	p.eachRow(func(_, i int, ramps []ramp) {
		dst[i] = start
		for k := range ramps {
			dst[i] += term(&ramps[k])
		}
	})
}

// sum adds up a term of all ramps, weighted as they are in F, in a round.
func (p *interior) sum(term func(*ramp) float64) float64 { return p.sumApart(term, term) }

// rampsValue returns F without the ridge, in a round. A quantile loss is one ramp less q (z - y).
func (p *interior) rampsValue() float64 {
	q := p.Loss.Quantile
	return p.sumApart(func(r *ramp) float64 { return r.value() - q*(r.over-r.under) }, (*ramp).value)
}

// sumApart is sum with another term for the rows' ramps.
func (p *interior) sumApart(rowTerm, term func(*ramp) float64) float64 {
	sums := make([]float64, threadStride*p.Threads)
	p.eachRow(func(thread, i int, ramps []ramp) {
		for k := range ramps {
			sums[threadStride*thread] += p.weight(i) * rowTerm(&ramps[k])
		}
	})
	totals := []float64{kernel.Sum(sums) / p.Weight, 0}
	for k := range p.weightRamps {
		totals[1] += p.Lasso(p.lassoColumns[k/2]) * term(&p.weightRamps[k])
	}
	for k := range p.walls {
		totals[1] += p.walls[k].steepness * term(&p.walls[k].ramp)
	}
	if !p.IsSpread() && p.Comm.Rank() > 0 {
		totals[1] = 0 // every rank has those, and they must count once
	}
	p.Allreduce(totals, collective.Sum)
	return totals[0] + totals[1]
}

// factor sets the ridges and the curvatures, and has the system factor them.
func (p *interior) factor() {
	defer p.Comm.SetPurpose(p.Comm.SetPurpose(collective.Preconditioner))
	for j := range p.ridges {
		p.ridges[j] = p.Ridge(j)
	}
	for k, j := range p.lassoColumns {
		p.ridges[j] += p.Lasso(j) * (p.weightRamps[2*k].curvature() + p.weightRamps[2*k+1].curvature())
	}
	for _, wall := range p.walls {
		p.ridges[wall.column] += wall.steepness * wall.curvature()
	}
	p.radials = p.cones.addCurvatures(p.ridges)
	p.sumEachRow(p.curvatures, 0, (*ramp).curvature)
	p.system.factor()
	p.isFactored = true
	p.meanRow(p.lossGradient, p.Slopes)
	if p.system.drifts() {
		p.measureDrifts(p.drifts, p.w)
	}
}

// positiveRidge returns a column's ridge. An unpenalised one, unless it is empty, gets one for this step alone.
func (p *interior) positiveRidge(j int) float64 {
	if p.ridges[j] > 0 {
		return p.ridges[j]
	}
	return p.marginRidge(j, tuning.InteriorFreeRidge*max(p.product, tuning.InteriorLeastProduct*p.AtZero))
}

// marginRidge returns the curvature that an L1 penalty has at that product, if the column's weight makes a whole margin.
func (p *interior) marginRidge(j int, product float64) float64 {
	squaredMargin := p.AtZero // about
	if !p.isSquared() {
		squaredMargin *= p.AtZero / (p.Loss.MaxSlope * p.Loss.MaxSlope)
	}
	return product * p.MeanSquares[j] / squaredMargin / float64(p.Rows)
}

// measureDrifts sets dst to how far the margins at w are from the ramps'.
func (p *interior) measureDrifts(dst, w []float64) {
	p.margins(dst, w)
	p.eachRow(func(_, i int, ramps []ramp) {
		if p.Offsets != nil {
			dst[i] += p.Offsets[i]
		}
		dst[i] = dst[i] - p.Labels[i] - ramps[0].sign*(ramps[0].excess()+p.corner(i).epsilon)
	})
}

// solve finds the Newton step toward the ramps' aims. It returns the largest share of it, up to 1, that keeps
// every slack and multiplier positive, or 0 if the step is not finite.
func (p *interior) solve() float64 {
	p.eachRow(func(_, i int, ramps []ramp) {
		p.shifts[i] = 0
		for k := range ramps {
			p.shifts[i] += ramps[k].shift()
		}
		p.targets[i] = p.shifts[i]/p.curvatures[i] + p.drifts[i]
	})
	for j, w := range p.w[:p.Columns()] {
		p.pulls[j] = p.Ridge(j) * w
	}
	for k := range p.weightRamps {
		j := p.lassoColumns[k/2]
		p.pulls[j] += p.Lasso(j) * p.weightRamps[k].aimedSlope()
	}
	for _, wall := range p.walls {
		p.pulls[wall.column] += wall.steepness * wall.aimedSlope()
	}
	p.cones.addPulls(p.pulls)
	kernel.AddFloat64(p.gradient, p.lossGradient, p.pulls)
	p.system.solve()

	rates := make([]float64, threadStride*p.Threads) // at which the step nears a boundary
	p.eachRow(func(thread, i int, ramps []ramp) {
		move := (p.slopeSteps[i] - p.shifts[i]) / p.curvatures[i]
		for k := range ramps {
			rates[threadStride*thread] = max(rates[threadStride*thread], ramps[k].setStep(move))
		}
	})
	for k := range p.weightRamps {
		rates[0] = max(rates[0], p.weightRamps[k].setStep(p.step[p.lassoColumns[k/2]]))
	}
	for k := range p.walls {
		rates[0] = max(rates[0], p.walls[k].setStep(p.step[p.walls[k].column]))
	}
	fastest := []float64{max(slices.Max(rates), p.cones.setStep(p.step))}
	if !(fastest[0]+math.Abs(kernel.Sum(p.step)) < math.MaxFloat64) {
		fastest[0] = math.Inf(1)
	}
	p.Allreduce(fastest, collective.Max)
	return 1 / max(fastest[0], 1)
}
