package clustered

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/slots"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A store is a copy of the columns that could have a weight. All ranks number them alike, by slots.
type store struct {
	objective.Subset
	o     *objective.Objective
	crew  *parallel.Crew
	tiles []*tile

	leastL1 float64           // for which the columns were chosen
	unit    penalty.Strengths // the columns' scales and factors
	// These have a number for each slot. A lasso is a penalty at an l1 of 1, and a length counts entries on all ranks.
	lassos, meanSquares, lengths []float64
	entries                      float64 // the sum of the lengths
	twins                        twins
}

// A tile is one thread's rows lo:hi, without those whose weight is 0.
type tile struct {
	lo, hi int
	columns
	sums []float64 // this thread's part of a sum
}

// columns are sparse. Column k has the entries starts[k]:starts[k+1], whose rows count from the first of their tile.
type columns struct {
	starts []int64
	rows   []uint32
	values []float64 // nil if all are 1
}

func (c *columns) kind(e kernel.Entries) kernel.Entries {
	if c.values == nil {
		return kernel.Ones
	}
	return e
}

// multiply sets sums to the products of x with the columns from first on.
func (c *columns) multiply(e kernel.Entries, sums []float64, first int, x []float64) {
	kernel.SparseMargins(c.kind(e), sums, c.starts[first:][:len(sums)+1], c.rows, c.values, x)
}

// addTo adds to x the columns from first on, times some factors.
func (c *columns) addTo(x []float64, first int, factors []float64) {
	kernel.SparseAccumulate(c.kind(kernel.Plain), x, c.starts[first:][:len(factors)+1], c.rows, c.values, factors)
}

func (c *columns) value(at int64) float64 {
	if c.values == nil {
		return 1
	}
	return c.values[at]
}

func (c *columns) release() {
	pages.Release(c.rows)
	pages.Release(c.values)
}

// resize returns n elements that may hold anything, in x's memory if that is enough. Spare pages are free until they are touched.
func resize[T any](x []T, n int) []T {
	if x == nil || n > cap(x) {
		pages.Release(x)
		x = pages.Make[T](n + n/2)
	}
	return x[:n]
}

// newStore copies the columns that [worthCopying] picks, and those kept from the last store. It takes three passes and
// several rounds. It returns nil if a rank would spend more on their weights than on its own rows.
func newStore(run *method.Run, crew *parallel.Crew, at *objective.Point, kept []int) *store {
	o := run.Objective
	s := &store{o: o, crew: crew, leastL1: o.L1}
	if run.Kept != nil {
		s.leastL1 /= tuning.StoredRange
	}
	threads := parallel.Threads(o.Threads, o.X.Stored())
	counts := make([][]uint32, threads)
	for thread := range threads {
		lo, hi := parallel.Share(o.X.Rows(), thread, threads)
		s.tiles = append(s.tiles, &tile{lo: lo, hi: hi})
	}
	crew.Do(threads, func(thread int) { counts[thread] = s.tiles[thread].count(o) })
	lengths := pages.Make[float64](o.X.Columns())
	defer pages.Release(lengths)
	for _, own := range counts {
		for j, count := range own {
			lengths[j] += float64(count)
		}
	}
	o.ReduceColumns(lengths, 1, collective.Sum)
	o.VisitBatch(o.All())

	s.Subset = o.Subset(worthCopying(o, at, lengths, s.leastL1, kept))
	if o.Err() != nil || o.IsSpread() && tuning.CopyOutweighsRows(s.Len(), o.Stored, o.Comm.Size()) {
		return nil
	}
	crew.Do(threads, func(thread int) {
		s.tiles[thread].fill(o, s.Held, counts[thread])
		pages.Release(counts[thread])
	})
	o.VisitBatch(o.All())
	s.lengths, s.meanSquares = slots.Narrow(o, s.Subset, lengths), slots.Narrow(o, s.Subset, o.MeanSquares)
	s.entries = kernel.Sum(s.lengths)
	s.findPenalties()
	s.twins = newTwins(s, run.Rand)
	return s
}

// worthCopying returns this rank's columns that have a weight, or are kept, or may get a weight under some l1. A column's
// slope is at most the sum of its entries' sizes times the steepest slope of a row, which rules out most rare ones.
func worthCopying(o *objective.Objective, at *objective.Point, lengths []float64, l1 float64, kept []int) (own []int) {
	limit := l1 / o.L1 / steepestSlope(o, at)
	for j, square := range o.MeanSquares {
		isKept := len(kept) > 0 && kept[0] == j
		if isKept {
			kept = kept[1:]
		}
		lasso := o.Lasso(j)
		isLarge := lengths[j]*float64(o.Rows)*square > limit*lasso*limit*lasso
		if isKept || isLarge || at.W[j] != 0 || math.Abs(at.Gradient[j]) > tuning.NearlyActive*lasso {
			own = append(own, j)
		}
	}
	return own
}

