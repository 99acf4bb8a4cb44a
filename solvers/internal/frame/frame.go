// Package frame takes steps on single rows, for the stochastic methods. Their
// step size is set by the longest row and their progress by the flattest
// direction, so on raw data they work in better coordinates, a frame:
//
//   - Rows that are narrow and nearly dense are whitened by the Hessian's
//     Cholesky factor, into a copy.
//   - Other dense rows are centred and standardised. So are all dense rows under
//     an L1 penalty, which whitening would spoil.
//   - Sparse rows stay as they are, and each column gets a step size that suits
//     its largest value. Only a column that is nearly constant is centred.
//
// A row that is still far longer than the others is split: it is drawn several
// times as often, with as much less weight. With preconditioning off there is
// none of this, and the methods run as their papers have them.
package frame

import (
	"math"
	"math/rand/v2"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/objective"
)

const (
	// Whitening a row costs the square of its width.
	maxWhitened = 400
	// A dense step on this many columns costs about one lazy update.
	columnsPerEntry = 12
)

// A Frame is one rank's rows in working coordinates.
type Frame struct {
	// X has the rows, without the intercept's column of ones.
	X *matrix.Matrix
	// Units multiplies each coordinate's step size, and Ridges is its L2 penalty.
	Units, Ridges []float64
	// Smoothness bounds the curvature along any row of any rank, in those units.
	Smoothness float64
	// Deck lists the rows, a split one as often as it is split.
	Deck []uint32
	Rows []Row
	// Origin is the anchor, and Pull the gradient there of all but the penalty
	// that a Stepper applies itself. See [Frame.Anchor].
	Origin, Pull []float64

	o        *objective.Objective
	kind     string
	hessian  *precondition.Preconditioner
	whitened bool
	copied   []float64
	builds   int
}

// A Row is what a step needs to know about one.
type Row struct {
	Base   float64 // its margin at a vector of zeros
	Label  float64
	Slope  float64 // of its loss: at the anchor, or wherever a method last recorded it
	Weight float64 // makes the mean over the deck the shard's weighted mean
	Copies float64 // in the deck
}

// Narrow reports whether rows with so many entries on average are best whitened.
func Narrow(columns int, entries float64) bool {
	return columns <= maxWhitened && float64(columns) <= columnsPerEntry*(1+entries)
}

// New returns a frame for a kind of preconditioning. Refresh must come next.
func New(o *objective.Objective, kind string) *Frame {
	f := &Frame{X: o.X, Units: o.Vector(), Ridges: o.Vector(), Origin: o.Vector(), Pull: o.Vector(), Rows: make([]Row, o.X.Rows()), o: o, kind: kind}
	d, inner := o.X.Columns(), precondition.None
	entries := 1 + float64(o.Stored)/float64(o.Rows)
	switch {
	case kind == precondition.None:
	case kind == precondition.Auto && o.L1 == 0 && Narrow(d, entries-1):
		inner, f.whitened = precondition.Auto, true
	case float64(d) <= columnsPerEntry/2*entries && !precondition.Mild(o):
		inner = precondition.Diagonal
	}
	f.hessian = precondition.New(o, inner)
	return f
}

// Refresh builds the frame at a point on all rows, and builds it again when the
// preconditioner's own Refresh does. It reports whether it built.
func (f *Frame) Refresh(at *objective.Point, iteration int) bool {
	if !f.hessian.Refresh(at, iteration) && f.builds > 0 {
		return false
	}
	o := f.o
	defer o.Comm.SetPurpose(o.Comm.SetPurpose(collective.Preconditioner))
	f.hessian.Units(f.Units)
	for j := range o.X.Columns() {
		f.Ridges[j] = o.Ridge(j)
	}
	if f.whitened {
		f.whitenRidges()
	}
	if f.hessian.Active() && (f.whitened || o.Intercept) {
		f.copyRows(at)
	} else if f.X = f.X.Expanded(); !f.hessian.Active() && f.kind != precondition.None {
		f.scaleColumns()
	}
	f.deal(at)
	f.builds++
	return true
}

// whitenRidges keeps the diagonal of the penalty's matrix in the new
// coordinates. That only shapes the steps: the pull has the true gradient.
func (f *Frame) whitenRidges() {
	axis := f.o.Vector()
	for k := range f.o.X.Columns() {
		clear(axis)
		axis[k] = 1
		f.hessian.Colour(axis)
		f.Ridges[k] = 2 * f.o.Penalty(axis)
	}
}

