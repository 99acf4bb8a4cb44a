package tuning

import "math"

// These values are for dual ascent on the multinomial loss. The measurements are from WordNet's glosses.
const (
	// LinearRowStep is the range of a step in a row's margins over which the softmax counts as linear.
	// It must be below 1, so that no probability turns negative.
	LinearRowStep = 0.7
	// MaxRowSteps bounds Newton's steps on one row.
	MaxRowSteps = 50
	// ClassCertifyWithin is as DualCertifyWithin. With 10, the first try failed.
	ClassCertifyWithin = 2
)

// ClassAscentSuits reports whether to try the ascent. coupling is a typical row's squared norm over l2 times
// the number of rows. With half as many columns as rows, the ascent took 7 passes at a coupling of 1 and 20 at 11,
// and gave up at 110. It runs on one thread. Where rows far outnumber columns, growing batches need fewer passes.
func ClassAscentSuits(rows int64, columns, threads int, coupling float64) bool {
	const maxThreads, maxRowsPerColumn, maxCoupling, maxWideCoupling = 16, 64, 16, 256
	if columns <= MaxBlock || threads > maxThreads || rows > maxRowsPerColumn*int64(columns) {
		return false
	}
	return coupling <= maxCoupling || int64(columns) >= rows && coupling <= maxWideCoupling
}

// ClassAscentIsSlow takes the gaps of the passes so far. It reports whether, at the rate of the last two, reaching
// the wanted gap would take longer than L-BFGS does. A gap that is far below the wanted one, and yet
// has not been certified, is left to L-BFGS too.
func ClassAscentIsSlow(gaps []float64, wanted float64) bool {
	const firstPasses, mostPassesLeft, certificateLag = 4, 24, 1000
	if len(gaps) < firstPasses {
		return false
	}
	gap := gaps[len(gaps)-1]
	fall := math.Sqrt(gaps[len(gaps)-3] / gap)
	return !(math.Pow(fall, mostPassesLeft) > max(gap/wanted, 10) && gap > wanted/certificateLag)
}

// ClassInterceptStep returns how far the ascent moves a class's intercept for each unit of weighted slope, given
// how far a typical row's own entries move its margin, and the weight of the class's rows. The step is short
// beside the first, so that it hardly shortens the rows' steps. A rare class needs the second term to settle.
func ClassInterceptStep(coupling, classWeight float64) float64 {
	return DualInterceptShare*coupling + 10/classWeight
}
