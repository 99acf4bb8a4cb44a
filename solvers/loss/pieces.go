package loss

import "math"

// SquaredHinge returns max(0, 1-yz)^2.
func SquaredHinge() Loss {
	return pieces{name: "squared-hinge", classifies: true, steepest: math.Inf(1), softness: 0.5}.loss()
}

// Hinge returns max(0, 1-yz).
func Hinge() Loss { return pieces{name: "hinge", classifies: true, steepest: 1}.loss() }

// Huber returns r^2/2 for a residual r up to delta, which must be positive, and
// delta (|r| - delta/2) beyond.
func Huber(delta float64) Loss {
	l := pieces{name: "huber", steepest: delta, softness: 1}.loss()
	l.Width = delta
	return l
}

// EpsilonInsensitive returns max(0, |y-z| - epsilon).
func EpsilonInsensitive(epsilon float64) Loss {
	return pieces{name: "epsilon-insensitive", tube: epsilon, steepest: 1}.loss()
}

// SquaredEpsilonInsensitive returns max(0, |y-z| - epsilon)^2.
func SquaredEpsilonInsensitive(epsilon float64) Loss {
	return pieces{name: "squared-epsilon-insensitive", tube: epsilon, steepest: math.Inf(1), softness: 0.5}.loss()
}

// pieces is the most of a*r - softness*a^2/2 over 0 <= a <= steepest: flat, then
// quadratic, then straight. The excess r is 1-yz, or |z-y| less the tube.
type pieces struct {
	name                     string
	classifies               bool
	tube, steepest, softness float64
}

func (p pieces) loss() Loss {
	l := Loss{
		Name: p.name, Classifies: p.classifies, Residual: !p.classifies, Width: p.tube,
		Evaluate: p.evaluate, Slope: p.slope, MaxCurvature: 1 / p.softness, Reach: 1, Room: p.room,
	}
	if !math.IsInf(p.steepest, 1) {
		l.MaxSlope, l.Smooth = p.steepest, func(softness float64) Loss {
			softer := p
			softer.softness += softness
			return softer.loss()
		}
	}
	return l
}

// excess also returns its derivative in z.
func (p *pieces) excess(z, y float64) (r, sign float64) {
	if p.classifies {
		return 1 - y*z, -y
	}
	return math.Abs(z-y) - p.tube, math.Copysign(1, z-y)
}

func (p *pieces) evaluate(value, slope, curvature, margins, labels []float64) {
	bend, straight := 1/p.softness, p.steepest*p.softness
	for i, z := range margins {
		switch r, sign := p.excess(z, labels[i]); {
		case r < 0:
			value[i], slope[i], curvature[i] = 0, 0, 0
		case r >= straight:
			value[i], slope[i], curvature[i] = p.steepest*(r-straight/2), sign*p.steepest, 0
		default:
			value[i], slope[i], curvature[i] = r*bend*r/2, sign*r*bend, bend
		}
	}
}

func (p *pieces) slope(z, y float64) float64 {
	r, sign := p.excess(z, y)
	if r < 0 {
		return 0
	} else if r >= p.steepest*p.softness {
		return sign * p.steepest
	}
	return sign * r / p.softness
}

func (p *pieces) room(z, y float64) float64 {
	r, _ := p.excess(z, y)
	if !p.classifies && p.tube == 0 {
		return p.steepest*p.softness - r
	}
	return min(r, p.steepest*p.softness-r)
}
