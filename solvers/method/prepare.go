package method

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/objective"
)

// prepare makes the objective and the starting point.
func (r *Run) prepare(ctx context.Context, comm *collective.Comm, problem objective.Problem) (err error) {
	defer comm.SetPurpose(comm.SetPurpose(collective.Setup))
	if err := r.shiftLabels(ctx, comm, &problem); err != nil {
		return err
	}
	r.lifted = liftBounds(&problem)
	if r.Objective, err = objective.NewWithSquares(ctx, comm, problem, r.options.Threads, r.sumSquares); err != nil {
		return err
	}
	if err := r.method.acceptsLayout(r.Objective); err != nil {
		return err
	}
	if !(r.AtZero < 1e290) {
		return errors.New("the labels overflow when squared; divide them by a constant")
	}
	given := r.Resume.W
	r.Resume.W = r.Vector()
	if r.boundsExcludeZero() {
		if err := r.startWithinBounds(); err != nil {
			return err
		}
	}
	if given == nil {
		return r.startIntercept()
	}
	return r.startFrom(given)
}

// startFrom starts at the caller's weights, moved within their bounds, unless they are worse than
// zero. It takes a round.
func (r *Run) startFrom(given []float64) error {
	w, d := r.Vector(), r.Columns()
	if len(given) != len(w) {
		return fmt.Errorf("the starting point has %d weights; give %d, one per column and then the intercept", len(given), len(w))
	}
	copy(w, given)
	for k := range r.Outputs() {
		r.Part(w, k)[d] -= r.shift
		if !r.Intercept {
			r.Part(w, k)[d] = 0
		}
	}
	if r.Loss.Multiclass && !r.HoldsWeights() {
		centreClasses(&r.Problem, w)
	}
	r.Confine(w)
	// A poor start may have huge margins, whose rounding errors would stay in the run.
	if !(r.Value(w) <= r.AtZero) {
		return r.startIntercept()
	}
	r.Resume.W = w
	return r.Err()
}

// centreClasses makes each column's weights add up to zero over the classes. Where F is
// smooth they do so at the optimum, and a solver's steps never change their sum.
func centreClasses(p *objective.Problem, w []float64) {
	for j := range p.Columns() + 1 {
		var sum float64
		for k := range p.Classes {
			sum += p.Part(w, k)[j]
		}
		for k := range p.Classes {
			p.Part(w, k)[j] -= sum / float64(p.Classes)
		}
	}
}

// startIntercept sets the intercept to the loss's starting point, if it has one, in a round.
func (r *Run) startIntercept() error {
	if r.Loss.Start == nil || !r.Intercept {
		return r.Err()
	}
	slope, curvature := r.interceptDerivatives()
	if r.Err() != nil {
		return r.Err()
	}
	intercept, err := r.Loss.Start(r.MeanLabel, slope, curvature)
	r.Resume.W[r.Columns()] += intercept
	return err
}

// interceptDerivatives returns the mean slope and curvature of the loss at the start, in a round.
// Unless bounds keep the weights from zero, it need not read the rows.
func (r *Run) interceptDerivatives() (slope, curvature float64) {
	if r.HasBounds() {
		start := r.NewPoint()
		copy(start.W, r.Resume.W) // to the loss's Start, their margins are like offsets
		r.Evaluate(start)
		return start.Gradient[r.Columns()], start.Curvature
	}
	start := &objective.Point{Margins: r.Offsets}
	if r.Offsets == nil {
		start.Margins = pages.Make[float64](r.X.Rows())
	}
	sums := make([]float64, 2*r.Threads)
	r.Sweep(r.All(), func(thread, lo, hi int) {
		slopes, curvatures := r.Derivatives(start, thread, lo, hi)
		sums[2*thread] += kernel.Sum(slopes)
		sums[2*thread+1] += kernel.Sum(curvatures)
	})
	for at := 2; at < len(sums); at += 2 {
		kernel.AddFloat64(sums[:2], sums[:2], sums[at:][:2])
	}
	r.Allreduce(sums[:2], collective.Sum)
	return sums[0] / r.Weight, sums[1] / r.Weight
}

// shiftLabels subtracts a large common part from the labels, such as time stamps have.
// Left in, it would drown the residuals in rounding error. It takes a round.
func (r *Run) shiftLabels(ctx context.Context, comm *collective.Comm, problem *objective.Problem) error {
	if !problem.Loss.Residual || !problem.Intercept {
		return nil
	}
	extremes := []float64{math.Inf(-1), math.Inf(-1)}
	for _, labels := range pages.Pieces(problem.Labels) {
		least, most := kernel.Extremes(labels)
		extremes[0], extremes[1] = max(extremes[0], -least), max(extremes[1], most)
	}
	if err := collective.Allreduce(ctx, comm, extremes, collective.Max); err != nil {
		return err
	}
	lowest, highest := -extremes[0], extremes[1]
	// Labels within a factor of two of each other subtract exactly.
	if highest-lowest < math.Abs(lowest)/4 {
		r.shift = lowest
		problem.Labels = pages.Clone(problem.Labels)
		for i := range pages.All(problem.Labels) {
			problem.Labels[i] -= lowest
		}
	}
	return nil
}

// unshifted returns weights for the problem as it was before shiftLabels and liftBounds.
func (r *Run) unshifted(w []float64) []float64 {
	if r.shift == 0 && r.lifted == nil {
		return w
	}
	w = slices.Clone(w)
	w[len(w)-1] += r.shift
	for _, bound := range r.lifted {
		bound.meet(w, r.Columns())
	}
	return w
}

// roundIntercept gives w's intercept the rounding error that unshifted will, and returns w.
func (r *Run) roundIntercept(w []float64) []float64 {
	last := len(w) - 1
	w[last] = r.unshifted(w)[last] - r.shift
	return w
}
