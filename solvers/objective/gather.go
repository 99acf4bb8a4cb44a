package objective

import "github.com/ringopt/ringopt/collective"

// Gather gives rank 0 every rank's x, one after another, and their lengths. It takes two rounds.
func (o *Objective) Gather(x []float64) (all []float64, lengths []int) {
	if o.mayGoOn() {
		counts := make([]int, o.Comm.Size())
		counts[0] = len(x)
		all, lengths, o.err = collective.AllToAllAppend(o.ctx, o.Comm, nil, x, counts)
	}
	return all, lengths
}
