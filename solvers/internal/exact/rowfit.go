package exact

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/certificate"
	"github.com/ringopt/ringopt/solvers/internal/line"
	"github.com/ringopt/ringopt/solvers/loss"
)

const (
	// staleShare is how far every row's curvature may have moved before the system is factored again.
	staleShare = 0.1
	// penaltyFall is the factor by which the penalty of a piecewise loss comes down after each good step.
	penaltyFall = 10
	// maxIdleSteps in a row that do not lower the objective end a fit.
	maxIdleSteps = 8
)

// AllRows has a number for each row of all ranks.
type AllRows struct {
	Labels, Offsets []float64
	// Shares are the rows' weights, which add up to 1.
	Shares []float64
}

// A RowFit is Newton's method within a row space. It reads no rows and takes no rounds, and all ranks get the same bits.
//
// Under a tiny penalty, a step on a piecewise loss ends where the first row changes its piece. So that loss starts
// under a strong penalty, which comes down as fast as the rows find their pieces.
type RowFit struct {
	RowSystem
	AllRows
	loss loss.Loss

	Coefficients, Heavy []float64
	Margins             []float64
	products            []float64 // K times the Coefficients
	// moved and movedHeavy are the sums of the steps since they were last cleared.
	moved, movedHeavy []float64
	// aim has the coefficients at the end of the last step, had it been taken whole.
	aim []float64
	// sides tells in which direction from each row's margin to look for its piece.
	sides []float64

	l2       float64 // the strength at which it steps
	damper   damper
	diagonal []float64 // that was factored
	// Definite tells that the last factor needed no help.
	Definite bool
	idle     int
}

// NewRowFit starts at the loss's own intercept, with all other weights at zero.
func NewRowFit(space *RowSpace, rows AllRows) *RowFit {
	n, l := len(rows.Labels), space.o.Loss
	f := &RowFit{
		RowSystem: RowSystem{RowSpace: space}, AllRows: rows, loss: l, damper: damper{share: 1},
		Coefficients: make([]float64, n), Heavy: make([]float64, len(space.Ridges)), Margins: slices.Clone(rows.Offsets),
		products: make([]float64, n), moved: make([]float64, n), movedHeavy: make([]float64, len(space.Ridges)),
		aim: make([]float64, n), sides: make([]float64, n), l2: space.largestSize * space.o.Curvature / float64(n),
	}
	if l.Start == nil || !space.o.Intercept {
		return f
	}
	at := f.derive(f.Margins)
	intercept, err := l.Start(kernel.Dot(rows.Shares, rows.Labels), kernel.Sum(at.slopes), kernel.Sum(at.curvatures))
	if err == nil {
		last := len(f.Heavy) - 1
		f.Heavy[last], f.movedHeavy[last] = intercept, intercept
		f.AddHeavyMargins(f.Margins, f.Heavy)
	}
	return f
}

// derivatives has each row's loss and its first two derivatives, times the row's share.
type derivatives struct{ values, slopes, curvatures []float64 }

func (f *RowFit) derive(margins []float64) derivatives {
	n := len(margins)
	all := make([]float64, 3*n)
	at := derivatives{all[:n], all[n : 2*n], all[2*n:]}
	f.loss.Evaluate(at.values, at.slopes, at.curvatures, margins, f.Labels)
	for i, share := range f.Shares {
		if share == 0 {
			at.values[i], at.slopes[i], at.curvatures[i] = 0, 0, 0 // they may have overflowed
		}
	}
	for _, x := range [][]float64{at.values, at.slopes, at.curvatures} {
		kernel.Multiply(x, x, f.Shares)
	}
	return at
}

// Loss returns the mean loss.
func (f *RowFit) Loss() float64 { return kernel.Sum(f.derive(f.Margins).values) }

// Penalty returns the penalty at a strength.
func (f *RowFit) Penalty(l2 float64) float64 {
	return l2 * (kernel.Dot(f.Coefficients, f.products) + f.ridgeDot(f.Heavy, f.Heavy)) / 2
}

func (f *RowFit) ridgeDot(x, y []float64) (sum float64) {
	for k, ridge := range f.Ridges {
		sum += ridge * x[k] * y[k]
	}
	return sum
}

