package minibatch

import (
	"errors"
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/method"
)

// The averages of the iterates that a method can return.
const (
	last     = "last"
	weighted = "weighted"
	uniform  = "uniform"
)

var average = method.Setting{
	Key: "average", Choices: []string{"auto", last, weighted, uniform},
	Help: "what is returned: the last iterate, or a mean weighted by t or not",
}

// iterates is what the streaming methods all keep. Weights are by slot, and slot 0 is the intercept.
type iterates struct {
	method.Stream
	w []float64
	// centres holds what is subtracted from some slots' columns. w[0] makes up for it.
	centres []float64

	averaging string
	mean      []float64 // of the iterates
	averaged  float64   // the sum of their weights in that mean

	t          float64 // minibatches so far, the current one included
	rows       float64 // in them
	rowsWeight float64 // the sum of those rows' weights
	passWeight float64 // the same for a whole pass, as far as that is known

	// These stand in for the values or the indices that a row does not store.
	ones     []float64
	counting []uint32
}

// newIterates takes the averaging to use if the user leaves it open.
func newIterates(s method.Stream, usual string) iterates {
	it := iterates{Stream: s, w: slices.Clone(s.Start), averaging: s.Choice(average.Key)}
	if it.averaging == "auto" {
		it.averaging = usual
	}
	if len(it.w) > 0 && !s.Intercept {
		it.w[0] = 0
	}
	return it
}

// lengthen appends value to x until it has n elements.
func lengthen(x []float64, n int, value float64) []float64 {
	for len(x) < n {
		x = append(x, value)
	}
	return x
}

// begin is count, and also makes room for the minibatch's weights.
func (it *iterates) begin(b *method.Minibatch) bool {
	if !it.count(b) {
		it.w = lengthen(it.w, 1, 0)
		return false
	}
	it.w = lengthen(it.w, b.Features+1, 0)
	return true
}

// count counts a minibatch, and reports whether it has anything to learn from.
func (it *iterates) count(b *method.Minibatch) bool {
	it.rows += float64(b.Rows)
	it.rowsWeight += totalWeight(b)
	if totalWeight(b) == 0 {
		return false
	}
	it.t++
	it.passWeight = max(b.Expected, it.rows/float64(b.Pass)) * it.meanWeight()
	return true
}

// meanWeight returns the mean weight of a row so far.
func (it *iterates) meanWeight() float64 { return it.rowsWeight / it.rows }

// l2 returns the penalty, as far as it is known.
func (it *iterates) l2() float64 {
	if it.OverRows {
		return it.L2 / it.passWeight
	}
	return it.L2
}

// finish checks w after a minibatch, and adds it to the mean. A short minibatch counts for less.
func (it *iterates) finish(b *method.Minibatch) error {
	zero := it.w[0] * 0 // or NaN, if a weight is not finite
	for _, slot := range b.Slots {
		zero += it.w[slot] * 0
	}
	if math.IsNaN(zero) {
		return errors.New("the weights diverged; use a smaller step, or the default settings")
	}
	if it.averaging == last {
		return nil
	}

	weight := float64(b.Rows)
	if it.averaging == weighted {
		weight *= it.t
	}
	it.averaged += weight
	share := weight / it.averaged
	it.mean = lengthen(it.mean, len(it.w), 0)
	kernel.Scale(it.mean, 1-share, it.mean)
	kernel.Axpy(it.mean, share, it.w, it.mean)
	return nil
}

func (it *iterates) Weights() []float64 {
	w := slices.Clone(it.w)
	copy(w, it.mean)
	w[0] -= it.interceptShift(w)
	return w
}
