package kink

import (
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
)

// This file iterates on a spread saddle as if it were not spread. The columns that are still undecided tend to be frequent, so each
// rank has most of them anyway. If every rank then steps on all weights, an iteration takes one round and not four.

// A gathered has the weights of all ranks, in the ranks' order.
type gathered struct {
	weights []weightVariable
	first   int   // of this rank's
	places  []int // of each of the saddle's slots
	// These have an entry for each weight, and then the intercept's.
	vector, sums []float64
}

// gather takes three rounds.
func (s *saddle) gather() *gathered {
	counts := make([]float64, s.Comm.Size())
	counts[s.Comm.Rank()] = float64(len(s.weights))
	s.Allreduce(counts, collective.Sum)
	g := &gathered{vector: make([]float64, s.shape.Columns+1), sums: make([]float64, s.shape.Columns+1)}
	for _, count := range counts[:s.Comm.Rank()] {
		g.first += int(count)
	}

	const fields = 8
	numbers := make([]float64, fields*s.shape.Columns)
	for k, w := range s.weights {
		copy(numbers[fields*(g.first+k):], []float64{w.start, w.step, w.mean, w.gradient, w.Ridge, float64(w.Abs), w.Lower, w.Upper})
		s.vector[w.slot] = float64(g.first + k)
	}
	s.Allreduce(numbers, collective.Sum)
	s.fillBorrowed(s.vector)
	if s.Err() != nil {
		return nil
	}
	for n := range slices.Chunk(numbers, fields) {
		g.weights = append(g.weights, weightVariable{
			variable: variable{start: n[0], latest: n[0], step: n[1]}, slot: len(g.weights), mean: n[2], gradient: n[3],
			Term: penalty.Term{Ridge: n[4], Abs: penalty.Abs(n[5]), Interval: penalty.Interval{Lower: n[6], Upper: n[7]}},
		})
	}
	for _, place := range s.vector[:len(s.columns)] {
		g.places = append(g.places, int(place))
	}
	return g
}

// iterateGathered is [saddle.iterate] with gathered weights.
func (s *saddle) iterateGathered(iterations int) {
	g := s.gather()
	if g == nil {
		return
	}
	last := len(g.weights)
	s.eachIteration(iterations, func(keep float64) {
		stepWeights(g.weights, &s.intercept, g.vector, g.sums, keep)
		for slot, place := range g.places {
			s.vector[slot] = g.vector[place]
		}
		shift := g.vector[last] - meanProduct(g.weights, g.vector)
		sums := s.addOwnRows(s.multiplier(shift, func(first int, products []float64) { s.stepSlopes(s.slopes[first:], products, keep) }))
		clear(g.sums)
		for slot, place := range g.places {
			g.sums[place] = sums[slot]
		}
		g.sums[last] = sums[len(s.columns)]
		s.Allreduce(g.sums, collective.Sum)
	})
	for k := range s.weights {
		s.weights[k].variable = g.weights[g.first+k].variable
	}
}
