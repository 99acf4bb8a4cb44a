package tuning

import "math"

// This file is for prox-newton's steps on the true Hessian. Work is in about nanoseconds of one core.

// These values choose between the models.
const (
	// SmallMatrixWork is the work below which a matrix is built for every step.
	SmallMatrixWork = 5e6
	// A matrix that serves many steps, as for least squares, may cost KeptMatrixWork and KeptMatrixPasses more.
	// On a path it may cost PathMatrixPasses.
	KeptMatrixWork   = 2e7
	KeptMatrixPasses = 4
	PathMatrixPasses = 20
	// On dense rows it may cost DenseMatrixPasses, which is what a sampled Hessian and its steps would.
	DenseMatrixPasses = 20
	// LeastRoughPivot is the lowest at which a step on a rough matrix still gains two digits.
	LeastRoughPivot = 1e-5
	// MatrixShiftRows of each rank tell how far the columns are from zero.
	MatrixShiftRows = 512
	// SpentShare is how much more it may cost for each unit of work that other models have taken in this fit.
	SpentShare    = 0.15
	PatientPasses = 120
	// MaxMatrixSize limits the entries of a matrix. With its factor it then takes 144 MB.
	MaxMatrixSize  = MaxMatrixOrder * MaxMatrixOrder
	MaxMatrixOrder = 3000
	// PassesBeforeComponents must be spent on slow sweeps before a pass goes to looking for independent groups of columns.
	PassesBeforeComponents = 60
	// FastPromiseShare is the most that a step may promise, as a share of the last one's promise, for its Hessian to be kept.
	FastPromiseShare = 0.05
	// Sweeps keep the rows' curvatures after a step that promised less than SameCurvaturePromise of F,
	// and less than SameCurvatureShare of the step before.
	SameCurvatureShare   = 0.4
	SameCurvaturePromise = 1e-4
	// NearlyMovable is the share of its L1 penalty that a zero weight's slope must reach for a place in a kept matrix.
	// On a path, such weights may add NearShare to its order.
	NearlyMovable = 0.7
	NearShare     = 0.3
)

// NearEntries returns how many weights that cannot move yet may join a kept matrix.
func NearEntries(movable int, onPath bool) int {
	if onPath {
		return max(32, int(NearShare*float64(movable)))
	}
	return max(32, movable/32)
}

// PassWork returns the work of a pass.
func PassWork(rows, stored int64, outputs int, dense bool) float64 {
	entry := 1.0
	if dense {
		entry = 0.3
	}
	return (entry*float64(stored) + 5*float64(rows)) * (2 + float64(outputs)) / 3
}

// MatrixPays reports whether to step on a matrix, given the work of building it, of a pass, and of this fit's other steps.
// After PatientPasses of those, they are unlikely to finish soon, and the allowance grows faster.
func MatrixPays(work, pass, spent float64, isQuadratic, isDense, onPath bool) bool {
	allowed := SmallMatrixWork + spent*(SpentShare+2*max(spent/pass/PatientPasses-1, 0))
	switch {
	case onPath:
		allowed += KeptMatrixWork + PathMatrixPasses*pass
	case isQuadratic && isDense:
		allowed += KeptMatrixWork + DenseMatrixPasses*pass
	case isQuadratic:
		allowed += KeptMatrixWork + KeptMatrixPasses*pass
	}
	return work <= allowed
}

// ReplacesSample reports whether dense rows are so few that a sample would have them all, and be nearly singular. Its model
// is then slow to minimise: L1 logistic regression on 1,000 rows of 950 columns took 3.7 s with it, and 0.5 s with matrices.
func (m MatrixShape) ReplacesSample() bool {
	return m.Dense && m.Outputs == 1 && float64(m.Rows) <= 4*m.order() && m.order() <= MaxBlock && !m.SlowLinks
}

// SampleSuits reports whether to step on a sampled Hessian rather than on sparse columns, after so many passes. Its
// model is cheap beside a pass if the columns are few and long. On 300 columns of a million rows it took 0.4 s, and sweeps 1 s.
func SampleSuits(columns, outputs int, stored int64, passes float64) bool {
	return outputs == 1 && columns <= 8*MaxBlock && stored >= 500*int64(columns) && passes < PatientPasses
}

// MatrixIsSmall reports whether a matrix of twice the order would cost less to keep than one more pass does.
func MatrixIsSmall(order int, pass float64) bool { return 10*float64(order)*float64(order) < pass }

// A MatrixShape describes a Hessian in some of the weights, and the rows that it is summed over.
type MatrixShape struct {
	Rows, Stored            int64
	Columns, Outputs, Ranks int
	Dense, SlowLinks        bool
	NeedsDigits             bool  // a rough sum has proved too coarse
	Orders                  []int // of its blocks
}

func (m MatrixShape) order() (sum float64) {
	for _, order := range m.Orders {
		sum += float64(order)
	}
	return sum
}

func (m MatrixShape) pairWork() float64 {
	entries := float64(m.Stored) / float64(m.Rows)
	listed := min(entries*max(m.order()/float64(m.Columns+1), 1), m.order())
	return float64(m.Rows) * (20 + 2*entries + 0.7*listed*listed*min(float64(m.Outputs), 3))
}

// IsRough reports whether to sum the matrix in a few digits. That needs enough columns to save more than
// the further steps cost, and enough rows to keep it far from singular.
func (m MatrixShape) IsRough() bool {
	return m.Dense && m.Outputs == 1 && !m.NeedsDigits && !m.SlowLinks && m.order() >= 256 && float64(m.Rows) > 4*m.order()
}

// MostMatrixRows is the most for which a dense lasso keeps its working set within a matrix. A factor then takes about a second.
const MostMatrixRows = 5000

