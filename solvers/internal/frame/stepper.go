package frame

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
)

// A Stepper holds a vector v in a frame, and takes proximal steps on it:
//
//	v = prox(v - step * Units * (a x_i + pull))
//
// On sparse rows a step costs the row's entries: each other coordinate catches
// up when it is next needed. A call of Move must follow Margin on the same row.
type Stepper struct {
	*Frame
	columns columns
	plan    Plan
	builds  int // of the frame, when the plan was set
	rules   rules
	steps   uint32
	// The intercept is in every row.
	b, bStep, bDecay, bPull, bSum float64
}

// columns is the part of a Stepper that depends on the rows' layout.
type columns interface {
	configure(rules *rules, steps int)
	begin(v, pull []float64, average bool)
	margin(i int, now uint32) float64
	move(i int, a, learn float64, now uint32)
	end(dst []float64, now uint32)
	prefetch(next Next)
}

// MaxSteps is the most steps between Begin and End.
const MaxSteps = math.MaxInt32

// NewStepper returns a stepper for a frame that has been built.
func (f *Frame) NewStepper() *Stepper { return &Stepper{Frame: f} }

// A Plan says how a Stepper steps.
type Plan struct {
	Step float64
	// Damping adds (Damping/2)|v - v0|^2, in the frame's units, to the penalty,
	// with v0 as Begin has it.
	Damping float64
	// Average has End return the mean of v0 and all its successors. The problem
	// must have no L1 penalty, and a stepper must always average or never.
	Average bool
	Steps   int // about how many there will be
}

// Configure sets the plan for the stages that follow.
func (s *Stepper) Configure(plan Plan) {
	if s.plan == plan && s.builds == s.Frame.builds {
		return
	}
	s.plan, s.builds = plan, s.Frame.builds
	s.bStep, s.bDecay = plan.Step*s.Units[len(s.Units)-1], 1/(1+plan.Step*plan.Damping)
	s.rules.set(s.X.Columns(), func(j int) (step, threshold, r float64) {
		step = plan.Step * s.Units[j]
		return step, step * s.o.Lasso(j), step*s.Ridges[j] + plan.Step*plan.Damping
	})
	switch _, wasLinear := s.columns.(*linear); {
	case s.columns != nil && (!wasLinear || len(s.rules.distinct) == 1):
	case s.X.IsDense():
		s.columns = newDense(s.X)
	case len(s.rules.distinct) == 1 && !s.rules.shrink && !plan.Average:
		s.columns = newLinear(newSparseRows(s.X))
	default:
		s.columns = newLazy(newSparseRows(s.X))
	}
	s.columns.configure(&s.rules, plan.Steps)
}

// Begin starts at v, and overwrites pull.
func (s *Stepper) Begin(v, pull []float64) {
	d := len(v) - 1
	if s.plan.Damping > 0 {
		for j, unit := range s.Units {
			if unit > 0 {
				pull[j] -= s.plan.Damping / unit * v[j]
			}
		}
	}
	s.columns.begin(v[:d], pull[:d], s.plan.Average)
	s.steps, s.b, s.bSum, s.bPull = 0, v[d], v[d], pull[d]
}

// Next holds the rows of the next three steps.
type Next [3]int

// Pop returns the first row, and queues another.
func (n *Next) Pop(another int) (first int) {
	first, *n = n[0], Next{n[1], n[2], another}
	return first
}

// Prefetch starts to load what those steps will need.
func (s *Stepper) Prefetch(next Next) {
	kernel.Prefetch(s.Rows[next[2] : next[2]+1])
	s.columns.prefetch(next)
}

// Margin returns row i's margin at v.
func (s *Stepper) Margin(i int) float64 { return s.Rows[i].Base + s.b + s.columns.margin(i, s.steps) }

// Move takes a step with a times row i, and then adds learn times it to the pull.
func (s *Stepper) Move(i int, a, learn float64) {
	s.columns.move(i, a, learn, s.steps)
	s.b = (s.b - s.bStep*(a+s.bPull)) * s.bDecay
	s.steps, s.bPull, s.bSum = s.steps+1, s.bPull+learn, s.bSum+s.b
}

// End writes v, or its mean, to dst.
func (s *Stepper) End(dst []float64) {
	d := len(dst) - 1
	if s.columns.end(dst[:d], s.steps); s.plan.Average {
		dst[d] = s.bSum
		kernel.Scale(dst, 1/float64(s.steps+1), dst)
	} else {
		dst[d] = s.b
	}
}
