package tuning

import "math"

// This file is for the multinomial Hessian in all classes at once, which is summed over the edges between
// pairs of classes. Work is in about nanoseconds of one core.

const (
	// EvenEdgeShare of a sample of edges is divided evenly among the pairs. Only light pairs join one group of classes to another.
	EvenEdgeShare = 0.25
	// EdgeSurveyRows of each rank tell how heavy the edges are.
	EdgeSurveyRows = 1024
	// LeastClassDampingShare lowers prox-newton's LeastDamping, which one entry of 1e9 would otherwise raise above its column's curvature.
	LeastClassDampingShare = 1e-6
	// PairWaveEntries is about how many sums wait to be added to the matrix.
	PairWaveEntries = 1 << 20
)

// A PairsShape is what the work of that Hessian depends on.
type PairsShape struct {
	Rows, Stored     int64
	Dense            bool
	Columns, Classes int
	Order            int // of the matrix
}

// EdgeWork returns the work for one row of a pair's block, and whether to multiply its entries in pairs.
func EdgeWork(order int, entries float64, dense bool) (work float64, scatter bool) {
	k, inBlock := float64(order), min(entries, float64(order))+1
	work = 20 + 0.02*k*k + 1.5*k + entries/2
	scatterWork := 20 + 0.6*inBlock*inBlock + 2*entries
	if !dense && scatterWork < work {
		return scatterWork, true
	}
	return work, false
}

// pairOrder is about how many columns either class of a pair has.
func (s PairsShape) pairOrder() float64 {
	columns := float64(s.Columns + 1)
	missing := 1 - min(float64(s.Order)/float64(s.Classes)/columns, 1)
	return columns * (1 - missing*missing)
}

func (s PairsShape) edgeWork() float64 {
	work, _ := EdgeWork(int(s.pairOrder()), float64(s.Stored)/float64(s.Rows), s.Dense)
	return work
}

func (s PairsShape) pairs() float64 { return float64(s.Classes) * float64(s.Classes+1) / 2 }

// Sample returns how many edges to sum. That is 50 for each weight, or as many as cost next to nothing.
func (s PairsShape) Sample() float64 {
	return min(max(50*float64(s.Order), negligibleCost/s.edgeWork()), s.pairs()*float64(s.Rows))
}

// LeverageChance returns the factor on an edge's leverage in its chance of being in a sample. A row's leverages add up to one less than
// the classes. They get half of the sample, or as much as they can use.
func LeverageChance(sample float64, rows int64, classes int) float64 {
	return min(sample/2/(float64(rows)*float64(classes-1)), 3)
}

// LeverageChance is that of the usual sample.
func (s PairsShape) LeverageChance() float64 { return LeverageChance(s.Sample(), s.Rows, s.Classes) }

// SumWork returns the work of summing the matrix.
func (s PairsShape) SumWork() float64 {
	order := float64(s.Order)
	return s.Sample()*s.edgeWork() + s.pairs()*(2*float64(s.Rows)+2*s.pairOrder()*s.pairOrder()+3000) + 3*order*order
}

// Work returns that of summing and factoring the matrix.
func (s PairsShape) Work() float64 {
	order := float64(s.Order)
	return s.SumWork() + order*order*(order/150+5)
}

// MaxClassMatrixOrder limits the matrix of a quasi-Newton method, which then takes 300 MB. MaxNewtonClassOrder limits that of Newton's
// steps, which replace slower ones. A large matrix is built only where there is memory to spare.
const MaxClassMatrixOrder, MaxNewtonClassOrder = 6144, 16384

// A matrix that takes less than tinyJointWork counts as free. Steps on it are the same whether a row is repeated or has a weight.
const tinyJointWork = 5e5

// JointPasses returns the work of summing and factoring the matrix, in iterations over all rows.
func (s PairsShape) JointPasses() float64 {
	if s.Order > MaxClassMatrixOrder {
		return math.Inf(1)
	}
	if s.Work() < tinyJointWork {
		return 1
	}
	return 1 + s.Work()/(s.passWork()+float64(s.Order)*float64(s.Order))
}

// NewtonPasses is JointPasses for Newton's steps. The iterations that a larger matrix replaces do not solve with one.
func (s PairsShape) NewtonPasses() float64 {
	if s.Order > MaxNewtonClassOrder {
		return math.Inf(1)
	}
	return min(s.JointPasses(), 1+s.Work()/s.passWork())
}

func (s PairsShape) passWork() float64 {
	return ClassPassWork(s.Rows, float64(s.Stored)/float64(s.Rows), s.Classes, s.Dense)
}

// ClassMatrixPays reports whether prox-newton should step on that matrix, given the work of a pass and of this fit's other steps.
// Those gain quickly at first, but then take hundreds of passes to find which weights are zero. So the allowance grows with their square.
func (s PairsShape) ClassMatrixPays(pass, spent float64, sendsSlowly bool) bool {
	order, work := float64(s.Order), s.Work()
	if sendsSlowly {
		work += 100 * order * order
	}
	return s.Order <= MaxClassMatrixOrder && work <= spent*spent/pass/12
}
