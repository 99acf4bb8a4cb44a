// Package certificate bounds F - F* at a point that was evaluated on all rows.
//
// Any dual variables a', one per row, prove by weak duality that
//
//	F - F* <= mean fy(z_i, a'_i) + sum fy_j(w_j, -u'_j),   u' = mean a'_i x_i,
//
// where fy is the Fenchel-Young gap of the loss or of a column's penalty. With
// an intercept the a' must also have mean zero, and an unpenalised column needs u'_j = 0. The slopes
// a of the losses make the first term vanish. This package corrects them to a' = a + c q,
// where c is a row's curvature and q a move of its margin. That makes the first term, here called
// lossGap, at most mean c q^2 (see loss.Loss.Reach). The penalty gives the second term.
//
// There are three bounds, from the cheapest to the tightest: [Quick], [Prove] and
// [Sharpen]. Without a penalty or bounds there is only an [Estimate].
package certificate

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A prover does the work that depends on whether a row has one margin, or one for each class.
type prover interface {
	// prove zeroes the mean of some dual variables, and returns their bound. g is their
	// u' plus the ridge's slope, and lossGap is what their corrections have cost so far.
	prove(o *objective.Objective, p *objective.Point, g []float64, lossGap float64) float64
	sharpen(o *objective.Objective, p *objective.Point, wanted float64) float64
	// shrinkingGaps bounds the unweighted gap of each row of a block, once its slopes have shrunk by a share.
	shrinkingGaps(o *objective.Objective, p *objective.Point, share float64, thread, lo, hi int) []float64
	// dropSeparated sets dst's margins to p's, but removes the losses that are almost zero.
	// Together they are a small part of limit.
	dropSeparated(o *objective.Objective, dst, p *objective.Point, limit float64)
	// dropMoved resets dst's margins to p's, but removes the losses whose margins were far from those.
	dropMoved(o *objective.Objective, dst, p *objective.Point)
	// singular tells that the loss's Hessian is singular by construction.
	singular() bool
}

func proverFor(o *objective.Objective) prover {
	if o.Loss.Multiclass {
		return manyMargins{}
	}
	return oneMargin{}
}

// Exists reports whether a problem has a certificate.
func Exists(o *objective.Objective) bool { return o.IsPenalised() || o.HasBounds() }

// ProofIsCostly reports whether [Prove] needs a Hessian and several passes, as it does for unpenalised columns.
func ProofIsCostly(o *objective.Objective) bool { return Exists(o) && o.HasUnpenalised() }

// QuickIsProof reports whether [Quick] is a proof. Otherwise it leaves out what it costs to
// make the dual variables feasible, and only tells when [Prove] is worth a try.
func QuickIsProof(o *objective.Objective) bool {
	smoothAndBounded := o.Loss.Room == nil && o.Loss.TypicalCurvature == nil && !o.Loss.Multiclass
	return (!o.Intercept || smoothAndBounded) && !ProofIsCostly(o)
}

// Quick returns the bound that needs no pass, and no round unless the problem is spread, or +Inf.
func Quick(o *objective.Objective, p *objective.Point) float64 {
	if ProofIsCostly(o) {
		return guessWithUnpenalised(o, p)
	}
	if !QuickIsProof(o) {
		return addPenaltyGap(o, p, p.Gradient, 0, 0)
	}
	return proveWithoutRound(o, p, p.Gradient, 0)
}

// Prove returns a proven bound, or +Inf. Unless [QuickIsProof], it takes a round of scalars,
// and for the multinomial loss a pass too. If [ProofIsCostly], it gives up on a bound far above wanted.
func Prove(o *objective.Objective, p *objective.Point, wanted float64) float64 {
	if ProofIsCostly(o) {
		return proveByCorrection(o, p, wanted, unpenalisedWeights)
	}
	return proverFor(o).prove(o, p, p.Gradient, 0)
}

// Sharpen returns a proven bound, or +Inf. It corrects the dual variables by a Newton step,
// so it works even where columns are so large that the rounding error of their gradient swamps
// the other bounds. It may stop early at a bound below wanted.
func Sharpen(o *objective.Objective, p *objective.Point, wanted float64) float64 {
	bound := math.Inf(1)
	if lassoIsNegligible(o, p, wanted) {
		bound = proveByCorrection(o, p, wanted, allWeights)
	}
	if bound > wanted {
		bound = min(bound, sharpenAtPenalty(o, p, wanted))
	}
	return bound
}

// sharpenAtPenalty is [Sharpen] with dual variables that balance the penalty's slopes.
func sharpenAtPenalty(o *objective.Objective, p *objective.Point, wanted float64) float64 {
	if o.PenaltyFactors != nil || o.HasBounds() || o.GroupL1 > 0 {
		return proveByCorrection(o, p, wanted, movableWeights)
	}
	bound := math.Inf(1)
	if o.L1 > 0 {
		bound = proveByShrinking(o, p)
	}
	if bound > wanted {
		bound = min(bound, proverFor(o).sharpen(o, p, wanted))
	}
	if bound > wanted && o.L1 > 0 && !o.Loss.Multiclass {
		// The block may lack some of the weights, each of whose slopes must equal its penalty.
		bound = min(bound, proveByCorrection(o, p, wanted, movableWeights))
	}
	return bound
}

// addPenaltyGap completes a bound. Each u'_j may be wrong by radius times the square root of
// its column's mean square.
func addPenaltyGap(o *objective.Objective, p *objective.Point, g []float64, lossGap, radius float64) float64 {
	dual := penalty.Dual{W: p.W, Value: p.Value, Gradient: g, LossGap: lossGap, Radius: radius, MeanSquares: o.MeanSquares}
	dual.SumStrips = o.SumStrips
	if o.IsSpread() {
		defer o.Comm.SetPurpose(o.Comm.SetPurpose(collective.Certificate))
		dual.OverColumns = o.OverColumns
	}
	bound := o.Penalties().Penalty().Bound(dual)
	if math.IsNaN(bound) {
		return math.Inf(1)
	}
	return max(bound, 0)
}

// addCorrection returns lossGap after one more correction, whose own cost is size squared. The
// costs are squared norms, so the triangle inequality bounds that of their sum.
func addCorrection(lossGap, size float64) float64 {
	norm := math.Sqrt(lossGap) + size
	return norm * norm
}

// BelongsAtZero reports whether F is least with entry e of the weights at zero, the others
// being fixed. The entry must not be an intercept.
func BelongsAtZero(o *objective.Objective, p *objective.Point, e int) bool {
	j := e % (o.Columns() + 1)
	lower, upper := o.Bounds(j)
	if lower > 0 || upper < 0 {
		return false
	}
	curvature := o.Curvature*o.MeanSquares[j] + o.Ridge(j)
	// The slope at zero lies between the slope here and the one that the largest curvature gives.
	abs := penalty.Abs(o.Lasso(j))
	return abs.Excess(p.Gradient[e]) <= 0 && abs.Excess(p.Gradient[e]-curvature*p.W[e]) <= 0
}
