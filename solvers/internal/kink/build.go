package kink

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/cholesky"
	"github.com/ringopt/ringopt/solvers/internal/gram"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A builder is what a working set keeps for the next time that it is built.
type builder struct {
	stored    int64   // the entries of this rank's rows
	allStored float64 // and of all ranks'
	// These have an entry for each column of X.
	squares []float64 // the sum over all ranks' rows
	shared  []byte    // the rows that have it: 0, 1, or more for more
	slots   []uint32  // its slot plus 1, or 0

	rowWeights []float64
	product    gram.Block
	buffer     []float64
}

func (t *Task) relativeWeight(i int) float64 { return t.weight(i) * float64(t.Rows) / t.Weight }

// build copies the rows that a survey found undecided. gradient is the slopes' at At.
func (s *workingSet) build(now survey, gradient []float64) {
	defer s.Comm.SetPurpose(s.Comm.SetPurpose(collective.Preconditioner))
	s.rows = s.undecidedRows(s.rows, now.band)
	s.allRows, s.firstGap, s.violation = now.undecided, now.gap, now.violation
	if s.optimism == 0 {
		s.optimism = tuning.AscentFirstOptimism
	}
	s.divideRows()
	parallel.Do(len(s.parts), func(thread int) { s.parts[thread].measure(s) })
	s.addUpColumns()

	ratios := s.countRatios()
	s.setCurvature(ratios, now.violation)
	head := s.assignSlots(s.headThreshold(ratios))
	if s.Err() != nil {
		return
	}
	reach := s.describeSlots(head, gradient)
	s.factorHead(head, reach)
	parallel.Do(len(s.parts), func(thread int) { s.parts[thread].fill(s, reach, gradient) })
	s.history.reset(len(s.next), s.owned+len(s.rows))
	s.visitEntries(2)
}

// divideRows gives the threads equal numbers of rows.
func (s *workingSet) divideRows() {
	s.stored = int64(len(s.rows)) * int64(s.X.Columns())
	if !s.X.IsDense() {
		s.stored = 0
		for _, i := range s.rows {
			indices, _ := s.X.Row(int(i))
			s.stored += int64(len(indices))
		}
	}
	threads := tuning.AscentThreads(s.Threads, s.stored, s.X.Columns())
	for len(s.parts) < threads {
		s.parts = append(s.parts, &part{})
	}
	s.parts = s.parts[:threads]
	for thread, p := range s.parts {
		p.lo, p.hi = parallel.Share(len(s.rows), thread, threads)
	}
}

// addUpColumns sets squares and shared, in two rounds.
func (s *workingSet) addUpColumns() {
	d := s.X.Columns()
	s.squares, s.shared = resized(s.squares, d), resized(s.shared, d)
	s.EachStrip(d, func(lo, hi int) {
		squares, rows := s.squares[lo:hi], s.shared[lo:hi]
		copy(squares, s.parts[0].squares[lo:hi])
		copy(rows, s.parts[0].seen[lo:hi])
		for _, p := range s.parts[1:] {
			kernel.AddFloat64(squares, squares, p.squares[lo:hi])
			for k, seen := range p.seen[lo:hi] {
				rows[k] = min(rows[k], 2) + min(seen, 2)
			}
		}
	})
	if s.Comm.Size() == 1 {
		return
	}
	s.ReduceColumns(s.squares, 1, collective.Sum)
	// Only a column's owner knows enough to fold it, so a borrower's row counts for two.
	rows := pages.Make[float64](d)
	defer pages.Release(rows)
	for j, seen := range s.shared {
		rows[j] = float64(seen)
	}
	kernel.Scale(rows[s.Columns():], 2, rows[s.Columns():])
	s.ReduceColumns(rows, 1, collective.Sum)
	for j := range s.Columns() {
		s.shared[j] = byte(min(rows[j], 2))
	}
}

// ratio returns a column's squares over its ridge. Times the curvature, that tells how far the rows outweigh the penalty.
func (s *workingSet) ratio(j int) float64 { return s.squares[j] / (float64(s.Rows) * s.Ridge(j)) }

