package curvature

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/gram"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// rows are an objective without a penalty, whose columns have places in a [Vector].
type rows struct {
	*objective.Objective
	// places has the intercept's, which is 0, and then each column's.
	places []int
}

func newRows(o *objective.Objective, slots []uint32) rows {
	r := rows{Objective: o, places: make([]int, 1, len(slots)+1)}
	for _, slot := range slots {
		r.places = append(r.places, int(slot))
	}
	return r
}

func (r rows) weight(i int) float64 {
	if r.Weights == nil {
		return 1
	}
	return r.Weights[i]
}

// evaluate fills in a point at some weights, in one round.
func (r rows) evaluate(p *objective.Point, w Vector) {
	for k := range w {
		part := r.Part(p.W, k)
		appendPicked(part[:0], w[k], r.places[1:])
		part[r.Columns()] = w[k][0]
	}
	p.Batch = r.All()
	r.Evaluate(p)
}

// addSlope adds the gradient of the sum of the losses.
func (r rows) addSlope(sum Vector, p *objective.Point) {
	for k := range sum {
		part := r.Part(p.Gradient, k)
		for j, place := range r.places[1:] {
			sum[k][place] += r.Weight * part[j]
		}
		sum[k][0] += r.Weight * part[r.Columns()]
	}
}

// hessian returns that of the sum of the losses, with a slot for the intercept and then one for each column.
// Given a diagonal metric on those slots, it discounts the rows by that.
func (r rows) hessian(p *objective.Point, form Form, fitted *metric) Hessian {
	defer r.Comm.SetPurpose(r.Comm.SetPurpose(collective.Preconditioner))
	h := newHessian(form, r.Outputs(), len(r.places))
	curvaturesOf := r.curvatures(p)
	d := r.Columns()

	// One round sums each term's weight, and its first and second moments.
	length := 1 + 2*d
	moments := make([]float64, len(h.Terms)*length)
	rest := moments
	for at := range h.each() {
		curvatures := curvaturesOf(at)
		if fitted != nil {
			r.discount(curvatures, &fitted.blocks[at.output])
		}
		rest[0] = kernel.Sum(curvatures)
		if r.Intercept {
			r.X.Accumulate(rest[1:1+d], 0, curvatures)
		}
		r.X.AccumulateSquares(rest[1+d:length], 0, curvatures)
		rest = rest[length:]
	}
	r.Allreduce(moments, collective.Sum)
	for k := range h.Terms {
		t, sums := &h.Terms[k], moments[k*length:][:length]
		t.Weight = sums[0]
		if r.Intercept && t.Weight > 0 {
			t.Means[0] = 1
			for j, sum := range sums[1 : 1+d] {
				t.Means[j+1] = sum / t.Weight
			}
		}
		if form == Diagonal {
			for j, squares := range sums[1+d:] {
				t.Scatter[j+1] = max(squares-t.Means[j+1]*sums[1+j], lostDigits*squares)
			}
		}
	}
	if form != Diagonal {
		r.sumSquares(&h, curvaturesOf, func(term, column int) float64 { return moments[term*length+1+d+column] })
	}
	return h
}

// discount lowers each row's curvature by how uncertain its margin is. A diagonal would credit each of a row's
// features with all that the row tells, although that is only about their sum, and so would soon freeze them.
func (r rows) discount(curvatures []float64, b *block) {
	// The margin's variance is the sum of (x - centre)^2 / diagonal over the columns.
	inverses, pulls := make([]float64, r.Columns()), make([]float64, r.Columns())
	for j := range inverses {
		inverses[j] = 1 / b.diagonal[j+1]
	}
	kernel.Multiply(pulls, inverses, b.centres[1:])
	atZero := kernel.Dot(pulls, b.centres[1:])
	squares, products := make([]float64, len(curvatures)), make([]float64, len(curvatures))
	r.X.SquaredMargins(squares, 0, inverses)
	r.X.Margins(products, 0, pulls)
	for i, curvature := range curvatures {
		curvatures[i] /= 1 + curvature*max(squares[i]-2*products[i]+atZero, 0)
	}
}

// lostDigits is the share of a sum of squares below which its scatter is rounding error.
const lostDigits = 1e-14

