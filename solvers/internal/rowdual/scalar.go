package rowdual

import (
	"math"

	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/loss"
)

// A scalarRow is the rowSolver for a loss with one margin. If the row's slope moves from a0 to a, its margin
// moves from z to v = z - c (a - a0). The best a is the loss's slope at v, for which damped Newton steps solve.
type scalarRow struct {
	loss *loss.Loss
	// These are blocks of one row.
	value, slope, curvature, label, change [1]float64
}

func (r *scalarRow) solve(margins, coupling, slopes []float64, label float64) (change []float64, gap float64) {
	z, c := margins[0], coupling[0]
	r.label[0], r.change[0] = label, 0
	var firstMiss, firstCurvature float64
	for trial := range tuning.MaxRowSteps {
		r.loss.Evaluate(r.value[:], r.slope[:], r.curvature[:], margins, r.label[:])
		miss, curvature := r.slope[0]-slopes[0], r.curvature[0]
		if trial == 0 {
			firstMiss, firstCurvature = miss, curvature
		}
		step := -(margins[0] - z + c*miss) / (1 + c*curvature)
		size := math.Abs(step) / r.loss.Reach
		if size <= tuning.LinearRowStep/2 {
			r.change[0] = miss + curvature*step
			return r.change[:], firstMiss * firstMiss / (firstCurvature + curvature + 1e-300)
		}
		margins[0] += step * math.Log1p(size) / size
	}
	return r.change[:], math.Inf(1)
}
