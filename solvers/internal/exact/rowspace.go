package exact

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/cholesky"
	"github.com/ringopt/ringopt/solvers/internal/gram"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A RowSpace restates a ridge problem in a coefficient for each row of all ranks. At the optimum the weights
// are -F X' times those coefficients, where F has the inverse of each column's ridge. The margins are
// then -K times them, for K = X F X'. Every rank holds all of it, and it does not depend on the ridge's strength.
//
// K would lose the other columns to rounding beside one that is far larger, and has no place for an unpenalised column
// or the intercept. Such a column is heavy. It is in K with a smaller factor, and the rest of its weight is an
// unknown of its own, with a ridge that makes up the difference. With Z for those columns and v for those weights:
//
//	margins = -K coefficients + Z v + offsets
//	penalty = l2 (coefficients' K coefficients + sum Ridges v^2) / 2
type RowSpace struct {
	Products *cholesky.Matrix // K, both triangles
	// Ridges has one for each heavy column. The intercept is the last.
	Ridges []float64

	o               *objective.Objective
	heavy           objective.Subset
	heavyRows       []float64 // Z, a row after another
	factors, shifts []float64 // for each of this rank's Columns
	interceptFactor float64
	// addedShares has the share of each column's ridge here that is not the problem's own.
	addedShares []float64
	// largestSize bounds the mean of K's diagonal, had the penalised heavy columns been left in it.
	largestSize float64
	repeats     repeats
}

// NewRowSpace takes two passes and a few rounds, beside the work of K. All ranks call it.
func NewRowSpace(o *objective.Objective) *RowSpace { return newRowSpace(o, math.Inf(1)) }

// newRowSpace raises the ridge of each penalised column whose size, which is its variance over its ridge, is above the largest.
// In a problem with no penalty, it gives each column the ridge that makes its size 1.
func newRowSpace(o *objective.Objective, largest float64) *RowSpace {
	s := &RowSpace{o: o, factors: make([]float64, o.Columns()), shifts: make([]float64, o.Columns())}
	s.addedShares = make([]float64, o.Columns())
	variances := s.centre()
	sizes := make([]float64, len(variances))
	for j, variance := range variances {
		if variance > 0 && !o.IsPenalised() {
			sizes[j], s.addedShares[j] = 1, 1
			s.largestSize++
			continue
		}
		if variance > 0 {
			sizes[j] = variance / unitRidge(o, j)
		}
		if sizes[j] < math.MaxFloat64 {
			s.addedShares[j] = max(1-largest/sizes[j], 0)
			sizes[j] = min(sizes[j], largest)
			s.largestSize += sizes[j]
		}
	}
	s.largestSize = o.TotalOverColumns(s.largestSize, collective.Sum)

	limit := sizeLimit(o, sizes)
	var heavy []int
	var ridges []float64
	for j, size := range sizes {
		if size > 2*limit {
			s.factors[j] = limit / variances[j]
			heavy = append(heavy, j)
			ridges = append(ridges, variances[j]/(size-limit))
		} else if size > 0 {
			s.factors[j] = size / variances[j]
		}
	}
	s.heavy = o.Subset(heavy)
	o.VisitBatch(o.All())
	s.Products = gram.RowProducts(o, s.factors, s.shifts)
	if o.Err() != nil {
		return s
	}
	s.repeats = s.findRepeats()
	s.gatherHeavy(ridges)
	if o.Intercept {
		s.addIntercept()
	}
	return s
}

// unitRidge returns column j's ridge where l2 is 1.
func unitRidge(o *objective.Objective, j int) float64 {
	return penalty.RidgeAt(1, o.PenaltyScales, j) * o.Factor(j)
}

// centre sets the shifts, and returns the mean square of each column after its shift.
func (s *RowSpace) centre() (variances []float64) {
	o := s.o
	variances = slices.Clone(o.MeanSquares)
	if !o.Intercept {
		return variances
	}
	weights := o.Weights
	if weights == nil {
		weights = slices.Repeat([]float64{1}, o.X.Rows())
	}
	for j, sum := range sumRows(o, weights) {
		mean := sum / o.Weight
		if 2*mean*mean > variances[j] {
			s.shifts[j] = mean
			variances[j] = max(variances[j]-mean*mean, 1e-15*variances[j]) // what is less is lost to rounding
		}
	}
	return variances
}

