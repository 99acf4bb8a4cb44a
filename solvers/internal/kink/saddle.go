package kink

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/matrix"
)

// A saddle is the problem on a copy of some rows and columns, with all other slopes and weights held still. Its
// objective is F times the number of rows. If there is an intercept, the columns are centred, without changing the copy.
//
// A vector has a slot for each column that this rank owns, then for each that it borrows, and last for the intercept.
type saddle struct {
	*Task
	rows     []int32
	columns  []int // each slot's column of X
	owned    int
	exchange *collective.Exchange // if the problem is spread
	x        *matrix.Matrix
	starts   []int64 // x's storage
	indices  []uint32
	values   []float64
	// hasValues is false if all entries are 1.
	hasValues bool

	slopes    []slopeVariable  // one for each row
	weights   []weightVariable // one for each owned column that can move
	intercept weightVariable   // of the centred columns

	shape   tuning.InteriorShape // of the copy
	share   float64              // of a pass that an iteration takes, on all ranks
	vector  []float64            // what the rows are multiplied by
	sums    [][]float64          // each thread's sum of the rows
	margins [][]float64          // each thread's block of products
}

// A variable is a slope or a weight.
type variable struct {
	start, latest float64
	point         float64 // Halpern's iterate, less start
	step          float64
}

type slopeVariable struct {
	variable
	corner
	weight   float64 // the row's, where the mean is 1
	residual float64 // the margin less the label, at the start
}

type weightVariable struct {
	variable
	penalty.Term
	slot     int
	mean     float64
	gradient float64 // of the slopes at the start, with the column centred
}

// rowBlock is how many rows are multiplied by a vector before they are added up, while they are still in the cache.
const rowBlock = 128

// iterationRounds is the most rounds that an iteration takes.
const iterationRounds = 4

// iterate takes so many steps of Chambolle and Pock's method, reflected and drawn toward the start as in Lu and Yang's
// "Restarted Halpern PDHG for Linear Programming". It stops early if a budget runs out.
func (s *saddle) iterate(iterations int) {
	if s.exchange != nil && tuning.GathersWeights(s.shape, s.Comm.Size()) {
		s.iterateGathered(iterations)
		return
	}
	sums := s.sums[0]
	clear(sums)
	s.eachIteration(iterations, func(keep float64) {
		stepWeights(s.weights, &s.intercept, s.vector, sums, keep)
		sums = s.multiply(func(first int, products []float64) { s.stepSlopes(s.slopes[first:], products, keep) })
	})
}

// eachIteration calls step with the share of its move that the iterate is to keep, for as long as the budgets allow.
func (s *saddle) eachIteration(iterations int, step func(keep float64)) {
	newsEvery := int(min(max(4/s.share, 4), 64))
	for k := range iterations {
		if k%newsEvery == newsEvery-1 && !s.mayGoOn(newsEvery) {
			return
		}
		step(1 - tuning.AnchorPull/float64(k+2))
	}
}

// mayGoOn reports whether the budgets have room for so many iterations and a proof. It takes a round.
func (s *saddle) mayGoOn(iterations int) bool {
	s.ShareNews()
	return s.Affords(epochPasses+s.share*float64(iterations), epochRounds+iterationRounds*int64(iterations))
}

// stepWeights takes the change in the gradient, and leaves the reflected moves of the weights and the intercept b in the vector.
func stepWeights(weights []weightVariable, b *weightVariable, vector, sums []float64, keep float64) {
	last := len(vector) - 1
	total := sums[last]
	for k := range weights {
		w := &weights[k]
		v := w.start + w.point - w.step*(w.gradient+sums[w.slot]-w.mean*total)
		v = shrink(v, w.step*float64(w.Abs))
		if w.Ridge > 0 {
			v /= 1 + w.step*w.Ridge
		}
		if v < w.Lower || v > w.Upper {
			v = w.Nearest(v)
		}
		vector[w.slot] = w.reflect(v, keep)
	}
	vector[last] = b.reflect(b.start+b.point-b.step*(b.gradient+total), keep)
}

// stepSlopes takes the changes in some rows' margins, and replaces them with those in their weighted slopes.
func (s *saddle) stepSlopes(slopes []slopeVariable, products []float64, keep float64) {
	slopes = slopes[:len(products)]
	softness := s.softness()
	for k, product := range products {
		a := &slopes[k]
		v := a.start + a.point + a.step*(a.residual+product)
		if a.epsilon > 0 {
			v = shrink(v, a.step*a.epsilon)
		}
		if softness > 0 {
			v /= 1 + a.step*softness
		}
		a.reflect(a.clip(v), keep)
		products[k] = a.weight * a.point
	}
}

