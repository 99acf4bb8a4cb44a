package objective

import "github.com/ringopt/ringopt/collective"

// FirstRow returns how many rows the ranks before this one have.
func (o *Objective) FirstRow() (first int) {
	for _, rows := range o.ShardRows[:o.Comm.Rank()] {
		first += int(rows)
	}
	return first
}

// AllToAll is [collective.AllToAll], in one round.
func (o *Objective) AllToAll(send []float64, sendCounts []int, receive []float64, receiveCounts []int) {
	if o.mayGoOn() {
		o.err = collective.AllToAll(o.ctx, o.Comm, send, sendCounts, receive, receiveCounts)
	}
}
