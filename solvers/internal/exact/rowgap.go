package exact

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/certificate"
	"github.com/ringopt/ringopt/solvers/objective"
)

// gap returns a bound on F - F* at the fit's weights, or +Inf. It takes a pass.
//
// The dual variables are l2 times the coefficients that the last step aimed at. The rows' slopes would be the same but for
// rounding, which under a tiny penalty is all that there is of them.
func (s *rowSolver) gap(at *objective.Point) float64 {
	duals, gap := s.fit.duals(s.L2)
	shares := s.fit.repeats.join(s.fit.Shares)
	var norm float64 // of the dual variables, each over the root of its row's share
	for i, dual := range duals {
		if dual != 0 {
			norm = math.Hypot(norm, dual/math.Sqrt(shares[i]))
		}
	}
	noise := 0x1p-53 * (16 + math.Sqrt(float64(s.Rows))) * norm
	if s.Intercept && !(math.Abs(kernel.Sum(duals)) <= noise) {
		return math.Inf(1)
	}
	var penaltyGap float64
	for j, sum := range s.fit.centredSums(duals) {
		ridge := s.Ridge(j)
		slope := sum + ridge*at.W[j]
		if ridge > 0 || !(math.Abs(slope) <= noise*math.Sqrt(s.MeanSquares[j])) {
			penaltyGap += slope / ridge * slope / 2
		}
	}
	gap += s.TotalOverColumns(penaltyGap, collective.Sum)
	if math.IsNaN(gap) || s.Err() != nil {
		return math.Inf(1)
	}
	return max(gap, 0)
}

// duals returns dual variables that the losses allow, times the rows' shares, and the losses' part of their gap.
// Those of equal rows are joined.
func (f *RowFit) duals(l2 float64) (joined []float64, gap float64) {
	probed, at := f.probe(f.aim)
	joined = make([]float64, len(probed))
	kernel.Scale(joined, l2, f.aim)
	duals := f.divide(joined, at)

	// A dual variable that is out of reach of its row's slope becomes the nearest between that and 0.
	isChanged, curvatures := make([]bool, len(duals)), slices.Clone(at.curvatures)
	for i, dual := range duals {
		tangent := f.tangent(i, probed, at)
		if !tangent.Reaches(&f.loss, dual) {
			duals[i], curvatures[i] = tangent.Clip(dual), 0
			isChanged[f.repeats.first(i)] = true
		}
	}
	joinedCurvatures := f.repeats.join(curvatures)
	for i, sum := range f.repeats.join(duals) {
		if isChanged[i] || joinedCurvatures[i] == 0 {
			joined[i] = sum
		}
	}
	curvature := kernel.Sum(curvatures)
	if f.o.Intercept && curvature > 0 {
		shift := -kernel.Sum(joined) / curvature
		kernel.Axpy(duals, shift, curvatures, duals)
		kernel.Axpy(joined, shift, joinedCurvatures, joined)
	}

	here := f.derive(f.Margins)
	for i, dual := range duals {
		gap += here.values[i] - at.values[i] - dual*(f.Margins[i]-probed[i])
		gap += f.tangent(i, probed, at).Gap(&f.loss, dual)
	}
	return joined, gap
}

func (f *RowFit) tangent(i int, probed []float64, at derivatives) certificate.Tangent {
	return certificate.Tangent{Margin: probed[i], Label: f.Labels[i], Value: at.values[i], Slope: at.slopes[i], Curvature: at.curvatures[i]}
}

// divide returns a dual variable for each row, given their sums over equal rows. Those rows' margins all move alike.
func (f *RowFit) divide(joined []float64, at derivatives) []float64 {
	slopes, curvatures := f.repeats.join(at.slopes), f.repeats.join(at.curvatures)
	duals := make([]float64, len(joined))
	for i, curvature := range at.curvatures {
		duals[i] = at.slopes[i]
		if curvature > 0 {
			first := f.repeats.first(i)
			part := curvature / curvatures[first]
			duals[i] = part*joined[first] + (at.slopes[i] - part*slopes[first])
		}
	}
	return duals
}