// sumRows returns, for this rank's Columns, the sum of all ranks' rows times their multiples. It takes a pass and a round.
func sumRows(o *objective.Objective, multiples []float64) []float64 {
	o.VisitBatch(o.All())
	sums := make([][]float64, parallel.Threads(o.Threads, o.X.Stored()-4*int64(o.X.Columns())))
	parallel.Do(len(sums), func(thread int) {
		lo, hi := parallel.Share(len(multiples), thread, len(sums))
		sums[thread] = make([]float64, o.X.Columns())
		o.X.Accumulate(sums[thread], lo, multiples[lo:hi])
	})
	for _, sum := range sums[1:] {
		kernel.AddFloat64(sums[0], sums[0], sum)
	}
	o.ReduceColumns(sums[0], 1, collective.Sum)
	return sums[0][:o.Columns()]
}

// sizeLimit returns the size above which a column is heavy. K needs as many columns as there are rows, so the
// limit is a multiple of the size at that place in their order. Fewer penalised columns than rows are then heavy.
func sizeLimit(o *objective.Objective, sizes []float64) float64 {
	const heavyRatio = 1e6
	return cmp.Or(heavyRatio*nthSize(o, sizes), 1)
}

// nthSize returns about the n-th largest size, for n rows, or the least if there are fewer. It is 0 if none is positive and finite.
func nthSize(o *objective.Objective, sizes []float64) float64 {
	const exponents = 1100
	counts := make([]float64, 2*exponents) // by the size's binary exponent
	for _, size := range sizes {
		if size > 0 && size < math.MaxFloat64 {
			counts[exponents+math.Ilogb(size)]++
		}
	}
	o.OverColumns(counts, collective.Sum)
	var nth, larger float64
	for at, count := range slices.Backward(counts) {
		if count > 0 && larger < float64(o.Rows) {
			nth = math.Ldexp(1, at-exponents)
		}
		larger += count
	}
	return nth
}

// SquaresOverRidge returns the curvature of a typical column among those that fit the rows, over its ridge.
// It takes a round if the weights are spread.
func SquaresOverRidge(o *objective.Objective) float64 {
	sizes := make([]float64, o.Columns())
	for j, square := range o.MeanSquares {
		sizes[j] = o.Curvature * square / o.Ridge(j)
	}
	return nthSize(o, sizes)
}

// gatherHeavy gives every rank Z and the Ridges, in a round. It takes the ridges of this rank's heavy columns.
func (s *RowSpace) gatherHeavy(ridges []float64) {
	o, count := s.o, s.heavy.Len()
	width := count
	if o.Intercept {
		width++
	}
	all := make([]float64, (int(o.Rows)+2)*width)
	s.Ridges, s.heavyRows = all[:width], all[2*width:]
	shifts := all[width : 2*width]
	if o.IsSpread() || o.Comm.Rank() == 0 {
		for k, j := range s.heavy.Own {
			s.Ridges[s.heavy.First+k], shifts[s.heavy.First+k] = ridges[k], s.shifts[j]
		}
	}
	if count > 0 {
		part, first := o.X.Select(s.heavy.Held, o.Threads), o.FirstRow()
		for i := range part.Rows() {
			part.Accumulate(s.heavyRow(first+i), i, []float64{1})
		}
		o.Allreduce(all, collective.Sum)
	}
	for i := range int(o.Rows) {
		row := s.heavyRow(i)
		kernel.Axpy(row, -1, shifts, row)
		if o.Intercept {
			row[count] = 1
		}
	}
}

func (s *RowSpace) heavyRow(i int) []float64 { return s.heavyRows[i*len(s.Ridges):][:len(s.Ridges)] }

// diagonal returns a copy of K's.
func (s *RowSpace) diagonal() []float64 {
	diagonal := make([]float64, s.Products.Order)
	for i := range diagonal {
		diagonal[i] = s.Products.Row(i)[0]
	}
	return diagonal
}

