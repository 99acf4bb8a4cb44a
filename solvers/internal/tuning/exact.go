package tuning

import "math"

// The costs in this file are those of exact Newton steps. They are in nanoseconds of one Zen 5 core, added up over the ranks.

// MaxExactOrder is the most columns, or rows, whose products with each other are held in one matrix. That takes 134 MB.
const MaxExactOrder = 4096

// MaxRescueOrder is the most for a fit that has proved slow by other means. A factor then takes 2 GB, and 20 s in which no signal is heard.
const MaxRescueOrder = 16384

// ReservedRescueOrder is the most for which a job keeps memory free, in case it proves slow. A larger matrix must fit in what is spare.
const ReservedRescueOrder = 2048

// ExactSteps is about how many Newton steps a loss takes that is not quadratic.
const ExactSteps = 12

// An ExactShape is what those costs depend on. Counts are over all ranks.
type ExactShape struct {
	Rows, Stored int64
	Columns      int
	Dense        bool
	Ranks        int
	// NearGrid tells that the rows can be multiplied as bytes. It is false where that is not known.
	NearGrid bool
}

func (s ExactShape) rowEntries() float64 { return float64(s.Stored) / float64(max(s.Rows, 1)) }

// PassCost returns the cost of an iteration that reads the rows once, with its work on vectors of weights.
func (s ExactShape) PassCost() float64 {
	entryCost := 0.9
	if s.Dense {
		entryCost = 0.25
	}
	return entryCost*float64(s.Stored) + 4*float64(s.Rows) + 20*float64(s.Columns)
}

// productCost is the dense kernel's cost for one vector's products with itself, and for bringing it there.
func productCost(order float64) float64 { return 0.0105*(order+12)*(order+12) + 0.4*order }

// MomentsCost returns the cost of X'DX on all the columns, and whether that is by multiplying each row's entries in pairs.
func (s ExactShape) MomentsCost() (cost float64, scatter bool) {
	order, entries := float64(s.Columns+2), s.rowEntries()+2
	rowCost := productCost(order) + 8
	pairsCost := (0.6+order/2000)*entries*entries + 4*entries // a large matrix misses the cache
	if !s.Dense && pairsCost < rowCost {
		rowCost, scatter = pairsCost, true
	}
	return rowCost*float64(s.Rows) + MatrixCost(s.Columns)*float64(s.Ranks), scatter
}

// GridMomentsCost is MomentsCost for rows that are multiplied as bytes. Ranks may differ in their processors, so it
// lies between the costs with AVX-512 and with AVX2.
func (s ExactShape) GridMomentsCost() float64 {
	order := float64(s.Columns + 32)
	return (0.002*order*order+0.3*order)*float64(s.Rows) + MatrixCost(s.Columns)*float64(s.Ranks)
}

// RowProductsCost returns the cost of X X'.
func (s ExactShape) RowProductsCost() float64 {
	rows := float64(s.Rows)
	cost := (productCost(rows) + rows) * float64(s.Columns)
	if !s.Dense {
		// No column costs more for each of its entries than one does that is just full enough for the dense kernel.
		cost = min(cost, (rows/16+20)*float64(s.Stored))
	}
	if s.Ranks > 1 {
		cost += 3 * float64(s.Stored) // the ranks swap their entries
	}
	return cost + MatrixCost(int(s.Rows))*float64(s.Ranks)
}

// FillsRowProducts reports whether a sparse column's part of X X' is quicker by the dense kernel than in pairs.
func FillsRowProducts(entries, rows int) bool {
	return 0.6*float64(entries*entries) > productCost(float64(rows))
}

// MatrixCost returns the cost of clearing, copying and mirroring a matrix in fresh memory, or of sending it.
func MatrixCost(order int) float64 { return 4 * float64(order) * float64(order) }

