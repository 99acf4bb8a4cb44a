package kink

import (
	"math"
	"math/rand/v2"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/replica"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/objective"
)

type ascent struct {
	*Task
	copies     *replica.Set
	norms      []float64 // each row's squared norm, with the intercept's column
	active     []int32   // the rows that are not set aside
	worst      []int32   // those of this turn that were furthest off
	violations []float64 // of the active rows in the last sweep, if the ranks step at once
	prefetches bool
	response   float64 // of the last sweep; see [replica.Set.Sweep]
}

// CanAscend reports whether [Task.Ascend] applies to a problem, and is worth a try. It may take two rounds.
func CanAscend(o *objective.Objective) bool {
	if !o.Loss.HasKink() || o.L1 > 0 || o.L2 == 0 || o.PenaltyScales != nil || o.PenaltyFactors != nil || o.HasBounds() {
		return false
	}
	shortRows := o.TotalOverColumns(kernel.Sum(o.MeanSquares), collective.Sum) <= tuning.AscentMaxRowNorm*o.L2*o.Weight
	if !shortRows || o.Comm.Size() <= tuning.AscentMaxRanks {
		return shortRows
	}
	// Steps at once take several times the rounds that stages do.
	return !o.Comm.SlowLinks() && replica.StepsAtOnce(o)
}

// Ascend is Hsieh, Chang, Lin, Keerthi and Sundararajan's "A Dual Coordinate Descent
// Method for Large-scale Linear SVM", from the task's slopes. A row whose slope is firmly at
// an end of its interval is set aside until the others have converged. Package replica
// divides the steps among the ranks.
//
// It reports whether it reached the tolerance. It gives up once its pace shows that it would
// need more than maxPasses.
func (t *Task) Ascend(random *rand.Rand, maxPasses float64) (converged bool) {
	a := t.newAscent()
	sums := a.copies.Sums()
	var passes float64
	for t.Affords(tuning.AscentWakePasses+5, a.rounds()) {
		a.activateAll()
		a.sweep(random, math.Inf(1))
		fullSum := sums[replica.SumGap]
		gap := fullSum / t.Weight / t.Value(a.copies.Weights())
		if gap < t.Tolerance/2 && t.certify(a.copies.Weights()) {
			return true
		}
		// If the gap keeps shrinking geometrically, its logarithm is in proportion to the passes.
		passes++
		onPace := passes*math.Log(min(gap, t.Tolerance)) > maxPasses*math.Log(gap)
		if passes > tuning.AscentWakePasses && !onPace {
			break
		}
		// Sweep over fewer and fewer rows, until they have gained enough to look at all again.
		goal := fullSum * min(max(1.0/tuning.AscentWakeGain, t.Tolerance/gap/4), 0.5)
		wakeAt := passes + tuning.AscentWakePasses
		for passes < wakeAt && sums[replica.SumGap] > goal && t.Affords(0, a.rounds()) {
			a.sweep(random, sums[replica.MaxViolation]/2)
			passes += max(sums[replica.SumSteps]/float64(t.Rows), tuning.MinSweepPasses(t.Comm.Size()))
		}
	}
	return t.certify(a.copies.Weights())
}

// newAscent begins at the weights that the slopes imply, and At's intercept.
func (t *Task) newAscent() *ascent {
	w, d := t.Vector(), t.Columns()
	defer pages.Release(w)
	kernel.Scale(w, -1/t.L2, t.gradient(w, t.Slopes))
	sumSlopes := -w[d] * t.L2 * t.Weight
	w[d] = t.At.W[d]
	a := &ascent{
		Task:       t,
		copies:     replica.New(t.Objective, 1, t.Slopes, w, sumSlopes),
		norms:      pages.Make[float64](t.X.Rows()),
		prefetches: !t.X.IsDense() && t.X.Stored() > tuning.AscentPrefetchEntries,
	}
	a.response = t.L2 * t.Weight * float64(t.Rows) / a.copies.Trace // as if no slope were to reach an end
	for i := range a.norms {
		indices, values := t.X.Row(i)
		if values == nil {
			a.norms[i] = a.copies.InterceptSquare + float64(len(indices)) // the entries are all 1
		} else {
			a.norms[i] = a.copies.InterceptSquare + kernel.Dot(values, values)
		}
	}
	return a
}

// rounds returns about how many rounds a sweep and a certificate take.
func (a *ascent) rounds() int64 {
	rounds := a.copies.SweepRounds(tuning.AscentTurns, a.response) + 8
	if a.IsSpread() || !a.copies.TakesTurns() {
		rounds += rounds/2 + 20 // for shorter periods, the pool, and the rounds of spread vectors
	}
	return rounds
}

func (a *ascent) activateAll() {
	a.active = a.active[:0]
	for i := range a.X.Rows() {
		if a.weight(i) > 0 {
			a.active = append(a.active, int32(i))
		}
	}
}