// addIntercept puts the column of ones in K, which centred columns alone leave singular.
func (s *RowSpace) addIntercept() {
	diagonal := s.diagonal()
	slices.Sort(diagonal)
	s.interceptFactor = diagonal[len(diagonal)/2] / float64(len(diagonal))
	added := slices.Repeat([]float64{s.interceptFactor}, len(diagonal))
	for i := range diagonal {
		row := s.Products.FullRow(i)
		kernel.AddFloat64(row, row, added)
	}
}

// Gather returns a number for each row of all ranks, given those of this rank's rows. It takes a round.
// If mine is nil, on all ranks or because this one has no rows, its rows have the number otherwise.
func (s *RowSpace) Gather(mine []float64, otherwise float64) []float64 {
	all := make([]float64, s.o.Rows)
	if mine == nil {
		mine = slices.Repeat([]float64{otherwise}, s.o.X.Rows())
	}
	copy(s.Mine(all), mine)
	s.o.Allreduce(all, collective.Sum)
	return all
}

// Mine returns this rank's part of a vector that has a number for each row of all ranks.
func (s *RowSpace) Mine(all []float64) []float64 { return all[s.o.FirstRow():][:s.o.X.Rows()] }

// Multiply sets dst to K x.
func (s *RowSpace) Multiply(dst, x []float64) {
	for i := range dst {
		dst[i] = kernel.Dot(s.Products.FullRow(i), x)
	}
}

// AddHeavyMargins adds Z v to dst.
func (s *RowSpace) AddHeavyMargins(dst, v []float64) {
	for i := range dst {
		dst[i] += kernel.Dot(s.heavyRow(i), v)
	}
}

// AddHeavySums adds Z' x to dst.
func (s *RowSpace) AddHeavySums(dst, x []float64) {
	for i, multiple := range x {
		kernel.Axpy(dst, multiple, s.heavyRow(i), dst)
	}
}

// centredSums returns X' x for this rank's Columns, after their shifts. It takes a pass and a round.
func (s *RowSpace) centredSums(x []float64) []float64 {
	sums := sumRows(s.o, s.Mine(x))
	kernel.Axpy(sums, -kernel.Sum(x), s.shifts, sums)
	return sums
}

// Weights returns the vector of weights that some coefficients and heavy weights stand for. It takes a pass and a
// round, or two if the weights are spread.
func (s *RowSpace) Weights(coefficients, v []float64) []float64 {
	o, d := s.o, s.o.Columns()
	w := o.Vector()
	kernel.Multiply(w[:d], s.factors, s.centredSums(coefficients))
	kernel.Scale(w, -1, w)
	for k, j := range s.heavy.Own {
		w[j] += v[s.heavy.First+k]
	}
	if o.Intercept {
		w[d] = v[len(v)-1] - s.interceptFactor*kernel.Sum(coefficients) - o.DotColumns(s.shifts, w[:d])
	}
	return w
}

// A RowSystem solves Newton's equations in a row space, for a diagonal matrix D:
//
//	(D + K) x - Z v = b
//	Z' x + Ridges v = c
//
// A row's entry of D is l2 over its weighted curvature. If that is infinite, its x is 0 and its equation is left out.
type RowSystem struct {
	*RowSpace
	rows   []int // whose entry of D is finite
	factor cholesky.Saddle
}

// Factor takes D. It reports whether the system was definite beyond rounding error.
func (s *RowSystem) Factor(diagonal []float64) (definite bool) {
	s.rows = s.rows[:0]
	for i, entry := range diagonal {
		if entry < math.MaxFloat64 {
			s.rows = append(s.rows, i)
		}
	}
	return s.factor.Factor(len(s.rows), s.Ridges, tuning.MinExactPivot, func(k int, products, heavy []float64) {
		i := s.rows[k]
		from := s.Products.FullRow(i)
		for l, other := range s.rows[k:] {
			products[l] = from[other]
		}
		products[0] += diagonal[i]
		copy(heavy, s.heavyRow(i))
	})
}

// Solve replaces b with x, and c with v.
func (s *RowSystem) Solve(b, c []float64) {
	x := make([]float64, len(s.rows))
	for k, i := range s.rows {
		x[k] = b[i]
	}
	s.factor.Solve(x, c)
	kernel.Scale(c, -1, c)
	clear(b)
	for k, i := range s.rows {
		b[i] = x[k]
	}
}

// Release gives the factor's memory back to the system.
func (s *RowSystem) Release() { s.factor.Release() }
