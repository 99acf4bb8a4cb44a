package objective

import "github.com/ringopt/ringopt/collective"

// This file is for a solver that exchanges only some of a spread problem's columns.

// SelectExchange returns the exchange for some of this rank's Columns, which must be in rising order, and for those
// that the other ranks give. columns has each of its slots' column of X. It takes two rounds.
func (o *Objective) SelectExchange(own []int) (e *collective.Exchange, columns []int) {
	if o.mayGoOn() {
		e, columns, o.err = o.Exchange.Select(o.ctx, o.Comm, own)
	}
	return e, columns
}

// ReduceAmong is [Objective.ReduceColumns] for a sum, with a number for each of an exchange's slots.
func (o *Objective) ReduceAmong(e *collective.Exchange, x []float64) {
	if o.mayGoOn() {
		o.err = collective.ReduceToOwners(o.ctx, o.Comm, e, x, 1, collective.Sum)
	}
}

// FillAmong is [Objective.FillBorrowed], with a number for each of an exchange's slots.
func (o *Objective) FillAmong(e *collective.Exchange, x []float64) {
	if o.mayGoOn() {
		o.err = collective.GatherFromOwners(o.ctx, o.Comm, e, x, 1)
	}
}