// steepestSlope guesses the largest slope that a row will have, times its share of the weight. It takes a round.
func steepestSlope(o *objective.Objective, at *objective.Point) float64 {
	steepest := make([]float64, o.Threads)
	o.Sweep(o.All(), func(thread, lo, hi int) {
		slopes, _ := o.Derivatives(at, thread, lo, hi)
		least, most := kernel.Extremes(slopes)
		steepest[thread] = max(steepest[thread], -least, most)
	})
	steepest[0] = slices.Max(steepest)
	o.Allreduce(steepest[:1], collective.Max)
	// Where the fit is still poor, the slopes are alike, and some will grow.
	return steepest[0] / o.Weight * (1 + min(at.Value/o.AtZero, 1))
}

// count returns the number of entries in each column of X.
func (t *tile) count(o *objective.Objective) []uint32 {
	counts := pages.Make[uint32](o.X.Columns())
	for i := t.lo; i < t.hi; i++ {
		if o.Weights == nil || o.Weights[i] != 0 {
			indices, _ := o.X.Row(i)
			for _, j := range indices {
				counts[j]++
			}
		}
	}
	return counts
}

// fill copies the held columns of X. It overwrites their counts.
func (t *tile) fill(o *objective.Objective, held []int, counts []uint32) {
	t.starts = pages.Make[int64](len(held) + 1)
	for slot, j := range held {
		t.starts[slot+1] = t.starts[slot]
		if j >= 0 {
			t.starts[slot+1] += int64(counts[j])
		}
	}
	// Each column's next place counts from 1. The entries of all other columns go to place 0, which needs no branch.
	places, size := counts, int(t.starts[len(held)])
	clear(places)
	for slot, j := range held {
		if j >= 0 {
			places[j] = uint32(t.starts[slot]) + 1
		}
	}
	rows := pages.Make[uint32](size + 1)
	var copied []float64
	for i := t.lo; i < t.hi; i++ {
		if o.Weights != nil && o.Weights[i] == 0 {
			continue
		}
		indices, values := o.X.Row(i)
		if copied == nil && len(values) > 0 {
			copied = pages.Make[float64](size + 1)
		}
		for k, j := range indices {
			place := places[j]
			places[j] += min(place, 1)
			rows[place] = uint32(i - t.lo)
			if values != nil {
				copied[place] = values[k]
			}
		}
	}
	t.rows = rows[1:]
	if copied != nil {
		t.values = copied[1:]
	}
}

func (s *store) findPenalties() {
	o := s.o
	s.unit = penalty.Strengths{L1: 1, L2: 1, Columns: s.Len()}
	if o.PenaltyScales != nil {
		s.unit.Scales = slots.Narrow(o, s.Subset, o.PenaltyScales)
	}
	if o.PenaltyFactors != nil {
		s.unit.Factors = slots.Narrow(o, s.Subset, o.PenaltyFactors)
	}
	s.lassos = make([]float64, s.Len())
	for slot := range s.lassos {
		s.lassos[slot] = float64(s.unit.Term(slot).Abs)
	}
}

// ridge returns a column's L2 penalty.
func (s *store) ridge(slot int) float64 {
	if s.o.L2 == 0 {
		return 0
	}
	return s.o.L2 * s.unit.Term(slot).Ridge
}

// lacksColumns reports whether one outside the store would gain from a weight. It takes a round if the weights are spread.
func (s *store) lacksColumns(o *objective.Objective, at *objective.Point) bool {
	var lacking float64
	own := s.Own
	for j, slope := range at.Gradient[:o.Columns()] {
		if len(own) > 0 && own[0] == j {
			own = own[1:]
		} else if math.Abs(slope) > o.Lasso(j) {
			lacking++
		}
	}
	return o.TotalOverColumns(lacking, collective.Sum) > 0
}

func (s *store) eachTile(task func(thread int, t *tile)) {
	s.crew.Do(len(s.tiles), func(thread int) {
		pages.Pace()
		task(thread, s.tiles[thread])
	})
}

// sumHere has each tile set n sums, and adds those up. The result lasts until the next call.
func (s *store) sumHere(n int, task func(thread int, t *tile, sums []float64)) []float64 {
	s.eachTile(func(thread int, t *tile) {
		t.sums = resize(t.sums, max(n, 64))[:n] // which keeps the threads off each other's cache lines
		task(thread, t, t.sums)
	})
	sums := s.tiles[0].sums
	for _, t := range s.tiles[1:] {
		kernel.AddFloat64(sums, sums, t.sums)
	}
	return sums
}

// sum is sumHere over all ranks, in a round.
func (s *store) sum(n int, task func(thread int, t *tile, sums []float64)) []float64 {
	sums := s.sumHere(n, task)
	s.o.Allreduce(sums, collective.Sum)
	return sums
}

// visit counts a pass over so many entries of all ranks.
func (s *store) visit(entries float64) {
	s.o.Visit(int(math.Ceil(float64(s.o.X.Rows()) * entries / float64(s.o.Stored))))
}

func (s *store) release() {
	if s != nil {
		for _, t := range s.tiles {
			t.release()
		}
	}
}
