package method

import (
	"context"
	"fmt"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/solvers/curvature"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/objective"
)

// OnePass is the status of a streaming method that has read all it was to read.
const OnePass Status = "one-pass"

// A Minibatch is one rank's part of the next rows of a stream, and may be empty.
// Only X, Labels, Weights and Offsets differ between ranks. It is valid until
// Learn returns.
type Minibatch struct {
	X      *matrix.Matrix
	Labels []float64
	// Weights is nil on all ranks, or on none; Weight is then their sum over the
	// ranks, which may be 0. Offsets, if there are any, add to the margins.
	Weights, Offsets []float64
	Weight           float64
	// Slots gives each column's place among the weights. Slot 0 is the
	// intercept's, and a feature keeps its slot for the whole stream.
	Slots []uint32
	// Features counts those seen so far, which have slots 1 to Features.
	Features int
	// Classes counts those so far with the multinomial loss, and is then at least 2. It is 0 with any other.
	Classes int
	// Rows and Entries are sums over the ranks.
	Rows, Entries int64
	// Pass counts from 1. Expected is about how many rows a pass has, or 0 if
	// that is not known.
	Pass     int
	Expected float64
}

// A Learner is one rank's state of a streaming method. It sees each row once.
type Learner interface {
	// Learn is a collective. It returns the minibatch's mean loss as it was before
	// learning from it, or NaN if it has no weight, and how many times it visited
	// each row.
	Learn(ctx context.Context, batch *Minibatch) (loss, visits float64, err error)
	// Weights returns a copy of the model so far, by slot. With the multinomial loss, it has all slots of each class in turn.
	Weights() []float64
}

// A Keeper is the Learner of a method that Continues.
type Keeper interface {
	// Curvature returns the quadratic that stands for all rows so far. It needs a Stream with
	// KeepCurvature, and is valid until the next Learn.
	Curvature() *curvature.Quadratic
}

// A Stream is the problem that a Learner is made for.
type Stream struct {
	Comm *collective.Comm
	Loss loss.Loss
	// L2 is the penalty. With OverRows, the penalty is L2 divided by the total weight of
	// the rows in a pass.
	L2       float64
	OverRows bool
	// L1 and L1OverRows are the same for the lasso.
	L1         float64
	L1OverRows bool

	// Earlier, if set, stands for the rows of earlier runs, which count in the penalty too. The learner takes it over.
	// It and KeepCurvature need a method that Continues.
	Earlier       *curvature.Quadratic
	KeepCurvature bool

	Intercept bool
	Start     []float64 // weights as a Learner returns them, as far as there are any
	Seed      uint64
	Threads   int
	Settings  map[string]string

	method Method
}

// Choice returns the value of one of the method's settings that has choices.
func (s Stream) Choice(key string) string { return s.method.choice(s.Settings, key) }

// Number returns the value of one of the method's numeric settings.
func (s Stream) Number(key string) float64 { return s.method.number(s.Settings, key) }

// NewLearner starts a streaming method.
func (m Method) NewLearner(s Stream) (Learner, error) {
	if m.Stream == nil {
		return nil, fmt.Errorf("%s needs all its rows at once; call Run", m.Name)
	}
	if err := m.Check(s.Settings); err != nil {
		return nil, err
	}
	if err := m.Accepts(objective.Problem{Loss: s.Loss, L1: s.L1}); err != nil {
		return nil, err
	}
	if (s.Earlier != nil || s.KeepCurvature) && (!m.Continues || s.Loss.HasKink()) {
		return nil, fmt.Errorf("%s keeps no curvature of the %s loss", m.Name, s.Loss.Name)
	}
	s.method = m
	if m.CheckStream != nil {
		if err := m.CheckStream(s); err != nil {
			return nil, err
		}
	}
	return m.Stream(s), nil
}
