package curvature

import (
	"iter"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// A Form says how much of a Hessian is kept.
type Form int

const (
	// Diagonal takes the centred columns to be uncorrelated, and the outputs to be independent.
	Diagonal Form = iota
	// ByOutput has each output's whole matrix. With one output, that is the whole Hessian.
	ByOutput
	// Coupled is the whole Hessian of the multinomial loss.
	Coupled
)

// formFor returns the fullest form that so many weights can afford.
func formFor(outputs, slots int) Form {
	switch {
	case slots > tuning.MaxWholeSlots || outputs*slots*slots > tuning.MaxWholeEntries:
		return Diagonal
	case outputs > 1 && outputs <= tuning.MaxCoupledClasses && outputs*slots <= tuning.MaxWholeSlots:
		return Coupled
	}
	return ByOutput
}

// A Hessian is a sum of terms. Unless it is Coupled, each output has one. Otherwise the pairs of outputs
// (1, 0), (2, 0), (2, 1), (3, 0) and so on have one each, which acts on the difference of their weights.
// That is exact, because the softmax's curvature along v is the sum over the pairs of p_k p_l (v_k - v_l)^2.
type Hessian struct {
	Form           Form
	Outputs, Slots int
	Terms          []Term
}

// A Term is the sum over some rows of h x x', kept as Weight * Means Means' + Scatter. In that
// form a column that is far from zero loses no digits. Without an intercept, the Means are 0.
type Term struct {
	Weight float64
	Means  []float64
	// Scatter is a square, one row after another, or in the Diagonal form just its diagonal.
	Scatter []float64
}

// none stands for the second output of a term that has only one.
const none = -1

// A pair names the outputs of a term.
type pair struct{ output, against int }

func (h *Hessian) each() iter.Seq2[pair, *Term] {
	return func(yield func(pair, *Term) bool) {
		coupled := pair{1, 0}
		for k := range h.Terms {
			at := pair{k, none}
			if h.Form == Coupled {
				at = coupled
			}
			if !yield(at, &h.Terms[k]) {
				return
			}
			coupled.against++
			if coupled.against == coupled.output {
				coupled = pair{coupled.output + 1, 0}
			}
		}
	}
}

// newHessian returns a Hessian of zeros.
func newHessian(form Form, outputs, slots int) Hessian {
	h := Hessian{Form: form, Outputs: outputs, Slots: slots}
	h.addTerms()
	return h
}

// addTerms gives a term of zeros to the outputs that lack one.
func (h *Hessian) addTerms() {
	count, entries := h.Outputs, h.Slots
	if h.Form == Coupled {
		count = h.Outputs * (h.Outputs - 1) / 2
	}
	if h.Form != Diagonal {
		entries *= h.Slots
	}
	for len(h.Terms) < count {
		h.Terms = append(h.Terms, Term{Means: make([]float64, h.Slots), Scatter: make([]float64, entries)})
	}
}

// uncoupledFactor multiplies the curvature of a class that is taken alone. The true Hessian has
// the same trace, but spreads it over one direction fewer: moving all classes alike changes nothing.
func uncoupledFactor(classes int) float64 { return float64(classes) / float64(classes-1) }

// grow adds outputs and slots that no row has had, and gives up what the new size cannot afford.
func (h *Hessian) grow(outputs, slots int) {
	form := min(h.Form, formFor(outputs, slots))
	if h.Form == Coupled && form != Coupled {
		h.uncouple()
	}
	for k := range h.Terms {
		t := &h.Terms[k]
		switch {
		case form == Diagonal && h.Form != Diagonal:
			diagonal := make([]float64, slots)
			for j := range h.Slots {
				diagonal[j] = t.Scatter[j*h.Slots+j]
			}
			t.Scatter = diagonal
		case form == Diagonal:
			t.Scatter = padded(t.Scatter, slots)
		case slots > h.Slots:
			square := make([]float64, slots*slots)
			for j := range h.Slots {
				copy(square[j*slots:], h.row(t, j))
			}
			t.Scatter = square
		}
		t.Means = padded(t.Means, slots)
	}
	h.Form, h.Outputs, h.Slots = form, outputs, slots
	h.addTerms()
}

func (h *Hessian) uncouple() {
	alone := newHessian(ByOutput, h.Outputs, h.Slots)
	places, gaps := counting(h.Slots), make([]float64, h.Slots)
	for at, t := range h.each() {
		t.Weight *= uncoupledFactor(h.Outputs)
		kernel.Scale(t.Scatter, uncoupledFactor(h.Outputs), t.Scatter)
		alone.addTerm(&alone.Terms[at.output], t, places, gaps)
		alone.addTerm(&alone.Terms[at.against], t, places, gaps)
	}
	*h = alone
}

// row returns a row of a term's square.
func (h *Hessian) row(t *Term, slot int) []float64 { return t.Scatter[slot*h.Slots:][:h.Slots] }

// add adds a Hessian of the same form and outputs. places gives each of its slots one of h's.
func (h *Hessian) add(other *Hessian, places []int) {
	gaps := make([]float64, h.Slots)
	for k := range h.Terms {
		h.addTerm(&h.Terms[k], &other.Terms[k], places, gaps)
	}
}

// addTerm joins two terms as one joins the variances of two samples. gaps is scratch space.
func (h *Hessian) addTerm(t, other *Term, places []int, gaps []float64) {
	if other.Weight == 0 {
		return
	}
	kernel.Scale(gaps, -1, t.Means)
	for j, slot := range places {
		gaps[slot] += other.Means[j]
	}
	share := other.Weight / (t.Weight + other.Weight)
	between := t.Weight * share
	t.Weight += other.Weight
	kernel.Axpy(t.Means, share, gaps, t.Means)

	if h.Form == Diagonal {
		for slot, gap := range gaps {
			t.Scatter[slot] += between * gap * gap
		}
		for j, slot := range places {
			t.Scatter[slot] += other.Scatter[j]
		}
		return
	}
	for slot, gap := range gaps {
		kernel.Axpy(h.row(t, slot), between*gap, gaps, h.row(t, slot))
	}
	for i, slot := range places {
		row := h.row(t, slot)
		for j, entry := range other.Scatter[i*len(places):][:len(places)] {
			row[places[j]] += entry
		}
	}
}

// pick returns a copy that has only some slots, in their order.
func (h *Hessian) pick(slots []int) Hessian {
	picked := Hessian{Form: h.Form, Outputs: h.Outputs, Slots: len(slots)}
	for _, t := range h.each() {
		term := Term{Weight: t.Weight, Means: appendPicked(nil, t.Means, slots)}
		if h.Form == Diagonal {
			term.Scatter = appendPicked(nil, t.Scatter, slots)
		} else {
			term.Scatter = make([]float64, 0, len(slots)*len(slots))
			for _, slot := range slots {
				term.Scatter = appendPicked(term.Scatter, h.row(t, slot), slots)
			}
		}
		picked.Terms = append(picked.Terms, term)
	}
	return picked
}

// addProduct adds the Hessian times v to sum.
func (h *Hessian) addProduct(sum, v Vector) {
	var difference, product []float64
	if h.Form == Coupled {
		difference, product = make([]float64, h.Slots), make([]float64, h.Slots)
	}
	for at, t := range h.each() {
		if at.against == none {
			h.addTermProduct(sum[at.output], t, v[at.output])
			continue
		}
		kernel.Axpy(difference, -1, v[at.against], v[at.output])
		clear(product)
		h.addTermProduct(product, t, difference)
		kernel.Axpy(sum[at.output], 1, product, sum[at.output])
		kernel.Axpy(sum[at.against], -1, product, sum[at.against])
	}
}

func (h *Hessian) addTermProduct(sum []float64, t *Term, v []float64) {
	kernel.Axpy(sum, t.Weight*kernel.Dot(t.Means, v), t.Means, sum)
	if h.Form == Diagonal {
		for slot, scatter := range t.Scatter {
			sum[slot] += scatter * v[slot]
		}
		return
	}
	for slot := range sum {
		sum[slot] += kernel.Dot(h.row(t, slot), v)
	}
}
