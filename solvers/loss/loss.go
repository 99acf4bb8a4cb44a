// Package loss defines the convex losses that compare a margin with a label.
package loss

import (
	"fmt"
	"math"
	"strings"

	"github.com/ringopt/ringopt/internal/kernel"
)

// A Loss is a convex function of a row's margin whose infimum is 0.
type Loss struct {
	Name string
	// Classifies tells that labels are -1 and 1, and that a larger margin
	// speaks for 1.
	Classifies bool
	// Residual tells that the loss depends only on the margin minus the label.
	Residual bool
	// Multiclass tells that a row has a margin for each class, and that its label
	// is the number of one, from 0. Such a loss has neither Evaluate nor Slope.
	Multiclass bool
	// Evaluate writes the loss of each margin, and its first two derivatives.
	Evaluate func(value, slope, curvature, margins, labels []float64)
	// Slope is the first derivative for one row.
	Slope func(margin, label float64) float64
	// MaxCurvature bounds the second derivative. It is +Inf if nothing does.
	MaxCurvature float64
	// Reach is what certificates need to know about the convex conjugate. For
	// any |q| <= Reach, the dual variable slope + curvature*q must be feasible,
	// with a Fenchel-Young gap of at most curvature*q^2.
	Reach float64

	// Room is set for a loss made of quadratic and straight pieces. It returns the
	// distance from a curved row's margin to the end of its piece, which is then
	// the unit of Reach.
	Room func(margin, label float64) float64
	// Smooth is set for a loss that turns straight, at the slope MaxSlope. It
	// returns the Moreau envelope: the least of loss(u) + (u-z)^2/(2 softness).
	Smooth   func(softness float64) Loss
	MaxSlope float64
	// Width is Huber's delta, or the epsilon of an insensitive loss.
	Width float64
}

// HasKink reports whether the slope jumps somewhere.
func (l Loss) HasKink() bool { return l.Smooth != nil && math.IsInf(l.MaxCurvature, 1) }

// IsCount reports whether the margin is the logarithm of the label's mean.
func (l Loss) IsCount() bool { return l.Name == poisson }

// Logistic returns log(1+exp(-yz)).
func Logistic() Loss {
	return Loss{
		Name: "logistic", Classifies: true, Evaluate: kernel.Logistic, MaxCurvature: 0.25, Reach: 1,
		Slope: func(z, y float64) float64 { return -y / (1 + math.Exp(min(y*z, 200))) },
	}
}

// Squared returns (y-z)^2/2.
func Squared() Loss {
	return Loss{
		Name: "squared", Residual: true, Evaluate: kernel.Squared, MaxCurvature: 1, Reach: math.Inf(1),
		Slope: func(z, y float64) float64 { return z - y },
	}
}

// Multinomial returns log(sum exp(z_k)) - z_y, for a margin z_k of each class.
func Multinomial() Loss {
	return Loss{Name: "multinomial", Classifies: true, Multiclass: true, MaxCurvature: 0.25, Reach: 1}
}

var table = []Loss{
	Logistic(), Squared(), Multinomial(), SquaredHinge(), Hinge(), Huber(1), Poisson(), EpsilonInsensitive(0), SquaredEpsilonInsensitive(0),
}

// Names lists the losses that [Named] knows.
func Names() (names []string) {
	for _, l := range table {
		names = append(names, l.Name)
	}
	return names
}

// Named returns the loss of that name. Huber's delta is 1, and an epsilon is 0.
func Named(name string) (Loss, error) {
	for _, l := range table {
		if l.Name == name {
			return l, nil
		}
	}
	return Loss{}, fmt.Errorf("there is no loss %q; use one of %s", name, strings.Join(Names(), ", "))
}
