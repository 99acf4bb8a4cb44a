package objective

import "github.com/ringopt/ringopt/collective"

// A tally is what one rank knows and all must agree on before they branch. It
// travels in the objective's rounds, so agreeing costs none of its own.
type tally struct {
	pendingVisits float64 // this rank's, since the last round
	visits        float64 // all ranks'
	poll          func() (interrupted, expired bool)
	own, anyRank  stopFlags
}

type stopFlags struct{ interrupted, expired bool }

// write puts this rank's news among the scalars of a round.
func (t *tally) write(slots []float64) {
	slots[sumVisits] = t.pendingVisits
	t.pendingVisits = 0
	t.ask()
	if t.own.interrupted {
		slots[sumInterrupted] = 1
	}
	if t.own.expired {
		slots[sumExpired] = 1
	}
}

func (t *tally) ask() {
	if t.poll != nil {
		t.own.raise(t.poll())
	}
}

func (f *stopFlags) raise(interrupted, expired bool) {
	f.interrupted = f.interrupted || interrupted
	f.expired = f.expired || expired
}

// read takes all ranks' news from the scalars of a round.
func (t *tally) read(total *[scalars]float64) {
	t.visits += total[sumVisits]
	t.anyRank.raise(total[sumInterrupted] > 0, total[sumExpired] > 0)
}

// Visit records that this rank has read some rows outside the objective's own
// passes. They show in Passes after the next evaluation. A restriction's rows count
// by its share of the entries.
func (o *Objective) Visit(rows int) { o.tally.pendingVisits += o.share * float64(rows) }

// VisitBatch is Visit for this rank's part of b.
func (o *Objective) VisitBatch(b Batch) { o.Visit(b.count) }

// Passes returns the rows that all ranks have visited, divided by the row count.
func (o *Objective) Passes() float64 { return o.tally.visits / float64(o.Rows) }

// Poll has every evaluation ask this rank whether it was interrupted or is out
// of time.
func (o *Objective) Poll(ask func() (interrupted, expired bool)) { o.tally.poll = ask }

// Polled returns whether any rank was interrupted or out of time at the last round.
// All ranks get the same answer.
func (o *Objective) Polled() (interrupted, expired bool) {
	return o.tally.anyRank.interrupted, o.tally.anyRank.expired
}

// StopRequested reports whether this rank was interrupted or is out of time, without a round.
// The answer may cut local work short. Ranks can disagree about it, so it must not decide
// which collective comes next.
func (o *Objective) StopRequested() bool {
	o.tally.ask()
	return o.tally.own.interrupted || o.tally.own.expired || o.err != nil
}

// Hurried is [Objective.StopRequested].
//
// Deprecated: Use StopRequested.
func (o *Objective) Hurried() bool { return o.StopRequested() }

// Monitor runs look, whose rounds count as monitoring and whose visits do not
// count at all.
func (o *Objective) Monitor(look func()) {
	defer o.Comm.SetPurpose(o.Comm.SetPurpose(collective.Monitoring))
	saved, enforced := o.tally, o.budget.enforced
	o.budget.enforced = false
	look()
	o.budget.enforced = enforced
	saved.own = o.tally.own
	o.tally = saved
}