// FactorCost returns the cost of a Cholesky factor, and of a few solves with it.
func FactorCost(order int) float64 {
	n := float64(order)
	return n*n*n/220 + 4*n*n + 500*n
}

// IterativePasses returns about the cost, in passes, of a fit by steps on a sampled Hessian. Those converge faster
// the more rows there are for each column. Ridge fits cost 9 passes on tall, 28 on fashion and 50 on genes.
func (s ExactShape) IterativePasses() float64 {
	if s.Columns > MaxBlock {
		return 50
	}
	sampledRowsPerColumn := max(10, float64(s.Rows)/float64(30*(s.Columns+1)))
	return 5 + 30/math.Log(sampledRowsPerColumn) + FactorCost(s.Columns)*float64(s.Ranks)/s.PassCost()
}

// ExactBytes returns the most memory that auto lets a rank spend on exact steps: half as much as its rows take, or a little.
func (s ExactShape) ExactBytes() int64 { return max(4*s.Stored/int64(s.Ranks), 48<<20) }

// ExactWins reports whether exact steps of some cost beat those on a sampled Hessian.
func ExactWins(cost float64, s ExactShape) bool { return cost <= s.IterativePasses()*s.PassCost() }

// WarmFitShare is the cost of a fit on a path, as a share of one that starts from zero.
const WarmFitShare = 0.5

// PathFactors returns the cost of a fit on a path, in factors of the matrix. A path that keeps one factor, or one
// tridiagonal matrix, spreads the cost of about ten over its steps.
func PathFactors(leastSquares, keepsFactor bool) float64 {
	switch {
	case keepsFactor:
		return 0.3
	case leastSquares:
		return 1
	}
	return 2
}

// TridiagonalSteps is the number of ridge fits from which one tridiagonal matrix is cheaper than a factor for each.
const TridiagonalSteps = 10

// leastRescuePasses is how many passes a fit gets before it may count as slow.
const leastRescuePasses = 100

// RescuePasses returns the passes after which a slow fit turns to exact steps, given the cost of those and of a pass.
// It waits until it has spent as much as they cost, and so at worst doubles its time. If they take a second or
// so, it waits for no more than a few hundred passes.
func RescuePasses(exactCost, passCost float64) float64 {
	const most, affordable = 250, 2e9
	passes := max(exactCost/passCost, leastRescuePasses)
	if exactCost <= affordable {
		return min(passes, most)
	}
	return passes
}

// FirstTrendPasses is when a fit first looks at the trend of its gap. By leastRescuePasses it has looked four times.
const FirstTrendPasses = leastRescuePasses / 8.0

// PassesLeft guesses how many a fit needs, if its gap fell by a factor in the last passes, and must fall by another.
func PassesLeft(passes, fell, mustFall float64) float64 {
	switch {
	case !(mustFall > 1) || math.IsInf(fell, 1):
		return 0
	case !(fell > 1):
		return math.Inf(1)
	}
	return passes * math.Log(mustFall) / math.Log(fell)
}

// RescuesEarly reports whether a fit turns to exact steps because the passes that seem to be left would cost more. That is a
// guess, so those steps may take only several times as long as the fit has so far, or some seconds once that has been long.
func RescuesEarly(exactCost, passCost, passes, left float64) bool {
	const risk, long, affordable = 8, 2 * leastRescuePasses, 2e10
	isWorthRisk := exactCost <= risk*passes*passCost || passes >= long && exactCost <= affordable
	return passes >= leastRescuePasses && isWorthRisk && left*passCost > exactCost
}

// These are multiples of the ridge that the features' squares may reach, where rows depend on each other and cannot all be fitted.
// A column's slope then has a rounding error of 1e-16 times its size, and the gap has the square of that over the ridge. So a gap of
// 1e-6 is out of reach from 1e26 on. Under every loss, fits converged up to SafeRidge, and most did up to LostRidge.
const (
	SafeRidge = 1e20
	LostRidge = 1e25
)
