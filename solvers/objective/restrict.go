package objective

import (
	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
)

// Restrict returns the objective on a copy of some columns, with the others'
// weights held at zero. It takes a pass and a round. The two share their count
// of passes, their first failure and what Poll has said.
func (o *Objective) Restrict(columns []int) *Objective {
	part := &Objective{
		Problem: o.Problem, Comm: o.Comm, Threads: o.Threads, ShardRows: o.ShardRows, Rows: o.Rows, Weight: o.Weight, AtZero: o.AtZero,
		Curvature: o.Curvature, ctx: o.ctx, shared: o.shared,
	}
	part.X, part.PenaltyScales = o.X.SelectWeighted(columns, o.Weights, o.Threads), nil
	for _, j := range columns {
		if part.MeanSquares = append(part.MeanSquares, o.MeanSquares[j]); o.PenaltyScales != nil {
			part.PenaltyScales = append(part.PenaltyScales, o.PenaltyScales[j])
		}
	}
	stored := []float64{float64(part.X.Stored())}
	o.Allreduce(stored, collective.Sum)
	o.VisitBatch(o.All())
	part.Stored, part.trace = int64(stored[0]), kernel.Sum(part.MeanSquares)
	part.prepareWorkers()
	return part
}

// EvaluateThrough is Evaluate for a point whose weights are zero outside a
// restriction's columns, and are w within them. Its margins then need only those.
func (o *Objective) EvaluateThrough(p *Point, part *Objective, w []float64) {
	spread := part.spread(w)
	o.evaluate(p, func(lo, hi int) { part.margins(o.runs(p.Margins, lo, hi), lo, spread) })
	p.fresh = true
}