// sweep steps on every rank's active rows, and sets aside those whose slack is above maxSlack.
func (a *ascent) sweep(random *rand.Rand, maxSlack float64) {
	rows := a.active
	matrix.Shuffle(a.X, random, rows)
	a.Visit(len(rows))
	a.active = rows[:0]
	if a.copies.TakesTurns() {
		a.copies.Sweep(len(rows), tuning.AscentTurns, 0, func(c *replica.Copy, lo, hi int) { a.turn(c, rows[lo:hi], maxSlack) })
		return
	}
	a.violations = a.violations[:0]
	a.copies.Sweep(len(rows), 0, a.response, func(c *replica.Copy, lo, hi int) { a.steps(c, rows[lo:hi], maxSlack) })
	a.response = a.copies.Sums()[replica.SumResponse]
	a.poolWorst()
}

// steps takes a step on each of some rows, and keeps those active whose slack is at most maxSlack.
func (a *ascent) steps(c *replica.Copy, rows []int32, maxSlack float64) {
	a.worst = a.worst[:0]
	for k, i := range rows {
		if a.prefetches && k+2 < len(rows) {
			a.prefetch(c.W, int(rows[k+1]), int(rows[k+2]))
		}
		slack := a.step(c, int(i))
		if slack <= maxSlack {
			a.active = append(a.active, i)
			if !a.copies.TakesTurns() {
				a.violations = append(a.violations, -slack)
			}
		}
		if -slack > maxSlack/4 {
			a.worst = append(a.worst, i)
		}
	}
	c.Sums[replica.SumSteps] += float64(len(rows))
}

// turn steps on some rows, and then again and again on the few that were furthest off. Those
// are often nearly equal rows, which pass their slopes to each other in many short steps.
func (a *ascent) turn(c *replica.Copy, rows []int32, maxSlack float64) {
	a.steps(c, rows, maxSlack)

	// The repeats must not count in the sweep's gap or its largest violation.
	gap, violation := c.Sums[replica.SumGap], c.Sums[replica.MaxViolation]
	few := len(a.worst) < len(rows)/tuning.AscentFewRows
	extraSteps := 0
	for repeat := 0; few && repeat < tuning.AscentRepeats && extraSteps < len(rows)/2; repeat++ {
		for _, i := range a.worst {
			a.step(c, int(i))
		}
		extraSteps += len(a.worst)
	}
	a.Visit(extraSteps)
	c.Sums[replica.SumGap], c.Sums[replica.MaxViolation] = gap, violation
	c.Sums[replica.SumSteps] += float64(extraSteps)
}

// prefetch asks for the next row's weights, and for the entries of the row after it.
func (a *ascent) prefetch(w []float64, next, after int) {
	indices, values := a.X.Row(after)
	kernel.Prefetch(indices)
	kernel.Prefetch(values)
	indices, _ = a.X.Row(next)
	kernel.PrefetchAt(w, indices)
}

// step gives a row its best slope. It returns the row's slack: how far its margin is from
// any that would move the slope. That is negative if the slope has moved.
func (a *ascent) step(c *replica.Copy, i int) (slack float64) {
	indices, values := a.X.Row(i)
	intercept := &c.W[len(c.W)-1]
	old, weight := a.Slopes[i], a.weight(i)
	r := dot(c.W, indices, values) + *intercept - a.Labels[i]
	if a.Offsets != nil {
		r += a.Offsets[i]
	}
	c.Sums[replica.SumGap] += weight * a.rowGap(i, r, old)

	// The dual gains so much for each unit that the slope goes up, or down. It can go as far
	// as an end of its interval, or as far as 0, where those rates change.
	epsilon := a.epsilon()
	up, down := r-epsilon, -r-epsilon
	lowest, highest := a.interval(i)
	if old < 0 {
		up, highest = r+epsilon, 0
	} else if old > 0 {
		down, lowest = -r+epsilon, 0
	}
	violation, end := up, highest
	if old == highest || old > lowest && down > up {
		violation, end = down, lowest
	}
	if !(violation > 0) {
		return -violation
	}

	unit := weight / (a.L2 * a.Weight) // the weights move by -unit x_i for each unit of slope
	marginPerSlope := unit * a.norms[i]
	next := end
	if violation < marginPerSlope*math.Abs(end-old) {
		next = old + math.Copysign(violation/marginPerSlope, end-old)
		c.Sums[replica.SumResponse] += weight / marginPerSlope
	}
	add(c.W, -unit*(next-old), indices, values)
	*intercept -= unit * (next - old) * a.copies.InterceptSquare
	c.Sums[replica.SumSlopes] += weight * (next - old)
	moved := math.Abs(next - old)
	c.Sums[replica.SumGain] += weight * moved * (violation - marginPerSlope*moved/2)
	a.Slopes[i] = next
	if violation > c.Sums[replica.MaxViolation] {
		c.Sums[replica.MaxViolation] = violation
	}
	return -violation
}

// dot and add are for one row, which is often too short to repay the call of a kernel.
func dot(w []float64, indices []uint32, values []float64) (sum float64) {
	switch {
	case indices == nil:
		return kernel.Dot(w[:len(values)], values)
	case values == nil:
		for _, j := range indices {
			sum += w[j]
		}
	default:
		for k, j := range indices {
			sum += w[j] * values[k]
		}
	}
	return sum
}

func add(w []float64, scale float64, indices []uint32, values []float64) {
	switch {
	case indices == nil:
		kernel.Axpy(w[:len(values)], scale, values, w[:len(values)])
	case values == nil:
		for _, j := range indices {
			w[j] += scale
		}
	default:
		for k, j := range indices {
			w[j] += scale * values[k]
		}
	}
}
