package objective

import "github.com/ringopt/ringopt/collective"

// A tally is what one rank knows and all must agree on before they branch. It
// rides in the objective's rounds, so agreeing costs none of its own.
type tally struct {
	pending, visits      int64
	poll                 func() (interrupted, expired bool)
	own                  [2]bool // what it has said on this rank
	interrupted, expired bool
}

func (t *tally) load(slots []float64) {
	slots[sumVisits], t.pending = float64(t.pending), 0
	if t.ask(); t.own[0] {
		slots[sumInterrupted] = 1
	}
	if t.own[1] {
		slots[sumExpired] = 1
	}
}

func (t *tally) ask() {
	if t.poll != nil {
		interrupted, expired := t.poll()
		t.own = [2]bool{t.own[0] || interrupted, t.own[1] || expired}
	}
}

func (t *tally) unload(total *[scalars]float64) {
	t.visits += int64(total[sumVisits])
	t.interrupted = t.interrupted || total[sumInterrupted] > 0
	t.expired = t.expired || total[sumExpired] > 0
}

// Visit records that this rank has read some rows outside the objective's own
// passes. They show in Passes after the next evaluation.
func (o *Objective) Visit(rows int) { o.tally.pending += int64(rows) }

// VisitBatch is Visit for this rank's part of b.
func (o *Objective) VisitBatch(b Batch) { o.Visit(b.count) }

// Passes returns the rows that all ranks have visited, over the row count.
func (o *Objective) Passes() float64 { return float64(o.tally.visits) / float64(o.Rows) }

// Poll has every evaluation ask this rank whether it was interrupted or is out
// of time.
func (o *Objective) Poll(ask func() (interrupted, expired bool)) { o.tally.poll = ask }

// Polled returns whether any rank has said so. All ranks get the same answer.
func (o *Objective) Polled() (interrupted, expired bool) {
	return o.tally.interrupted, o.tally.expired
}

// Hurried asks this rank alone. It may cut local work short, but ranks can
// disagree about it, so it must not decide which collective comes next.
func (o *Objective) Hurried() bool {
	o.tally.ask()
	return o.tally.own != [2]bool{}
}

// Monitor runs look, whose rounds count as monitoring and whose visits do not
// count at all.
func (o *Objective) Monitor(look func()) {
	defer o.Comm.SetPurpose(o.Comm.SetPurpose(collective.Monitoring))
	saved := o.tally
	look()
	saved.own = o.tally.own
	o.tally = saved
}