// shrink is soft thresholding without a branch, which could not be predicted.
func shrink(v, threshold float64) float64 { return v - max(min(v, threshold), -threshold) }

// reflect takes the result of a step, and returns the move that goes twice as far. The iterate keeps a share of that move.
func (v *variable) reflect(latest, keep float64) (move float64) {
	move = 2*(latest-v.start) - v.point
	v.latest, v.point = latest, keep*move
	return move
}

// restart makes the latest slopes and weights the start.
func (s *saddle) restart() {
	for _, w := range s.weights {
		s.vector[w.slot] = w.latest - w.start
	}
	s.vector[len(s.columns)] = s.intercept.latest - s.intercept.start
	sums := s.multiply(func(first int, products []float64) {
		for k, product := range products {
			a := &s.slopes[first+k]
			a.residual += product
			products[k] = a.weight * (a.latest - a.start)
			a.start, a.point = a.latest, 0
		}
	})
	total := sums[len(s.columns)]
	for k := range s.weights {
		w := &s.weights[k]
		w.gradient += sums[w.slot] - w.mean*total
		w.start, w.point = w.latest, 0
	}
	s.intercept.gradient += total
	s.intercept.start, s.intercept.point = s.intercept.latest, 0
}

// multiply takes the product of each centred row with the vector, and lets change replace those, a block at a time. It returns
// the sum of all ranks' rows, each times its new number. That sum is not centred.
func (s *saddle) multiply(change func(first int, products []float64)) (sums []float64) {
	shift := s.vector[len(s.columns)] - s.TotalOverColumns(meanProduct(s.weights, s.vector), collective.Sum)
	s.fillBorrowed(s.vector)
	return s.addRows(s.multiplier(shift, change))
}

// meanProduct returns the product of a vector with the columns' means.
func meanProduct(weights []weightVariable, vector []float64) (product float64) {
	for k := range weights {
		product += weights[k].mean * vector[weights[k].slot]
	}
	return product
}

// multiplier returns the work of multiply on a block of rows. shift is added to their products.
func (s *saddle) multiplier(shift float64, change func(first int, products []float64)) func(first int, block, sums []float64) {
	return func(first int, block, sums []float64) {
		s.x.Margins(block, first, s.vector)
		kernel.Affine(block, 1, block, shift)
		change(first, block)
		s.x.Accumulate(sums, first, block)
		sums[len(s.columns)] += kernel.Sum(block)
	}
}

// addRows has the threads visit their blocks of rows, each with a vector of sums, and returns the total of those on all ranks.
// It counts as a pass over the copy, and takes a round, or two if the problem is spread.
func (s *saddle) addRows(visit func(first int, block, sums []float64)) (total []float64) {
	total = s.addOwnRows(visit)
	if s.exchange == nil {
		s.Allreduce(total, collective.Sum)
		return total
	}
	s.ReduceAmong(s.exchange, total[:len(s.columns)])
	s.Allreduce(total[len(s.columns):], collective.Sum)
	return total
}

// addOwnRows is addRows on this rank alone.
func (s *saddle) addOwnRows(visit func(first int, block, sums []float64)) (total []float64) {
	s.eachBlock(func(thread, first int, block []float64) { visit(first, block, s.sums[thread]) }, s.sums)
	total = s.sums[0]
	for _, sums := range s.sums[1:] {
		kernel.AddFloat64(total, total, sums)
	}
	return total
}

// eachBlock visits the copy's rows, with a number's room for each. Each thread first clears its vector of sums, if it has one.
func (s *saddle) eachBlock(visit func(thread, first int, block []float64), sums [][]float64) {
	parallel.Do(len(s.margins), func(thread int) {
		if sums != nil {
			clear(sums[thread])
		}
		lo, hi := parallel.Share(len(s.rows), thread, len(s.margins))
		for first := lo; first < hi; first += rowBlock {
			pages.Touch(s.slopes[first:min(first+rowBlock, hi)])
			visit(thread, first, s.margins[thread][:min(rowBlock, hi-first)])
		}
	})
	s.Visit(int(math.Ceil(s.share * float64(s.X.Rows()))))
}

func (s *saddle) fillBorrowed(vector []float64) {
	if s.exchange != nil {
		s.FillAmong(s.exchange, vector[:len(s.columns)])
	}
}

