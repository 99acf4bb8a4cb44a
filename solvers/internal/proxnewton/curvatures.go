package proxnewton

import (
	"cmp"
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/coordinate"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// curvatures are the rows' second derivatives in a Newton model, with damping.
//
// A row on a straight part of its loss has no curvature, and a column of such rows would take a step that cuts every
// other's short. So under a piecewise loss, such a row gets more curvature the nearer it is to a curved piece,
// much as a barrier would give it. The multinomial loss has a barrier too: see [classState]. Under any other, each row
// gets some of the mean curvature, and some of that of the parabola which has the row's loss and slope, and a minimum of 0.
type curvatures struct {
	coordinate.Curvatures
	damping float64 // from 0 to 1
	version int     // counts the measurements
	lastCut int     // the version at the last step that was cut
	wasCut  bool    // a step has been too long

	classes classState
}

func newCurvatures(o *objective.Objective) *curvatures {
	if o.Loss.Room != nil {
		return &curvatures{damping: tuning.FirstPiecewiseDamping, wasCut: true}
	}
	return &curvatures{damping: tuning.LeastDamping}
}

// adapt takes the share of its model's step that a line search kept.
func (c *curvatures) adapt(length float64) {
	if length < 1 {
		c.lastCut = c.version
	}
	switch {
	case length == 1:
		c.damping = max(c.damping/tuning.DampingFall, tuning.LeastDamping)
	case length > tuning.DampBelowLength:
	case !c.wasCut:
		c.damping, c.wasCut = tuning.FirstNewtonDamping, true
	default:
		c.damping = min(c.damping*min(1/length, tuning.MaxDampingRise), 1)
	}
}

// measure finds the curvatures at a point. It reads no entries, and takes no round.
func (c *curvatures) measure(o *objective.Objective, at *objective.Point) {
	c.version++
	for len(c.Diagonal) < o.Outputs() {
		c.Diagonal = append(c.Diagonal, pages.Make[float64](o.X.Rows()))
		if o.Loss.Multiclass {
			c.Coupling = append(c.Coupling, pages.Make[float64](o.X.Rows()))
		}
	}
	scratch := make([]float64, 2*objective.MaxBlockRows*o.Threads)
	o.Sweep(o.All(), func(thread, lo, hi int) {
		if o.Loss.Multiclass {
			c.measureClasses(o, at, c.classes.barrier.Probabilities(o, at, thread, lo, hi), lo, hi)
		} else {
			c.measureRows(o, at, scratch[thread*2*objective.MaxBlockRows:], lo, hi)
		}
	})
}

func (c *curvatures) measureRows(o *objective.Objective, at *objective.Point, scratch []float64, lo, hi int) {
	values, slopes := scratch[:hi-lo], scratch[objective.MaxBlockRows:][:hi-lo]
	diagonal := c.Diagonal[0][lo:hi]
	o.Loss.Evaluate(values, slopes, diagonal, at.Margins[lo:hi], o.Labels[lo:hi])
	floor := c.damping * cmp.Or(at.Curvature, o.Curvature)
	if o.Loss.Room != nil {
		floor = tuning.LeastDamping * o.Curvature
		reach := c.damping * math.Sqrt(at.Value/o.Curvature)
		for k, curvature := range diagonal {
			if curvature == 0 {
				distance := math.Abs(o.Loss.Room(at.Margins[lo+k], o.Labels[lo+k]))
				nearness := reach / (reach + distance + tuning.LeastCurvature)
				diagonal[k] = o.Curvature * nearness
				if slopes[k] != 0 {
					diagonal[k] *= nearness // its slope resists a long move too
				}
			}
		}
	} else if c.damping > tuning.LeastDamping {
		for k, value := range values {
			if value > 0 {
				diagonal[k] += c.damping * slopes[k] * slopes[k] / (2 * value)
			}
		}
	}
	kernel.Affine(diagonal, 1/o.Weight, diagonal, floor/o.Weight)
	if o.Weights != nil {
		kernel.Multiply(diagonal, diagonal, o.Weights[lo:hi])
	}
}

func (c *curvatures) measureClasses(o *objective.Objective, at *objective.Point, probabilities []float64, lo, hi int) {
	typical := min(at.Value, o.Curvature)
	for i := lo; i < hi; i++ {
		p, share := probabilities[(i-lo)*o.Stride():][:o.Classes], 1/o.Weight
		if o.Weights != nil {
			share *= o.Weights[i]
		}
		// 1 - p would lose the digits of a class that is nearly certain.
		var unlikely float64
		for _, pk := range p {
			if pk <= 0.5 {
				unlikely += pk
			}
		}
		root := math.Sqrt(share)
		for k, pk := range p {
			others := 1 - pk
			if pk > 0.75 {
				others = unlikely
			}
			slope := pk
			if k == int(o.Labels[i]) {
				slope = others
			}
			c.Diagonal[k][i] = share * (pk*others + tuning.LeastDamping*(slope/2+typical))
			c.Coupling[k][i] = root * pk
		}
	}
}
