package lockstep

import (
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/activeset"
	"github.com/ringopt/ringopt/solvers/internal/clustered"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// vacant is the slot of a place that has no weight, and the place of a slot that is not in the model.
const vacant = -1

// A model is the Hessian of a run's loss in some weights. A weight keeps its place while others come and
// go, so the factor of the nonzero ones lasts from one fit to the next.
type model struct {
	slots    []int   // by place
	places   []int32 // by slot
	fresh    []int   // the places whose products are yet to be summed
	maxOrder int

	// The rest is only on the rank that minimises the model.
	isHere   bool
	h        []float64 // a row after another
	squares  []float64 // its diagonal, without the ridges
	solver   activeset.Solver
	l2       float64 // in the factor
	isIntact bool    // the factor is still one of h
}

// maxOrder returns the most places that a model may have.
func maxOrder(o *objective.Objective) int {
	order := tuning.MaxPathOrder(tuning.PassWork(o.Rows, o.Stored, 1, o.X.IsDense()), clustered.Takes(o))
	return wholeTiles(min(order, 2*(o.AllColumns()+1)))
}

func wholeTiles(n int) int {
	return (n + kernel.OctetColumns - 1) / kernel.OctetColumns * kernel.OctetColumns
}

func newModel(slots, maxOrder int, isHere bool, hurry func() bool) *model {
	m := &model{places: slices.Repeat([]int32{vacant}, slots), maxOrder: maxOrder, isHere: isHere}
	if isHere {
		m.h = pages.Make[float64](maxOrder * maxOrder) // untouched pages are free
		m.squares = make([]float64, maxOrder)
		m.solver.Hurry = hurry
		m.solver.Reserve(maxOrder)
	}
	return m
}

func (m *model) release() {
	pages.Release(m.h)
	m.solver.Release()
}

func (m *model) order() int { return len(m.slots) }

func (m *model) row(place int) []float64 { return m.h[place*m.order():][:m.order()] }

func (m *model) has(slot int) bool { return m.places[slot] != vacant }

// isCrowded reports whether so many nonzero weights leave too little room for others.
func (m *model) isCrowded(weights int) bool {
	return float64(weights) > tuning.CrowdedShare*float64(m.maxOrder)
}

// pick returns the entries of a vector by slots, in the model's places.
func (m *model) pick(x []float64) []float64 {
	picked := make([]float64, m.order())
	for place, slot := range m.slots {
		if slot != vacant {
			picked[place] = x[slot]
		}
	}
	return picked
}

// keepOnly vacates the places of all other slots.
func (m *model) keepOnly(slots []int) {
	isKept := make([]bool, m.order())
	for _, slot := range slots {
		if m.has(slot) {
			isKept[m.places[slot]] = true
		}
	}
	for place, slot := range m.slots {
		if slot != vacant && !isKept[place] {
			m.places[slot], m.slots[place] = vacant, vacant
		}
	}
	m.fresh = slices.DeleteFunc(m.fresh, func(place int) bool { return !isKept[place] })
	if m.isHere {
		m.solver.Keep(isKept)
	}
}

// add gives a place to each slot that has none. The slots must include all that have one.
func (m *model) add(slots []int) {
	if len(slots) > m.order() || m.order() == 0 {
		m.grow(min(wholeTiles(tuning.GrownOrder(len(slots))), m.maxOrder))
	}
	place := 0
	for _, slot := range slots {
		if m.has(slot) {
			continue
		}
		for m.slots[place] != vacant {
			place++
		}
		m.slots[place], m.places[slot] = slot, int32(place)
		m.fresh = append(m.fresh, place)
	}
}

func (m *model) grow(order int) {
	if m.isHere {
		lengthenRows(m.h, m.order(), m.order(), order)
	}
	m.slots = append(m.slots, slices.Repeat([]int{vacant}, order-m.order())...)
	m.isIntact = false
}

// lengthenRows moves the rows of a matrix apart, and pads them with zeros.
func lengthenRows(x []float64, rows, from, to int) {
	for i := rows - 1; i >= 0; i-- {
		copy(x[i*to:], x[i*from:][:from])
		clear(x[i*to+from : (i+1)*to])
	}
}

// markAllNew is for new curvatures.
func (m *model) markAllNew() {
	m.fresh, m.isIntact = m.fresh[:0], false
	for place, slot := range m.slots {
		if slot != vacant {
			m.fresh = append(m.fresh, place)
		}
	}
}

// set stores the product of two places' columns.
func (m *model) set(a, b int, product float64) {
	m.h[a*m.order()+b], m.h[b*m.order()+a] = product, product
	if a == b {
		m.squares[a] = product
	}
}

// prepare readies the solver for the terms of a step.
func (m *model) prepare(terms []penalty.Term, l2 float64, rows int64) {
	definite := 1 + tuning.MatrixRidge(rows, m.maxOrder)
	for place, term := range terms {
		m.row(place)[place] = m.squares[place]*definite + term.Ridge + tuning.LeastCurvature
	}
	if !m.isIntact || l2 != m.l2 {
		m.solver.Reset(m.h, m.order())
	}
	m.l2, m.isIntact = l2, true
}