// store gives the task the latest slopes and weights.
func (s *saddle) store() {
	for k, i := range s.rows {
		s.Slopes[i] = s.slopes[k].latest
	}
	var shift float64
	for _, w := range s.weights {
		s.At.W[s.columns[w.slot]] = w.latest
		shift += w.mean * (w.latest - w.start)
	}
	s.At.W[s.Columns()] += s.intercept.latest - s.TotalOverColumns(shift, collective.Sum)
}

// distanceRatio returns how far the slopes have moved, over how far the weights have, each in the units of its steps.
// It takes a round.
func (s *saddle) distanceRatio() float64 {
	squares := make([]float64, 2)
	for k := range s.slopes {
		squares[0] += s.slopes[k].weight * s.slopes[k].squaredMove()
	}
	if s.IsSpread() || s.Comm.Rank() == 0 {
		for k := range s.weights {
			squares[1] += s.weights[k].squaredMove()
		}
	}
	if s.Intercept && s.Comm.Rank() == 0 {
		squares[1] += s.intercept.squaredMove()
	}
	s.Allreduce(squares, collective.Sum)
	return math.Sqrt(squares[0] / squares[1])
}

func (v *variable) squaredMove() float64 { return (v.latest - v.start) * (v.latest - v.start) / v.step }

// copyRows copies the rows' entries in some of this rank's columns, which must be in rising order. slots is workspace, with a 0
// for each column of X. It takes a round, or three if the problem is spread.
func (s *saddle) copyRows(own []int, slots []uint32) {
	s.columns, s.owned = own, len(own)
	if s.IsSpread() {
		s.exchange, s.columns = s.SelectExchange(own)
	}
	for slot, j := range s.columns {
		slots[j] = uint32(slot + 1)
	}
	read := s.copyEntries(slots)
	for _, j := range s.columns {
		slots[j] = 0
	}
	s.Visit(int(float64(read) / float64(max(s.Stored, 1)) * float64(s.Rows) / 2))

	sizes := []float64{float64(len(s.rows)), float64(len(s.indices))}
	s.Allreduce(sizes, collective.Sum)
	s.shape = tuning.InteriorShape{Rows: int64(sizes[0]), Stored: int64(sizes[1]), Columns: len(own)}
	if s.exchange != nil {
		s.shape.Columns = int(s.exchange.Keys())
	}
	s.share = (sizes[0] + sizes[1] + 1) / float64(s.Stored+s.Rows)
	threads := tuning.SaddleThreads(s.Threads, len(s.indices), len(s.columns))
	s.vector = zeroed(s.vector, len(s.columns)+1)
	s.sums, s.margins = resizedEach(s.sums, threads, len(s.vector)), resizedEach(s.margins, threads, rowBlock)
}

// copyEntries sets x, given each column's slot plus 1. It returns how many entries it read.
func (s *saddle) copyEntries(slots []uint32) (read int) {
	hasValues := false
	for _, i := range s.rows {
		indices, values := s.X.Row(int(i))
		read += len(indices)
		hasValues = hasValues || values != nil
	}
	s.hasValues = hasValues
	// Only the part that is written takes memory. [primalDual.reducedProblem] may add two rows.
	room := read + 2*len(s.columns)
	s.starts, s.indices = resized(s.starts, len(s.rows)+1), resized(s.indices, room)
	var kept []float64
	if hasValues {
		s.values = resized(s.values, room)
		kept = s.values
	}
	end := 0
	s.starts[0] = 0
	for k, i := range s.rows {
		indices, values := s.X.Row(int(i))
		pages.Touch(s.indices[end:][:len(indices)])
		if hasValues {
			pages.Touch(kept[end:][:len(indices)])
		}
		// Every entry is written, and the next overwrites it unless it has a slot. That needs no branch.
		for at, j := range indices {
			slot := slots[j]
			s.indices[end] = slot - 1
			if hasValues {
				kept[end] = values[at]
			}
			end += int((uint64(slot) + math.MaxUint32) >> 32)
		}
		s.starts[k+1] = int64(end)
	}
	s.indices = s.indices[:end]
	if hasValues {
		kept = kept[:end]
	}
	x, err := matrix.Sparse(len(s.columns), s.starts, s.indices, kept)
	s.x = x
	s.Fail(err)
	return read
}

func resizedEach(vectors [][]float64, count, length int) [][]float64 {
	for len(vectors) < count {
		vectors = append(vectors, nil)
	}
	for k := range count {
		vectors[k] = resized(vectors[k], length)
	}
	return vectors[:count]
}

func (s *saddle) release() {
	pages.Release(s.starts)
	pages.Release(s.indices)
	pages.Release(s.values)
	pages.Release(s.slopes)
	pages.Release(s.weights)
}
