package tuning

// These values are for the interior point method that the active-set method turns to.
const (
	// InteriorReach is the share of the way to the nearest wall that a step takes.
	InteriorReach = 0.995
	// LeastFirstDual is the least that a dual starts at, as a share of the slope that a move of its slack would cause.
	LeastFirstDual = 1e-2
	// A weight is clearly free if a prediction changes its slack by less than ClearShare, and clearly held if it leaves less than that.
	ClearShare = 0.2
	// The method gives up after MaxInteriorSteps, or once its gap has shrunk to LeastInteriorGap of the first.
	MaxInteriorSteps = 50
	LeastInteriorGap = 1e-14
	// DependentPivot is the share of its diagonal entry below which a pivot shows that a column depends on others.
	DependentPivot = 1e-10
)

// UpdateCost returns the cost of holding or freeing one weight beside so many free ones, in the unit of [FactorCost].
func UpdateCost(free int) float64 {
	k := float64(free)
	return 0.08*k*k + 25*k
}

// interiorStepCost is that of a factor, and of the products and solves that go with it.
func interiorStepCost(order int) float64 {
	n := float64(order)
	return n*n*n/240 + 1.5*n*n + 400*n
}

// InteriorPays reports whether to turn to the interior point method, given the cost of the updates so far and of those
// in sight. About half of the latter come true. The method takes about ten steps, but where it is needed, many more
// updates follow than are in sight. On lassos of 400 to 800 rows, limits from 2 to 4 steps were about equal.
func InteriorPays(spent, inSight float64, order int) bool {
	return spent+inSight/2 > 2.5*interiorStepCost(order)
}

// LeavesInterior reports whether the active-set method should take over again, given how many weights are in doubt, and the
// share of the gap that is left. Each of those weights costs several updates.
func LeavesInterior(doubtful, order int, gapShare float64) bool {
	return gapShare < 1e-2 && float64(doubtful)*UpdateCost(order) <= interiorStepCost(order)
}

// CentralityCorrections returns how many a step may try. Each costs a solve, and they pay if a factor costs many of those.
func CentralityCorrections(order int) int { return min(order/250, 4) }
