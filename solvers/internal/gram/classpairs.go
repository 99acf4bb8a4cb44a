package gram

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// ClassPairs is the multinomial Hessian in some of the weights of all classes.
//
// A row's curvature diag(p) - pp' is the Laplacian of a graph on the classes, in which the edge from k to l weighs
// p_k p_l. So the Hessian is made of one X'DX for each pair of classes. It adds to both their blocks, and its negative
// is the block between them. No entry is a difference, in which digits could be lost.
//
// Most of a row's edges weigh next to nothing, so they are sampled, in two ways. An edge's weight makes it likely to be drawn. So does
// its leverage within its row, which is p_k + p_l, as in Spielman and Srivastava's "Graph Sparsification by Effective Resistances".
// Where classes are nearly separated, the light edges of a row's likeliest class have all the curvature in some
// directions, and only the second way finds them.
type ClassPairs struct {
	// Entries are the weights' places in a vector, in rising order.
	Entries []int
	// Shifts has a number for each column, as in a [Block].
	Shifts []float64
	// Roots has, for each class, its probability in each of this rank's rows, times the root of the row's share of the weight.
	Roots [][]float64
	// Extra, if not nil, sets dst to the curvature that a class has beyond its edges, in the first len(dst) rows.
	// Several threads call it at once.
	Extra func(dst []float64, k int)
	// Sample is about how many edges all ranks together sum.
	Sample float64
}

// A classPair is one pair's sum.
type classPair struct {
	k, l    int
	columns []int     // those that either class has; the intercept is not among them
	packed  []float64 // see [Block.SumListed]
}

// A pairSummer is one rank's work on a [ClassPairs].
type pairSummer struct {
	*ClassPairs
	o      *objective.Objective
	starts []int // of each class in Entries

	norms []float64 // each row's squared norm in standardised columns
	// An edge's importance is its weight times its row's norm. All from threshold on are summed, and at least leastEdges of each pair.
	threshold, leastEdges float64
	// An edge's chance is also at least the sum of its two Roots, times its row's entry here.
	leverages []float64
}

// Sum adds the upper triangle to h, a matrix of zeros with the given stride. It takes a round. The caller records a pass.
func (c *ClassPairs) Sum(o *objective.Objective, h []float64, stride int) {
	s := &pairSummer{ClassPairs: c, o: o}
	var pairs []classPair
	for l := range o.Classes + 1 {
		start, _ := slices.BinarySearch(c.Entries, l*(o.Columns()+1))
		s.starts = append(s.starts, start)
		for k := 0; k <= l && l < o.Classes; k++ {
			if k < l || c.Extra != nil {
				pairs = append(pairs, classPair{k: k, l: l})
			}
		}
	}
	s.findNorms()
	defer pages.Release(s.norms)
	byLeverage := s.findLeverages()
	defer pages.Release(s.leverages)
	if s.Sample >= float64(len(pairs))*float64(o.Rows) {
		byLeverage = 0 // every edge is summed
	}
	s.findThreshold(pairs, s.Sample-byLeverage)

	// Threads sum the pairs of a wave, which are then added in order.
	threads := parallel.Threads(o.Threads, int64(len(pairs))*o.X.Stored())
	blocks, edges := make([]Block, threads), make([][]float64, threads)
	order := min(2*len(c.Entries)/o.Classes, o.Columns()) + 1
	buffers := make([][]float64, max(2*threads, tuning.PairWaveEntries/(order*order+100)))
	for wave := range slices.Chunk(pairs, len(buffers)) {
		parallel.Each(len(wave), threads, func(thread, k int) {
			if edges[thread] == nil {
				edges[thread] = pages.Make[float64](o.X.Rows())
			}
			wave[k].packed = buffers[k]
			s.sumPair(&wave[k], &blocks[thread], edges[thread])
			buffers[k] = wave[k].packed
		})
		parallel.Each(o.Classes, threads, func(_, class int) { s.addRowsOf(class, wave, h, stride) })
	}
	o.Allreduce(h[:max(len(c.Entries)-1, 0)*stride+len(c.Entries)], collective.Sum)
}

// findNorms counts only the columns that have a weight in the matrix. A rare column thus has all its rows summed.
func (s *pairSummer) findNorms() {
	o, d := s.o, s.o.Columns()
	inverseSquares := make([]float64, d)
	for _, e := range s.Entries {
		j := e % (d + 1)
		if j < d && o.MeanSquares[j] > 1e-280 {
			inverseSquares[j] = 1 / o.MeanSquares[j]
		}
	}
	s.norms = pages.Make[float64](o.X.Rows())
	o.Sweep(o.All(), func(_, lo, hi int) {
		o.X.SquaredMargins(s.norms[lo:hi], lo, inverseSquares)
		kernel.Affine(s.norms[lo:hi], 1, s.norms[lo:hi], 1)
	})
}

// findLeverages returns how much of the sample goes to them.
func (s *pairSummer) findLeverages() (sample float64) {
	o := s.o
	s.leverages = pages.Make[float64](o.X.Rows())
	for _, roots := range s.Roots {
		kernel.AddFloat64(s.leverages, s.leverages, roots[:len(s.leverages)])
	}
	chance, meanNorm := tuning.LeverageChance(s.Sample, o.Rows, o.Classes), kernel.Sum(s.norms)/float64(len(s.norms))
	for i, total := range s.leverages {
		if total > 0 {
			s.leverages[i] = chance * (1 + s.norms[i]/meanNorm) / 2 / total
		}
	}
	return chance * float64(o.Rows) * float64(o.Classes-1)
}

