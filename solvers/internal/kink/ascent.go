package kink

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/objective"
)

// CanAscend reports whether [Task.Ascend] applies to a problem. Every column must have a ridge, and nothing else.
func CanAscend(o *objective.Objective) bool {
	return o.Loss.HasKink() && o.L2 > 0 && !o.HoldsWeights() && !o.HasUnpenalised()
}

// AscentBytes returns the memory that [Task.Ascend] needs for a rank's rows, if all are undecided.
func AscentBytes(x *matrix.Matrix) int64 {
	const entryBytes, rowBytes = 8, 240
	return entryBytes*x.Stored() + rowBytes*int64(x.Rows())
}

// Ascend is dual coordinate ascent on the rows that are undecided, from the task's weights and slopes.
//
// In Hsieh, Chang, Lin, Keerthi and Sundararajan's "A Dual Coordinate Descent Method for Large-scale
// Linear SVM", the weights are those that the slopes imply. Frequent columns then make every step short,
// and make the steps of two threads collide. Here the weights only follow the slopes, and the more frequent
// a column is, the more slowly. See [workingSet].
//
// Each iteration sweeps a working set for a while, and then looks at all rows. Ascend reports whether it
// reached the tolerance. It gives up once its pace shows that it would need more than maxPasses.
func (t *Task) Ascend(maxPasses float64) (converged bool) {
	start := t.Passes()
	gradient := t.Vector()
	t.slopesGradient(gradient, t.At.W, t.Slopes)
	now := t.survey(gradient, 0)
	set := &workingSet{Task: t}
	defer set.release()

	firstValue, smallestGap := t.At.Value, math.Inf(1)
	for rebuild := true; t.Affords(ascentCheckPasses+4, ascentCheckRounds+8*sweepRounds); {
		if rebuild {
			set.build(now, gradient)
		}
		if t.Err() != nil {
			return false
		}
		wanted := t.Tolerance * t.At.Value
		met := set.run(now, 0.75*wanted)
		set.store(gradient)
		t.Evaluate(t.At)
		if !(t.At.Value < tuning.AscentDivergence*firstValue) {
			return false
		}

		now = t.survey(gradient, set.drift)
		if !t.Intercept {
			converged = t.raiseLower(t.At.Value - now.gap - now.weightsGap)
		} else if now.gap+now.weightsGap < wanted {
			converged = t.proveAt()
		}
		if converged {
			return true
		}
		// The columns' part of the gap is a square, and so falls twice as fast as the rows' does.
		smallestGap = min(smallestGap, now.gap/t.At.Value+math.Sqrt(now.weightsGap/t.At.Value*t.Tolerance))
		if !tuning.AscentIsOnPace(t.Passes()-start, maxPasses, smallestGap, t.Tolerance) || !t.Continue() {
			break
		}
		rebuild = set.review(now, met)
	}
	return t.proveAt()
}

// These are the most that it costs to build a working set, to look at all rows, and to prove a gap.
const (
	ascentCheckPasses = 5
	ascentCheckRounds = 32
)

// A survey is what all ranks know about all rows, at the task's weights and slopes.
type survey struct {
	// gap is the rows' part of the duality gap, and weightsGap the columns' part.
	gap, weightsGap float64
	// violation is the root mean square by which the margins are off, where they are.
	violation float64
	// The undecided rows are those whose slack is below band.
	band, undecided float64
}

// survey takes the slopes' gradient at At, which must be evaluated, and how far the margins moved in the last sweep.
// It takes a round, or two if the problem is spread.
func (t *Task) survey(gradient []float64, drift float64) (s survey) {
	const gap, squares, violated, fields = 0, 1, 2, 3
	sums := make([]float64, fields+histogramBins)
	t.SumStripsInto(sums, len(t.Slopes), func(sums []float64, lo, hi int) {
		slacks := histogram(sums[fields:])
		for i := lo; i < hi; i++ {
			if t.weight(i) == 0 {
				continue
			}
			c, r := t.corner(i), t.At.Margins[i]-t.Labels[i]
			sums[gap] += t.weight(i) * c.gap(r, t.Slopes[i])
			violation := c.violation(r, t.Slopes[i])
			if violation >= 0 {
				sums[squares] += violation * violation
				sums[violated]++
			} else {
				slacks.add(-violation)
			}
		}
	})
	t.Allreduce(sums, collective.Sum)
	s.gap = sums[gap] / t.Weight
	s.violation = math.Sqrt(sums[squares] / max(sums[violated], 1))
	s.band, s.undecided = chooseBand(sums[fields:], sums[violated], tuning.AscentBand(s.violation, drift))

	s.weightsGap = t.TotalOverColumns(t.SumStrips(t.Columns(), func(lo, hi int) (sum float64) {
		for j := lo; j < hi; j++ {
			sum += gradient[j] * gradient[j] / t.Ridge(j)
		}
		return sum / 2
	}), collective.Sum)
	return s
}

// chooseBand returns a slack that the margins are unlikely to use up, and how many rows have less.
// It takes in a few more rows than it must, because a working set then lasts longer.
func chooseBand(slacks histogram, violated, least float64) (band, rows float64) {
	needed := binOf(least)
	rows = violated
	for _, count := range slacks[:needed+1] {
		rows += count
	}
	most := tuning.AscentSpareRows(rows)
	last := needed
	for last+1 < len(slacks) && rows+slacks[last+1] <= most {
		last++
		rows += slacks[last]
	}
	return endOfBin(last), rows
}

// undecidedRows lists this rank's rows whose slack is within the band, in rows' memory.
func (t *Task) undecidedRows(rows []int32, band float64) []int32 {
	rows = resized(rows, len(t.Slopes))[:0]
	for i, slope := range pages.All(t.Slopes) {
		if t.weight(i) > 0 && t.corner(i).violation(t.At.Margins[i]-t.Labels[i], slope) > -band {
			rows = append(rows, int32(i))
		}
	}
	return rows
}