// Release gives the factor's memory back to the system. The fit can go on.
func (f *RowFit) Release() {
	f.RowSystem.Release()
	f.diagonal = nil
}

// Rounding returns about the largest error in the objective that the rounding of K's margins can cause.
func (f *RowFit) Rounding() float64 {
	const relativeError = 1e-15
	var size, largest float64
	for i, coefficient := range f.Coefficients {
		norm := math.Sqrt(f.Products.Row(i)[0])
		size = math.Hypot(size, norm*coefficient)
		largest = max(largest, norm)
	}
	miss, at := relativeError*size*largest, f.derive(f.Margins)
	return miss * (floats.Norm(at.slopes, 1) + miss*kernel.Sum(at.curvatures))
}

// An Outcome is how a call of [RowFit.Minimise] ended.
type Outcome int

const (
	Unfinished Outcome = iota // it ran out of steps
	Solved
	Stuck
)

// Minimise takes at most so many steps, until one has promised less than a share of the objective.
func (f *RowFit) Minimise(l2, share float64, steps int) Outcome {
	for range steps {
		if f.loss.Room == nil || f.l2 < l2 {
			f.l2 = l2
		}
		before := f.Loss() + f.Penalty(f.l2)
		step := f.newtonStep()
		length := f.search(step, before)
		f.take(step, length)
		f.damper.adapt(length)
		f.idle++
		if f.Loss()+f.Penalty(f.l2) < before*(1-line.Rounding) {
			f.idle = 0
		}
		isSolved := step.promise <= share*before
		switch {
		case f.l2 > l2 && (length > 0.5 || isSolved || f.idle >= maxIdleSteps):
			f.l2 /= penaltyFall
			f.idle = 0
		case isSolved:
			f.idle = 0
			return Solved
		case f.idle >= maxIdleSteps:
			f.idle = 0
			return Stuck
		}
	}
	return Unfinished
}

// probe returns the margins at which each row is on the piece that lies to one side of it, and the derivatives there.
// A row stays where it is unless that piece is quadratic or flat.
func (f *RowFit) probe(sides []float64) (margins []float64, at derivatives) {
	if f.loss.Room == nil {
		return f.Margins, f.derive(f.Margins)
	}
	margins = slices.Clone(f.Margins)
	for i := range margins {
		side := sides[f.repeats.first(i)]
		if side != 0 {
			margins[i] += math.Copysign(certificate.Nudge*(math.Abs(margins[i])+math.Abs(f.Labels[i])), side)
		}
	}
	at = f.derive(margins)
	for i, slope := range at.slopes {
		if slope != 0 && at.curvatures[i] == 0 {
			margins[i] = f.Margins[i]
		}
	}
	return margins, f.derive(margins)
}

// A rowStep is a move of each of a fit's vectors.
type rowStep struct {
	coefficients, heavy, margins, products []float64
	// promise is how far the quadratic model falls.
	promise float64
}

// newtonStep finds the coefficients that, times l2, equal the rows' slopes after the step, as the quadratic model has those.
func (f *RowFit) newtonStep() rowStep {
	n := len(f.Margins)
	probed, at := f.probe(f.sides)
	slopes, curvatures := make([]float64, n), make([]float64, n)
	for i, slope := range at.slopes {
		slopes[i] = slope + at.curvatures[i]*(f.Margins[i]-probed[i])
		curvatures[i] = f.damper.curvature(at.values[i], slope, at.curvatures[i])
	}
	slopes = f.repeats.join(slopes)
	f.refactor(f.repeats.join(curvatures))
	step := rowStep{
		coefficients: make([]float64, n), heavy: make([]float64, len(f.Heavy)), margins: make([]float64, n), products: make([]float64, n),
	}
	// A row with little curvature takes its slope at once, and the system finds only a correction to that.
	direct, rest := make([]float64, n), step.coefficients
	for i, entry := range f.diagonal {
		miss := slopes[i]/f.l2 - f.Coefficients[i]
		if entry > f.Products.Row(i)[0] {
			direct[i] = miss
		} else {
			rest[i] = entry * miss
		}
	}
	if kernel.Count(direct, 0) < n {
		f.Multiply(step.products, direct)
		kernel.Axpy(rest, -1, step.products, rest)
	}
	sum := make([]float64, n)
	kernel.AddFloat64(sum, f.Coefficients, direct)
	kernel.Multiply(step.heavy, f.Ridges, f.Heavy)
	f.AddHeavySums(step.heavy, sum)
	kernel.Scale(step.heavy, -1, step.heavy)
	f.Solve(rest, step.heavy)
	kernel.AddFloat64(step.coefficients, rest, direct)

	f.Multiply(step.products, step.coefficients)
	kernel.Scale(step.margins, -1, step.products)
	f.AddHeavyMargins(step.margins, step.heavy)
	squares := math.Abs(kernel.Dot(step.coefficients, step.products)) + f.ridgeDot(step.heavy, step.heavy)
	for i, move := range step.margins {
		squares += move / f.diagonal[i] * move
	}
	step.promise = f.l2 * squares / 2
	return step
}

