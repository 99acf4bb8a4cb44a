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
	// Evaluate writes the loss of each margin, and its first two derivatives.
	Evaluate func(value, slope, curvature, margins, labels []float64)
	// Slope is the first derivative for one row.
	Slope func(margin, label float64) float64
	// MaxCurvature bounds the second derivative.
	MaxCurvature float64
	// Reach is what certificates need to know about the convex conjugate. For
	// any |q| <= Reach, the dual variable slope + curvature*q must be feasible,
	// with a Fenchel-Young gap of at most curvature*q^2.
	Reach float64
}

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

var table = []Loss{Logistic(), Squared()}

// Names lists the losses that [Named] knows.
func Names() (names []string) {
	for _, l := range table {
		names = append(names, l.Name)
	}
	return names
}

// Named returns the loss of that name.
func Named(name string) (Loss, error) {
	for _, l := range table {
		if l.Name == name {
			return l, nil
		}
	}
	return Loss{}, fmt.Errorf("there is no loss %q; use %s", name, strings.Join(Names(), " or "))
}
