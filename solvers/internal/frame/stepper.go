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
	damping float64
	average bool
	steps   uint32
	// The intercept is in every row.
	b, bStep, bDecay, bPull, bSum float64
}

// columns is the part of a Stepper that depends on the rows' layout.
type columns interface {
	configure(rule func(j int) rule, limit int)
	begin(v, pull []float64, average bool)
	margin(i int, now uint32) float64
	move(i int, a, learn float64, now uint32)
	end(dst []float64, now uint32)
	prefetch(soon, later int)
}

// MaxSteps is the most steps between Begin and End.
const MaxSteps = math.MaxInt32

// NewStepper returns a stepper for a frame that has been built.
func (f *Frame) NewStepper() *Stepper {
	if f.X.IsDense() {
		return &Stepper{Frame: f, columns: newDense(f.X)}
	}
	return &Stepper{Frame: f, columns: newSparse(f.X)}
}

// Configure sets the step size, and a damping that adds (damping/2)|v - v0|^2,
// in the frame's units, to the penalty; v0 is Begin's. It is fastest for up to
// limit steps.
func (s *Stepper) Configure(step, damping float64, limit int) {
	s.damping, s.bStep, s.bDecay = damping, step*s.Units[len(s.Units)-1], 1/(1+step*damping)
	var last [3]float64
	var same rule
	s.columns.configure(func(j int) rule {
		h := step * s.Units[j]
		if key := [3]float64{h, h * s.o.Lasso(j), h*s.Ridges[j] + step*damping}; key != last || j == 0 {
			last, same = key, newRule(key[0], key[1], key[2])
		}
		return same
	}, limit)
}

// Begin starts at v, and overwrites pull. With average, End returns the mean of
// v and all its successors, which needs a problem without an L1 penalty.
func (s *Stepper) Begin(v, pull []float64, average bool) {
	d := len(v) - 1
	if s.damping > 0 {
		for j, unit := range s.Units {
			if unit > 0 {
				pull[j] -= s.damping / unit * v[j]
			}
		}
	}
	s.columns.begin(v[:d], pull[:d], average)
	s.average, s.steps, s.b, s.bSum, s.bPull = average, 0, v[d], v[d], pull[d]
}

// Prefetch tells which rows the next step and the one after it will use.
func (s *Stepper) Prefetch(soon, later int) {
	kernel.Prefetch(s.Rows[later : later+1])
	s.columns.prefetch(soon, later)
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
	if s.columns.end(dst[:d], s.steps); s.average {
		dst[d] = s.bSum
		kernel.Scale(dst, 1/float64(s.steps+1), dst)
	} else {
		dst[d] = s.b
	}
}
