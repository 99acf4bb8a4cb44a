package sweep

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// referenceGap is the relative gap that the reference aims for.
const referenceGap = 1e-9

// solve returns weights at the optimum, by a barrier method that starts from zero (Boyd and Vandenberghe,
// "Convex Optimization", chapter 11). Every corner of the loss and the penalty is rounded off so that it moves F by about mu,
// Newton's method finds the minimum, and mu shrinks.
func (p problem) solve() []float64 {
	const stages, stepsPerStage, shrink = 40, 40, 20
	p.rows = slices.DeleteFunc(slices.Clone(p.rows), func(r row) bool { return r.weight == 0 })
	w := p.zeroWeights()
	corners := float64(len(p.rows) + len(w))
	atZero := p.value(w)
	mu := atZero / corners
	lastMu := mu
	best, bestValue := slices.Clone(w), atZero
	for range stages {
		for range stepsPerStage {
			// With the last stage's curvatures, a stage's first step follows the tangent of the path of minima.
			step := p.newtonStep(w, mu, lastMu)
			slopeAt := p.slopeAlong(w, step, mu)
			decrement := -slopeAt(0)
			if decrement > 0 {
				floats.AddScaled(w, stepLength(slopeAt), step)
			}
			if lastMu == mu && !(decrement > mu) {
				break
			}
			lastMu = mu
		}
		value := p.value(w)
		if value < bestValue {
			best, bestValue = slices.Clone(w), value
		}
		isExact := !p.isPenalised() && value < exactFit/100*atZero
		if isExact || mu*corners < referenceGap*value+p.rounding(w)/10 {
			break
		}
		mu = min(mu, value/corners) / shrink
	}
	return best
}

// stepLength returns a length at which a convex function's slope, negative at 0, has nearly vanished.
func stepLength(slopeAt func(length float64) float64) float64 {
	const longest = 4
	first := slopeAt(0)
	short, long, length := 0.0, float64(longest), 1.0
	for range 50 {
		slope := slopeAt(length)
		switch {
		case first/10 <= slope && slope <= -first/100:
			return length
		case slope < 0:
			short = length
		default:
			long = length
		}
		length = (short + long) / 2
	}
	return short
}

// derivePenalty returns the first two derivatives of a weight's rounded penalty.
func (p *problem) derivePenalty(w, mu float64) (slope, curvature float64) {
	if p.l1 == 0 {
		return p.l2 * w, p.l2
	}
	step, rate := roundedStep(w, mu/p.l1)
	return p.l2*w + p.l1*(2*step-1), p.l2 + 2*p.l1*rate
}

// deriveRow returns the first two derivatives of a row's rounded part of F, for a problem with one output.
func (p *problem) deriveRow(r row, z, mu float64) (slope, curvature float64) {
	share := r.weight / p.totalWeight
	slope, curvature = p.loss.derive(r.label, z, p.parameter, mu/share)
	return share * slope, share * curvature
}

// slopeAlong returns the derivative of the rounded F at w + length*step, as a function of the length.
func (p *problem) slopeAlong(w, step []float64, mu float64) func(length float64) float64 {
	margins, moves := p.margins(w), p.product(step)
	z := make([]float64, p.outputs)
	return func(length float64) (sum float64) {
		for e, weight := range p.penalised(w) {
			slope, _ := p.derivePenalty(weight+length*step[e], mu)
			sum += slope * step[e]
		}
		for i, r := range p.rows {
			if p.outputs == 1 {
				slope, _ := p.deriveRow(r, margins[i][0]+length*moves[i][0], mu)
				sum += slope * moves[i][0]
				continue
			}
			probabilities, _ := softmax(floats.AddScaledTo(z, margins[i], length, moves[i]))
			for k, probability := range probabilities {
				sum += r.weight / p.totalWeight * probability * (moves[i][k] - moves[i][int(r.label)])
			}
		}
		return sum
	}
}

// squareRoot writes a row's second-order model as half the squared norm of root*move + residual, where
// move is the change in its margins. The slopes are rounded by mu, and the curvatures by curvatureMu.
func (p *problem) squareRoot(r row, z []float64, mu, curvatureMu float64) (root [][]float64, residual []float64) {
	const tiny = 1e-200
	if p.outputs == 1 {
		slope, _ := p.deriveRow(r, z[0], mu)
		_, curvature := p.deriveRow(r, z[0], curvatureMu)
		size := math.Sqrt(max(curvature, tiny))
		return [][]float64{{size}}, []float64{slope / size}
	}
	probabilities, rest := softmax(z)
	root, residual = newLists(p.outputs, p.outputs), make([]float64, p.outputs)
	for k, probability := range probabilities {
		size := math.Sqrt(r.weight / p.totalWeight * max(probability, tiny))
		floats.ScaleTo(root[k], -size, probabilities)
		root[k][k] = size * rest[k]
		residual[k] = size
		if k == int(r.label) {
			residual[k] = -size * rest[k] / max(probability, tiny)
		}
	}
	return root, residual
}