// FewRowsOrder returns the order of that matrix, if there is memory for it. It has room for a weight for each row, and for some more.
func FewRowsOrder(rows int64) int { return min(int(rows+rows/2), 6144) }

func (m MatrixShape) denseWork() float64 {
	order := m.order()
	if m.IsRough() {
		return float64(m.Rows) * (20 + order + order*order/240 + float64(m.Columns)/4)
	}
	return float64(m.Rows) * ((20+order+order*order/60)*min(float64(m.Outputs), 2) + float64(m.Columns)/4)
}

// SumsPairs reports whether to multiply sparse entries in pairs, rather than use the dense kernel.
func (m MatrixShape) SumsPairs() bool {
	return !m.Dense && (len(m.Orders) != 1 || m.pairWork() < m.denseWork())
}

// Work returns that of summing, sending and factoring the matrix. It is +Inf if that is too large.
func (m MatrixShape) Work() float64 {
	work, size := m.denseWork(), 0.0
	if m.SumsPairs() {
		work = m.pairWork()
	}
	for _, order := range m.Orders {
		square := float64(order) * float64(order)
		size += square
		work += square * float64(order) / 150
	}
	switch {
	case size > MaxMatrixSize:
		return math.Inf(1)
	case m.Ranks > 1 && m.SlowLinks:
		return work + 100*size
	}
	return work + 5*size
}

// MatrixRidge returns the share by which a matrix's diagonal is raised. That exceeds the rounding
// errors of its sums and of its factor, so it stays definite where columns depend on each other.
func MatrixRidge(rows int64, order int) float64 {
	return 1e-15 * (30 + math.Sqrt(float64(rows)+float64(order)))
}

// These values damp a Newton model, and end its line search.
const (
	// LeastDamping and LeastCurvature keep a weight's step finite.
	LeastDamping   = 1e-14
	LeastCurvature = 1e-250
	// A piecewise loss starts at FirstPiecewiseDamping. Any other gets FirstNewtonDamping after its first step that was far too long.
	FirstPiecewiseDamping = 0.1
	FirstNewtonDamping    = 1e-3
	// A full step divides the damping by DampingFall. One that is cut multiplies it by as much, up to MaxDampingRise.
	DampingFall    = 8
	MaxDampingRise = 100
	// LineSlack is the ratio of the two ends of the bracket at which a line search ends.
	LineSlack = 1.1
)

// These values are for the active-set method.
const (
	// Coordinate descent comes first, until CalmSweeps in a row free or hold no weight, or for WarmingSweeps.
	WarmingSweeps = 50
	CalmSweeps    = 2
	// ActiveSetCycles, plus the matrix's order, limits how often more weights are freed.
	ActiveSetCycles = 50
)

// WeightsToFree returns how many more weights the active-set method frees at once.
func WeightsToFree(free int) int { return max(16, free/2) }

// FactorAnew reports whether a new factor costs less than so many updates of the last.
func FactorAnew(changes, free int) bool { return changes > free/16 }

// NegligiblePull returns how far a held weight's slope may exceed its penalty by rounding alone.
func NegligiblePull(l1, gradient float64) float64 { return 1e-11*l1 + 1e-15*math.Abs(gradient) }

// These values are for coordinate descent on sparse columns.
const (
	// A model's sweeps end early if one gains only SweepSlack of what the first did. One-hot data needs 3 or 4.
	SweepSlack = 0.01
	// SlowSweepShare is the share of the last sweep's gain above which a sweep is followed by an extrapolation.
	SlowSweepShare = 0.3
	// At most one sweep in AndersonPeriod is.
	AndersonPeriod = 3
	// AndersonMemory is how many sweeps that uses. Twice as many saved no passes on text.
	AndersonMemory = 10
	AndersonRidge  = 1e-8
	// DescentRidge raises the diagonal of a batch, so that rounding error cannot move it along a flat direction.
	DescentRidge = 1e-10
	// The search for the constant's move ends when its slope has shrunk to ConstantSlack, or after ConstantTrials.
	ConstantSlack  = 1e-3
	ConstantTrials = 60
	// BatchesPerEntry is how many batches there are for each entry of a typical row.
	BatchesPerEntry = 1.5
	// ColouredEntries for each column are enough to tell which columns share no row.
	ColouredEntries = 256

	// Once slow sweeps promise less than RestlessPromise of F, a matrix of RestlessEntries weights follows them. It is
	// kept while it holds KeptUnrestShare of the unrest that a new one would, and otherwise grows, up to MaxRestlessEntries.
	RestlessPromise    = 1e-2
	RestlessEntries    = 500
	MaxRestlessEntries = 2000
	KeptUnrestShare    = 0.8
)

// MaxSweeps returns how many a model gets, given the share of F that the last step promised, or 0. Near the minimum
// a model stays true for longer, and on text 9 sweeps took up to a fifth fewer passes than 3 did.
func MaxSweeps(promise float64) float64 {
	if promise > 0 && promise < SameCurvaturePromise {
		return 9
	}
	return 3
}

// DescentBatches returns the number of batches for rows of a typical length.
func DescentBatches(rowEntries float64) int { return int(min(BatchesPerEntry*rowEntries, 1024)) }

// Relaxation returns the factor on the bounds of a batch's curvatures, given their mean ratio to the true ones.
// Any factor above a half is safe.
func Relaxation(crowding float64) float64 { return 1 / min(crowding, 1.7) }

// AnchorCost ranks a batch as a stand-in for the intercept, given the share of a constant's square that the sum of its
// columns misses. Each of its weights stops it somewhere, so fewer are better. It is +Inf if the batch is of no use.
func AnchorCost(misfit float64, columns int) float64 {
	if !(misfit < 0.3) {
		return math.Inf(1)
	}
	return (misfit + 1e-3) * float64(columns)
}