// refactor factors the system at some curvatures, unless the last factor is nearly that.
func (f *RowFit) refactor(curvatures []float64) {
	diagonal := make([]float64, len(curvatures))
	isStale := f.diagonal == nil
	for i := range diagonal {
		diagonal[i] = f.l2 / curvatures[i]
		if !(diagonal[i] < 1e200) {
			diagonal[i] = math.Inf(1)
		}
		isStale = isStale || diagonal[i] != f.diagonal[i] && !(math.Abs(diagonal[i]/f.diagonal[i]-1) < staleShare)
	}
	if isStale {
		f.diagonal = diagonal
		f.Definite = f.Factor(diagonal)
	}
}

// search returns a step's best length, given the objective before it. That is exactly 1 if the step does about as it promised.
func (f *RowFit) search(step rowStep, before float64) float64 {
	// Along the step, the penalty is start + t rise + t^2 bend/2.
	start := f.Penalty(f.l2)
	rise := f.l2 * (kernel.Dot(step.coefficients, f.products) + f.ridgeDot(step.heavy, f.Heavy))
	bend := f.l2 * (kernel.Dot(step.coefficients, step.products) + f.ridgeDot(step.heavy, step.heavy))
	margins := make([]float64, len(f.Margins))
	along := func(t float64) (value, slope, curvature float64) {
		kernel.Axpy(margins, t, step.margins, f.Margins)
		at := f.derive(margins)
		kernel.Multiply(at.curvatures, at.curvatures, step.margins)
		value = kernel.Sum(at.values) + start + t*(rise+t*bend/2)
		return value, kernel.Dot(at.slopes, step.margins) + rise + t*bend, kernel.Dot(at.curvatures, step.margins) + bend
	}
	if !(step.promise < math.MaxFloat64) {
		return 0
	}
	after, _, _ := along(1)
	if math.Abs(before-after-step.promise) <= 0.15*step.promise+100*line.Rounding*before {
		return 1
	}
	length, _ := line.Minimum(0.01, along)
	reached, _, _ := along(length)
	if after <= reached {
		return 1 // the slopes were rounding error
	}
	return length
}

// take moves along a step. After a whole step, a row's coefficient tells on which side its piece lies. After
// a shorter one, a row that had no curvature may just have reached the next piece.
func (f *RowFit) take(step rowStep, length float64) {
	kernel.AddFloat64(f.aim, f.Coefficients, step.coefficients)
	if length > 0 {
		kernel.Axpy(f.Coefficients, length, step.coefficients, f.Coefficients)
		kernel.Axpy(f.moved, length, step.coefficients, f.moved)
		kernel.Axpy(f.Heavy, length, step.heavy, f.Heavy)
		kernel.Axpy(f.movedHeavy, length, step.heavy, f.movedHeavy)
		kernel.Axpy(f.Margins, length, step.margins, f.Margins)
		kernel.Axpy(f.products, length, step.products, f.products)
	}
	for i, entry := range f.diagonal {
		switch {
		case length > 0.99:
			f.sides[i] = f.Coefficients[i]
		case math.IsInf(entry, 1):
			f.sides[i] = step.margins[i]
		}
	}
}