// countRatios returns the histogram of all columns' ratios, and sets allStored, in a round.
func (s *workingSet) countRatios() histogram {
	sums := make([]float64, histogramBins+1)
	if s.IsSpread() || s.Comm.Rank() == 0 {
		s.SumStripsInto(sums, s.Columns(), func(sums []float64, lo, hi int) {
			for j := lo; j < hi; j++ {
				histogram(sums).add(s.ratio(j))
			}
		})
	}
	sums[0] = 0 // the columns that no row has
	sums[histogramBins] = float64(s.stored)
	s.Allreduce(sums, collective.Sum)
	s.allStored = sums[histogramBins]
	return sums[:histogramBins]
}

// setCurvature balances the two steps. A higher curvature lengthens the slopes' steps, and shortens the weights'.
//
// A row's response is 1/curvature through the head, and the tail's should match that. It does where a ridge regression under
// this curvature has about as many degrees of freedom as there are rows. That sets the highest curvature. With too few columns
// for that, the lowest is where the ridge has all but ceased to matter, and the last run's balance picks one between the two.
// While the margins are far off, a lower curvature keeps the slopes from swinging between their ends.
func (s *workingSet) setCurvature(ratios histogram, violation float64) {
	highest := curvatureFor(ratios, tuning.AscentRowFreedom*s.allRows)
	lowest := curvatureFor(ratios, tuning.AscentColumnFreedom*kernel.Sum(ratios))
	calm := tuning.AscentSwing / violation
	s.lowest, s.highest = min(lowest, highest, calm), highest
	if s.curvature == 0 {
		s.curvature = min(highest, calm)
	} else {
		s.curvature = s.balanced()
	}
}

// balanced returns the curvature that the last run calls for.
func (s *workingSet) balanced() float64 {
	return min(max(tuning.AscentBalanced(s.curvature, s.balance), s.lowest), s.highest)
}

// curvatureFor returns the curvature at which columns of those ratios have so many degrees of freedom, or a huge one.
func curvatureFor(ratios histogram, wanted float64) float64 {
	low, high := 1/middleOfBin(histogramBins-1), 1/middleOfBin(1)
	for high > 1.01*low {
		middle := math.Sqrt(low * high)
		var freedom float64
		for bin, count := range ratios {
			if count > 0 {
				freedom += count / (1 + 1/(middle*middleOfBin(bin)))
			}
		}
		if freedom > wanted {
			high = middle
		} else {
			low = middle
		}
	}
	return low
}

// headThreshold returns the least ratio in the head.
func (s *workingSet) headThreshold(ratios histogram) float64 {
	room := tuning.AscentHeadColumns(s.allStored)
	bin := histogramBins - 1
	for ; bin > 0 && ratios[bin] <= room && s.curvature*middleOfBin(bin) > tuning.AscentHeadRatio; bin-- {
		room -= ratios[bin]
	}
	return endOfBin(bin)
}

// assignSlots sets columns, slots and exchange. It takes four rounds if the problem is spread.
func (s *workingSet) assignSlots(threshold float64) objective.Subset {
	d := s.Columns()
	tail := resized(s.columns, d+tuning.MaxBlock+1)
	count := 0
	for j, rows := range s.shared[:d] {
		tail[count] = j
		count += (int(rows) + 254) >> 8 // 1 from two rows on
	}
	var own []int
	tail = slices.DeleteFunc(tail[:count], func(j int) bool {
		if s.ratio(j) >= threshold {
			own = append(own, j)
			return true
		}
		return false
	})

	head := s.Subset(own)
	leading := slices.Clone(head.Held)
	if s.Intercept {
		leading = append(leading, -1)
	}
	s.head, s.owned = len(leading), len(leading)+len(tail)
	if s.IsSpread() {
		s.exchange, tail = s.SelectExchange(tail)
	}
	s.columns = slices.Insert(tail, 0, leading...)
	s.slots = zeroed(s.slots, s.X.Columns())
	for slot, j := range s.columns {
		if j >= 0 {
			s.slots[j] = uint32(slot + 1)
		}
	}
	return head
}

