package inference

import (
	"context"
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/objective"
)

// NullDeviance returns the deviance of a model that has only the rows' offsets and an intercept for each output.
// The loss must have a Family, or be the multinomial. It takes a round, and does not read the rows' features.
func NullDeviance(ctx context.Context, comm *collective.Comm, fit Fit, intercepts []float64) (float64, error) {
	p := &fit.Problem
	if p.Loss.Multiclass {
		var total float64
		for _, intercept := range intercepts {
			total += math.Exp(intercept)
		}
		logTotal := math.Log(total)
		return sumRows(ctx, comm, fit, func(terms []float64, lo int) {
			for k := range terms {
				terms[k] = 2 * (logTotal - intercepts[int(p.Labels[lo+k])])
			}
		})
	}
	return sumRows(ctx, comm, fit, func(terms []float64, lo int) {
		n := len(terms)
		space := terms[n : 4*n]
		margins := space[:n]
		clear(margins)
		addConstants(margins, lo, intercepts[0], p.Offsets)
		p.Loss.Evaluate(terms, space[n:2*n], space[2*n:], margins, p.Labels[lo:][:n])
		kernel.Scale(terms, 2, terms)
	})
}

// A Likelihood describes a fit whose loss has a Family.
type Likelihood struct {
	// Dispersion is Pearson's estimate, or 1 if the family has none.
	Dispersion float64
	// AIC is NaN if the family's density has no closed form. It does not count the dispersion as a parameter.
	AIC float64
}

// Judge returns the likelihood of a fit that has so many parameters, on rows of a total weight. It takes a
// pass and up to three rounds. Its results are not finite if the weight is not above the parameters.
func Judge(ctx context.Context, comm *collective.Comm, fit Fit, weight, parameters float64) (Likelihood, error) {
	p, family := &fit.Problem, fit.Problem.Loss.Family
	margins, err := allMargins(ctx, comm, fit)
	if err != nil {
		return Likelihood{}, err
	}
	defer pages.Release(margins)
	result, scale := Likelihood{Dispersion: 1, AIC: math.NaN()}, 1.0
	if family.HasDispersion {
		pearson, err := sumRows(ctx, comm, fit, func(terms []float64, lo int) {
			n := len(terms)
			slopes, curvatures := terms[n:2*n], terms[2*n:3*n]
			p.Loss.Evaluate(terms, slopes, curvatures, margins[lo:][:n], p.Labels[lo:][:n])
			for k, slope := range slopes {
				terms[k] = slope * slope * reciprocal(family.Information(margins[lo+k]))
			}
		})
		if err != nil {
			return Likelihood{}, err
		}
		result.Dispersion = pearson / max(weight-parameters, 0)
		scale = result.Dispersion
		if p.Loss.Residual {
			scale = pearson / weight // normal errors have their most likely variance in closed form
		}
	}
	if family.LogLikelihood == nil {
		return result, nil
	}
	unweighted := fit
	unweighted.Problem.Weights = nil
	logLikelihood, err := sumRows(ctx, comm, unweighted, func(terms []float64, lo int) {
		for k := range terms {
			terms[k] = 0
			if weightOf(p, lo+k) > 0 {
				terms[k] = family.LogLikelihood(margins[lo+k], p.Labels[lo+k], weightOf(p, lo+k), scale)
			}
		}
	})
	result.AIC = 2 * (parameters - logLikelihood)
	return result, err
}

// allMargins returns the margins of this rank's rows. It takes a round if the problem is spread.
func allMargins(ctx context.Context, comm *collective.Comm, fit Fit) ([]float64, error) {
	p := &fit.Problem
	held := make([]float64, p.X.Columns())
	copy(held, fit.W[:p.Columns()])
	if p.IsSpread() {
		if err := collective.GatherFromOwners(ctx, comm, p.Exchange, held, 1); err != nil {
			return nil, err
		}
	}
	margins := pages.Make[float64](p.X.Rows())
	threads := parallel.Threads(fit.Threads, p.X.Stored())
	parallel.Do(threads, func(thread int) {
		lo, hi := parallel.Share(len(margins), thread, threads)
		for first, piece := range pages.Pieces(margins[lo:hi]) {
			p.X.Margins(piece, lo+first, held)
			addConstants(piece, lo+first, fit.W[p.Columns()], p.Offsets)
		}
	})
	return margins, nil
}

// addConstants adds an intercept and any offsets to the margins of the rows from lo on.
func addConstants(margins []float64, lo int, intercept float64, offsets []float64) {
	for k := range margins {
		margins[k] += intercept
	}
	if offsets != nil {
		kernel.AddFloat64(margins, margins, offsets[lo:][:len(margins)])
	}
}

// sumRows returns the weighted sum of a term for each row of all ranks, in one round. fill writes the terms
// of a block of rows, and may use three times as many numbers beyond their end.
func sumRows(ctx context.Context, comm *collective.Comm, fit Fit, fill func(terms []float64, lo int)) (float64, error) {
	const blockRows, rowWork = objective.MaxBlockRows, 20
	p := &fit.Problem
	byThread := make([]float64, parallel.Threads(fit.Threads, rowWork*int64(len(p.Labels))))
	parallel.Do(len(byThread), func(thread int) {
		space := make([]float64, 4*blockRows)
		first, end := parallel.Share(len(p.Labels), thread, len(byThread))
		for lo := first; lo < end; lo += blockRows {
			terms := space[:min(blockRows, end-lo)]
			pages.Touch(p.Labels[lo:][:len(terms)])
			fill(terms, lo)
			var sum float64
			for k, term := range terms {
				if weightOf(p, lo+k) > 0 { // a row without weight may have an infinite term
					sum += weightOf(p, lo+k) * term
				}
			}
			byThread[thread] += sum
		}
	})
	total := []float64{kernel.Sum(byThread)}
	err := collective.Allreduce(ctx, comm, total, collective.Sum)
	return total[0], err
}

func weightOf(p *objective.Problem, row int) float64 {
	if p.Weights == nil {
		return 1
	}
	return p.Weights[row]
}