// edges sets dst to the weight of an edge in this rank's first len(dst) rows.
func (s *pairSummer) edges(dst []float64, k, l int) {
	if k == l {
		s.Extra(dst, k)
	} else {
		kernel.Multiply(dst, s.Roots[k][:len(dst)], s.Roots[l][:len(dst)])
	}
}

// findThreshold looks at the first rows, for the threshold at which this rank sums its share of a sample.
func (s *pairSummer) findThreshold(pairs []classPair, sample float64) {
	o := s.o
	share := sample * float64(o.X.Rows()) / float64(o.Rows)
	s.leastEdges = tuning.EvenEdgeShare * share / float64(len(pairs))
	edges := make([]float64, min(o.X.Rows(), tuning.EdgeSurveyRows))

	// The bins are the powers of two.
	const shift = 52
	var counts, sums [1 << (64 - shift)]float64
	for _, p := range pairs {
		s.edges(edges, p.k, p.l)
		for i, edge := range edges {
			importance := edge * s.norms[i]
			if importance > 0 {
				counts[math.Float64bits(importance)>>shift]++
				sums[math.Float64bits(importance)>>shift] += importance
			}
		}
	}
	wanted := sample * float64(len(edges)) / float64(o.Rows)
	above, below := kernel.Sum(counts[:]), 0.0
	if above <= wanted {
		return
	}
	for bin := 1; bin < len(counts)/2; bin++ {
		above, below = above-counts[bin-1], below+sums[bin-1]
		if above+below/math.Float64frombits(uint64(bin)<<shift) < wanted {
			break
		}
	}
	s.threshold = below / (wanted - above)
}

// sumPair takes workspace for the edges of all rows.
func (s *pairSummer) sumPair(p *classPair, b *Block, edges []float64) {
	o, d := s.o, s.o.Columns()
	for _, class := range []int{p.k, p.l} {
		for _, e := range s.Entries[s.starts[class]:s.starts[class+1]] {
			p.columns = append(p.columns, e-class*(d+1))
		}
	}
	slices.Sort(p.columns)
	p.columns = slices.DeleteFunc(slices.Compact(p.columns), func(j int) bool { return j == d })
	b.Columns, b.Shifts = p.columns, b.Shifts[:0]
	for _, j := range p.columns {
		b.Shifts = append(b.Shifts, s.Shifts[j])
	}
	_, b.Scatter = tuning.EdgeWork(b.Order(), float64(o.Stored)/float64(o.Rows), o.X.IsDense())

	s.edges(edges, p.k, p.l)
	threshold := min(s.threshold, kernel.Dot(edges, s.norms)/s.leastEdges)
	p.packed = slices.Grow(p.packed[:0], triangle(b.Order()))[:triangle(b.Order())]
	b.SumListed(p.packed, o.X, func(yield func(int, float64) bool) {
		// The rows are already shuffled. A row is taken whenever the sum of the chances passes a whole number.
		owed, scale := 0.5, 1/max(threshold, 1e-300)
		first, second := s.Roots[p.k], s.Roots[p.l]
		for i, edge := range edges {
			if !(edge > 0) {
				continue
			}
			chance := edge * s.norms[i] * scale
			if p.k != p.l {
				chance += (first[i] + second[i]) * s.leverages[i]
			}
			if chance < 1 {
				owed += chance
				if owed < 1 {
					continue
				}
				owed--
				edge /= chance
			}
			if !yield(i, edge) {
				return
			}
		}
	})
}

// addRowsOf adds some pairs' sums to one class's rows of h.
func (s *pairSummer) addRowsOf(class int, pairs []classPair, h []float64, stride int) {
	for _, p := range pairs {
		if p.k == class || p.l == class {
			s.addBlock(p, class, class, 1, h, stride)
		}
		if p.k == class && p.l != class {
			s.addBlock(p, class, p.l, -1, h, stride)
		}
	}
}

// addBlock adds a multiple of a pair's sums to the block of h between two classes.
func (s *pairSummer) addBlock(p classPair, rowClass, columnClass int, sign float64, h []float64, stride int) {
	slotsOf := func(class int) (slots []int) {
		for _, e := range s.Entries[s.starts[class]:s.starts[class+1]] {
			slot, _ := slices.BinarySearch(p.columns, e-class*(s.o.Columns()+1)) // the intercept comes last
			slots = append(slots, slot)
		}
		return slots
	}
	order, columnSlots := len(p.columns)+1, slotsOf(columnClass)
	for i, slot := range slotsOf(rowClass) {
		row, first := h[(s.starts[rowClass]+i)*stride+s.starts[columnClass]:], 0
		if rowClass == columnClass {
			first = i
		}
		for k := first; k < len(columnSlots); k++ {
			low, high := min(slot, columnSlots[k]), max(slot, columnSlots[k])
			row[k] += sign * p.packed[len(p.packed)-triangle(order-low)+high-low]
		}
	}
}