func (f *Frame) copyRows(at *objective.Point) {
	o, d := f.o, f.o.X.Columns()
	if f.copied == nil {
		f.copied = pages.Make[float64](o.X.Rows() * d)
		f.X, _ = matrix.Dense(o.X.Rows(), d, f.copied) // the shape is right
	}
	o.VisitBatch(at.Batch)
	o.Sweep(at.Batch, func(_, lo, hi int) {
		row, one := make([]float64, d+1), []float64{1}
		for i := lo; i < hi; i++ {
			clear(row)
			o.X.Accumulate(row, i, one)
			row[d] = 1
			f.hessian.Whiten(row)
			copy(f.copied[i*d:], row[:d])
		}
	})
}

// deal fills the deck and finds the smoothness, in one round.
func (f *Frame) deal(at *objective.Point) {
	o, n := f.o, f.o.X.Rows()
	bounds := make([]float64, n)
	o.Sweep(at.Batch, func(thread, lo, hi int) {
		f.X.SquaredMargins(bounds[lo:hi], lo, f.Units)
		_, curvatures := o.Derivatives(at, thread, lo, hi)
		for i := lo; i < hi; i++ {
			weight := 1.0
			if o.Weights != nil {
				weight = o.Weights[i]
			}
			curvature := weight * o.Loss.MaxCurvature
			if f.hessian.Active() {
				// Steps stay near the anchor, where most rows are flatter than they can be.
				curvature = min(curvature, max(2*curvatures[i-lo], weight*at.Curvature/2))
			}
			scale := float64(o.Rows) / o.Weight
			f.Rows[i].Label, f.Rows[i].Weight = o.Labels[i], weight*scale
			bounds[i] = (bounds[i] + f.Units[len(f.Units)-1]) * curvature * scale
		}
	})
	limit := 2 * kernel.Sum(bounds) / float64(n)
	f.Deck = f.Deck[:0]
	for i, bound := range bounds {
		if f.Rows[i].Copies = 1; bound > limit && f.kind != precondition.None {
			f.Rows[i].Copies = math.Ceil(bound / limit)
		}
		for range int(f.Rows[i].Copies) {
			f.Deck = append(f.Deck, uint32(i))
		}
	}
	largest := []float64{0}
	for i, bound := range bounds {
		share := float64(len(f.Deck)) / float64(n) / f.Rows[i].Copies
		f.Rows[i].Weight *= share
		largest[0] = max(largest[0], bound*share)
	}
	o.Allreduce(largest, collective.Max)
	ridge := 1e-300
	for j, unit := range f.Units {
		ridge = max(ridge, unit*f.Ridges[j])
	}
	f.Smoothness = largest[0] + ridge
}

// Anchor prepares for steps from a point, with gradient standing in for the
// point's own. Without an L1 penalty the origin is zero, so that steps are not
// rounded to the size of the weights.
func (f *Frame) Anchor(at *objective.Point, gradient []float64) {
	o, d := f.o, f.o.X.Columns()
	copy(f.Pull, gradient)
	f.hessian.Whiten(f.Pull)
	intercept := at.W[d]
	if o.L1 > 0 {
		intercept += f.hessian.Shift(at.W)
		for j, w := range at.W[:d] {
			f.Origin[j], f.Pull[j] = w, f.Pull[j]-f.Ridges[j]*w
		}
	}
	o.Sweep(at.Batch, func(thread, lo, hi int) {
		slopes, _ := o.Derivatives(at, thread, lo, hi)
		for i := lo; i < hi; i++ {
			row := &f.Rows[i]
			if row.Base, row.Slope = at.Margins[i], slopes[i-lo]; o.Weights != nil && o.Weights[i] > 0 {
				row.Slope /= o.Weights[i]
			}
			if o.L1 > 0 {
				if row.Base = intercept; o.Offsets != nil {
					row.Base += o.Offsets[i]
				}
			}
		}
	})
}

// Draw returns a row from the deck, which must not be empty.
func (f *Frame) Draw(random *rand.Rand) int {
	if len(f.Deck) == len(f.Rows) {
		return random.IntN(len(f.Rows)) // without a cache miss
	}
	return int(f.Deck[random.IntN(len(f.Deck))])
}

// Leave turns a vector in the frame into the step that takes the anchor there.
func (f *Frame) Leave(v []float64) {
	kernel.Axpy(v, -1, f.Origin, v)
	f.hessian.Colour(v)
}

// CurvatureAlong returns the objective's curvature along the step between two
// points, in the frame's units.
func (f *Frame) CurvatureAlong(to, from *objective.Point, step []float64) float64 {
	if f.whitened {
		return 1
	}
	var length float64
	for j, s := range step {
		if j == len(step)-1 {
			s += f.hessian.Shift(step)
		}
		if s != 0 {
			length += s * s / f.Units[j]
		}
	}
	return max((kernel.Dot(to.Gradient, step)-kernel.Dot(from.Gradient, step))/(length+1e-300), 0)
}