// newtonStep poses the step as a problem of least squares, which keeps twice the digits that the Hessian would.
func (p *problem) newtonStep(w []float64, mu, curvatureMu float64) []float64 {
	// In units of scales, each weight's penalty has a curvature of 1.
	scales, slopes := p.meanSquares(), make([]float64, len(w))
	for e := range w {
		if e < len(p.penalised(w)) && p.isPenalised() {
			slope, _ := p.derivePenalty(w[e], mu)
			_, curvature := p.derivePenalty(w[e], curvatureMu)
			scales[e] = 1 / math.Sqrt(curvature)
			slopes[e] = slope * scales[e]
		} else {
			// An unpenalised weight is damped a little, since its column may depend on others.
			scales[e] = p.unit / math.Sqrt(mu*scales[e])
		}
	}
	matrix := newLists(len(p.rows)*p.outputs, len(w))
	var residuals []float64
	for i, z := range p.margins(w) {
		root, residual := p.squareRoot(p.rows[i], z, mu, curvatureMu)
		residuals = append(residuals, residual...)
		p.eachEntry(p.rows[i], func(j int, x float64) {
			for k := range root {
				for l, factor := range root[k] {
					matrix[i*p.outputs+k][j*p.outputs+l] = factor * x * scales[j*p.outputs+l]
				}
			}
		})
	}
	step := ridgeStep(matrix, residuals, slopes)
	floats.Mul(step, scales)
	return step
}

// meanSquares returns, for each weight, the mean square of its feature, or 1 if no row has it.
func (p *problem) meanSquares() []float64 {
	squares := p.zeroWeights()
	for _, r := range p.rows {
		p.eachEntry(r, func(j int, x float64) { floats.AddConst(x*x/float64(len(p.rows)), squares[j*p.outputs:][:p.outputs]) })
	}
	for e := range squares {
		if squares[e] == 0 {
			squares[e] = 1
		}
	}
	return squares
}

// ridgeStep returns the u that minimises |Bu + r|^2 + |u + g|^2. It factorises B's shorter side.
func ridgeStep(b [][]float64, r, g []float64) []float64 {
	rows, columns := len(r), len(g)
	target := slices.Concat(g, r)
	floats.Scale(-1, target)
	if columns <= rows {
		// The vector (u, Bu) is the target's projection on the columns of (I, B).
		basis := newLists(columns, columns+rows)
		for j := range basis {
			basis[j][j] = 1
			for i := range b {
				basis[j][columns+i] = b[i][j]
			}
		}
		return project(basis, target)
	}
	// It is also what remains of the target after a projection on the columns of (B', -I).
	basis := newLists(rows, columns+rows)
	for i := range basis {
		copy(basis[i], b[i])
		basis[i][columns+i] = -1
	}
	project(basis, target)
	return target[:columns]
}

// project returns the coefficients of the target's projection on some vectors, and leaves the remainder in the target.
// It overwrites the vectors. The method is modified Gram-Schmidt with pivoting, which bears entries of very different sizes.
func project(vectors [][]float64, target []float64) []float64 {
	n := len(vectors)
	triangle := newLists(n, n)
	coefficients, squares := make([]float64, n), make([]float64, n)
	for j, v := range vectors {
		squares[j] = floats.Dot(v, v)
	}
	var order []int
	for range n {
		pivot := floats.MaxIdx(squares)
		order = append(order, pivot)
		q := vectors[pivot]
		triangle[pivot][pivot] = math.Sqrt(squares[pivot])
		floats.Scale(1/triangle[pivot][pivot], q)
		squares[pivot] = -1
		for j, v := range vectors {
			if squares[j] >= 0 {
				triangle[pivot][j] = removeAlong(q, v)
				squares[j] = floats.Dot(v, v)
			}
		}
		coefficients[pivot] = removeAlong(q, target)
	}
	solution := make([]float64, n)
	for _, j := range slices.Backward(order) {
		removeAlong(vectors[j], target) // a second time, for what rounding left
		solution[j] = (coefficients[j] - floats.Dot(triangle[j], solution)) / triangle[j][j]
	}
	return solution
}

// removeAlong takes from v its part along the unit vector q, and returns that part's size.
func removeAlong(q, v []float64) float64 {
	size := floats.Dot(q, v)
	if size != 0 {
		floats.AddScaled(v, -size, q)
	}
	return size
}
