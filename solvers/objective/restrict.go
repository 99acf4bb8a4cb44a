package objective

import (
	"cmp"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/matrix"
)

// Restrict returns the objective on a copy of some of this rank's Columns, with the others'
// weights held at zero. It takes a pass and a round. The two share their count
// of passes, their first failure and what Poll has said. A pass over the copy counts by its
// share of the entries, where each row counts as one more.
//
// If o is spread, the columns must be in rising order, and it takes three more rounds. The
// result is then not spread: it has the columns that any rank gave, in the slots of their [Subset].
func (o *Objective) Restrict(columns []int) *Objective {
	set := o.Subset(columns)
	return o.restrict(originOf(set), o.X.SelectWeighted(set.Held, o.Weights, o.Threads), nil)
}

// RestrictOver is Restrict for one set of columns after another. It takes over the
// memory of its last result, which may be nil and must not be used again.
func (o *Objective) RestrictOver(last *Objective, columns []int) *Objective {
	storage := new(columnCopy)
	if last != nil {
		storage = cmp.Or(last.columnCopy, storage)
		*last = Objective{}
	}
	set := o.Subset(columns)
	x, err := storage.fill(o.X, set.Held, o.Weights, o.Threads)
	if err != nil {
		o.Fail(err)
		return o.Restrict(nil)
	}
	part := o.restrict(originOf(set), x, nil)
	storage.origin = originOf(set)
	part.columnCopy = storage
	return part
}

// restrict makes the objective on x, which has some of o's columns. exchange is nil unless they are spread.
func (o *Objective) restrict(link origin, x *matrix.Matrix, exchange *collective.Exchange) *Objective {
	part := &Objective{
		Problem: o.Problem, Comm: o.Comm, Threads: o.Threads,
		ShardRows: o.ShardRows, Rows: o.Rows, Weight: o.Weight,
		AtZero: o.AtZero, Curvature: o.Curvature, MeanLabel: o.MeanLabel,
		ctx: o.ctx, shared: o.shared, hasZeroFactor: o.hasZeroFactor,
	}
	part.X, part.Exchange = x, exchange
	part.columnCopy = &columnCopy{origin: link}
	pick := func(values []float64) []float64 {
		picked := make([]float64, part.Columns())
		link.narrow(o, [][]float64{picked}, [][]float64{values})
		return picked
	}
	part.MeanSquares = pick(o.MeanSquares)
	for _, field := range []*[]float64{&part.PenaltyScales, &part.PenaltyFactors, &part.Lower, &part.Upper} {
		if *field != nil {
			*field = pick(*field)
		}
	}
	if o.Groups != nil {
		part.Groups = convert[int32](pick(convert[float64](o.Groups)))
	}
	stored := []float64{float64(part.X.Stored())}
	o.Allreduce(stored, collective.Sum)
	o.VisitBatch(o.All())
	part.Stored = int64(stored[0])
	part.share = o.share * float64(part.Stored+o.Rows) / float64(o.Stored+o.Rows)
	part.trace = part.TotalOverColumns(kernel.Sum(part.MeanSquares), collective.Sum)
	part.prepareWorkers()
	return part
}

func convert[To, From int32 | float64](x []From) []To {
	converted := make([]To, len(x))
	for i, v := range x {
		converted[i] = To(v)
	}
	return converted
}

// EvaluateThrough is Evaluate for a point whose weights are zero outside the columns of
// part, a restriction, and are w within them. It computes the margins from part alone.
func (o *Objective) EvaluateThrough(p *Point, part *Objective, w []float64) {
	packed := part.outputs.pack(part, w)
	o.evaluate(p, func(lo, hi int) { part.margins(o.RowMargins(p, lo, hi), lo, packed) })
	p.fresh = true
}

// EvaluateLike is [Objective.EvaluateThrough] for a point of part that has been evaluated. If
// its margins are fresh, they are not computed again.
func (o *Objective) EvaluateLike(p *Point, part *Objective, like *Point) {
	if !like.fresh {
		o.EvaluateThrough(p, part, like.W)
		return
	}
	o.evaluate(p, func(lo, hi int) { copy(o.RowMargins(p, lo, hi), part.RowMargins(like, lo, hi)) })
	p.fresh = true
}