// describeSlots sets what the weights' step needs, and the first state's weights and gradient. It returns the tail's reach, as
// [part.fill] takes it. It takes three rounds if the problem is spread.
func (s *workingSet) describeSlots(head objective.Subset, gradient []float64) (reach []float64) {
	s.next = zeroed(s.next, 2*s.owned+len(s.rows))
	_, first, _ := s.split(s.next)
	s.origin, s.ridges = zeroed(s.origin, s.owned), zeroed(s.ridges, s.owned)
	s.steps, s.sizes = resized(s.steps, s.owned), resized(s.sizes, s.owned)
	s.ahead, s.moves = resized(s.ahead, len(s.columns)), resized(s.moves, s.head)
	s.buffer = zeroed(s.buffer, len(s.columns))
	reach = s.buffer

	unit := float64(s.Rows) / s.curvature
	describe := func(slot, j int) {
		s.origin[slot], s.ridges[slot], first[slot] = s.At.W[j], unit*s.Ridge(j), unit*gradient[j]
	}
	for k, j := range head.Own {
		describe(head.First+k, j)
	}
	s.OverColumns(s.ridges[:s.head], collective.Sum)
	s.OverColumns(first[:s.head], collective.Sum)
	if s.Intercept {
		s.origin[s.head-1], first[s.head-1] = s.At.W[s.Columns()], unit*gradient[s.Columns()]
	}
	s.EachStrip(s.owned-s.head, func(lo, hi int) {
		for slot := s.head + lo; slot < s.head+hi; slot++ {
			j := s.columns[slot]
			describe(slot, j)
			s.steps[slot] = 1 / (s.ridges[slot] + s.squares[j])
			s.sizes[slot] = math.Sqrt(s.squares[j])
			reach[slot] = s.steps[slot] * s.squares[j]
		}
	})
	s.fillBorrowed(reach[s.head:])
	if !s.IsSpread() && s.Comm.Rank() > 0 {
		clear(s.sizes) // every rank has these weights, and they must count once
	}
	return reach
}

// factorHead sums the head's Hessian, in a round, and factors it. It sets the head's sizes, and its squared units in reach.
func (s *workingSet) factorHead(head objective.Subset, reach []float64) {
	if s.factor != nil {
		s.factor.Release()
	}
	s.factor = cholesky.New(s.head)
	if s.head == 0 {
		return
	}
	s.rowWeights = zeroed(s.rowWeights, len(s.Slopes))
	for _, i := range s.rows {
		s.rowWeights[i] = s.relativeWeight(int(i))
	}
	s.product.Columns, s.product.Scatter = head.Held, scatters(s.Objective, head.Len())
	gram.Sum(&s.product, s.Objective, s.All(), gram.Weights(s.rowWeights))
	defer s.product.Release() // the next head is of another size

	for slot := range s.head {
		row := s.factor.Row(slot)
		copy(row, s.product.Row(slot))
		squares := max(row[0], math.SmallestNonzeroFloat32)
		row[0] = squares*(1+tuning.AscentHeadDamping) + s.ridges[slot]
		reach[slot] = tuning.AscentHeadShare / squares
		s.sizes[slot] = 0
		if s.Comm.Rank() == 0 {
			s.sizes[slot] = math.Sqrt(squares)
		}
	}
	s.factor.Factor(tuning.MinExactPivot)
}

// scatters tells how a [gram.Block] of so many columns should be summed.
func scatters(o *objective.Objective, columns int) bool {
	shape := tuning.HessianShape{Rows: o.Rows, Stored: o.Stored, Dense: o.X.IsDense(), Block: columns, Double: true}
	shape.Partial = columns < o.AllColumns()
	return tuning.PlanHessian(shape).Scatter
}

// headResponse bounds how far the head's step lowers the margins, for each unit of slope.
func (s *workingSet) headResponse() float64 {
	if s.head == 0 {
		return tuning.AscentHeadShare / s.curvature // so that a row without entries has a response too
	}
	return 1 / s.curvature
}

func (s *workingSet) release() {
	for _, p := range s.parts[:cap(s.parts)] {
		if p != nil {
			pages.Release(p.entries)
			pages.Release(p.squares)
			pages.Release(p.rows)
		}
	}
	s.history.reset(0, 0)
	for _, p := range s.history.spares {
		pages.Release(p.result)
		pages.Release(p.residual)
	}
}