// sumSquares fills in the whole scatter of terms that have their weights and means, in one round.
func (r rows) sumSquares(h *Hessian, curvaturesOf func(pair) []float64, squares func(term, column int) float64) {
	d := r.Columns()
	isSparse := !r.X.IsDense() && r.Stored*tuning.PairedEntriesFrom < r.Rows*int64(d)
	product := gram.Block{Columns: counting(d), Scatter: isSparse}
	var shifts [][]float64
	var triangles []float64
	for at, t := range h.each() {
		// Only a column that is far from zero is centred at once, so that sparse rows stay sparse.
		product.Shifts = make([]float64, d)
		for j, mean := range t.Means[1:] {
			if t.Weight*mean*mean > tuning.StreamCentreMeanShare*squares(len(shifts), j) {
				product.Shifts[j] = mean
			}
		}
		shifts = append(shifts, product.Shifts)
		product.SumMatrix(r.X, curvaturesOf(at), func([]float64) {})
		for i := range d {
			triangles = append(triangles, product.Row(i)[:d-i]...)
		}
	}
	r.Allreduce(triangles, collective.Sum)

	for k := range h.Terms {
		t, left := &h.Terms[k], shifts[k]
		kernel.Axpy(left, -1, left, t.Means[1:])
		for i := range d {
			for j := i; j < d; j++ {
				entry := triangles[j-i] - t.Weight*left[i]*left[j]
				h.row(t, i+1)[j+1], h.row(t, j+1)[i+1] = entry, entry
			}
			h.row(t, i+1)[i+1] = max(h.row(t, i+1)[i+1], 0)
			triangles = triangles[d-i:]
		}
	}
}

// curvatures returns a function that gives each row's weighted curvature in a term. Its result lasts until its next call.
func (r rows) curvatures(p *objective.Point) func(pair) []float64 {
	curvatures := pages.Make[float64](r.X.Rows())
	if r.Loss.Multiclass {
		return r.classCurvatures(p, curvatures)
	}
	switch {
	case r.Loss.ExpectedCurvature > 0:
		for i := range curvatures {
			curvatures[i] = r.weight(i) * r.Loss.ExpectedCurvature
		}
	case r.Loss.Smooth != nil:
		// Few rows may lie on the curved piece. The rise of the slope around each margin gives a steadier estimate.
		width := r.distanceToBend(p)
		for i, label := range r.Labels {
			rise := r.Loss.Slope(p.Margins[i]+width/2, label) - r.Loss.Slope(p.Margins[i]-width/2, label)
			curvatures[i] = r.weight(i) * rise / width
		}
	default:
		r.Sweep(r.All(), func(thread, lo, hi int) {
			_, some := r.Derivatives(p, thread, lo, hi)
			copy(curvatures[lo:hi], some)
		})
	}
	return func(pair) []float64 { return curvatures }
}

func (r rows) classCurvatures(p *objective.Point, curvatures []float64) func(pair) []float64 {
	n := len(curvatures)
	byClass := pages.Make[float64](n * r.Classes)
	r.Sweep(r.All(), func(thread, lo, hi int) {
		some := r.Probabilities(p, thread, lo, hi)
		for i := lo; i < hi; i++ {
			for k, probability := range some[(i-lo)*(len(some)/(hi-lo)):][:r.Classes] {
				byClass[k*n+i] = probability
			}
		}
	})
	return func(at pair) []float64 {
		for i, probability := range byClass[at.output*n:][:n] {
			other := uncoupledFactor(r.Classes) * max(1-probability, 0)
			if at.against != none {
				other = byClass[at.against*n+i]
			}
			curvatures[i] = r.weight(i) * probability * other
		}
		return curvatures
	}
}

// distanceToBend returns about how far the margins are from where a loss such as Huber's bends, in one round.
// It averages square roots, so that a few outliers do not decide it.
func (r rows) distanceToBend(p *objective.Point) float64 {
	sums := make([]float64, 2)
	for i, label := range r.Labels {
		sums[0] += r.weight(i) * math.Sqrt(math.Abs(p.Margins[i]-label))
		sums[1] += r.weight(i)
	}
	r.Allreduce(sums, collective.Sum)
	root := sums[0] / sums[1]
	return max(root*root, r.Loss.Width/16)
}
