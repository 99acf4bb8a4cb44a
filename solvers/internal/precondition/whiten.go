package precondition

import "github.com/ringopt/ringopt/internal/kernel"

// A preconditioner is also a change of coordinates: columns are centred, and
// those of the block are decorrelated. In the new coordinates it is diagonal.

// Units returns that diagonal: the inverse curvature of each new coordinate.
func (p *Preconditioner) Units(dst []float64) {
	if !p.built {
		for j := range dst {
			dst[j] = 1
		}
	}
	copy(dst, p.inverse)
	for _, j := range p.block {
		dst[j] = 1
	}
	if !p.o.Intercept {
		dst[len(dst)-1] = 0
	}
}

// Centre gives a preconditioner of the kind None a change of coordinates that
// only subtracts these values from the columns.
func (p *Preconditioner) Centre(at []float64) { p.centre = at }

// Whiten rewrites a gradient, or a row followed by a 1, in the new coordinates.
// The block must be all columns or none. Any number of goroutines may call it.
func (p *Preconditioner) Whiten(g []float64) {
	w := g[:len(g)-1]
	if p.centre != nil {
		kernel.Axpy(w, -g[len(w)], p.centre, w)
	}
	if len(p.block) > 0 {
		p.factor.forward(w)
	}
}

// Colour rewrites a step from the new coordinates into the user's.
func (p *Preconditioner) Colour(step []float64) {
	w := step[:len(step)-1]
	if len(p.block) > 0 {
		p.factor.backward(w)
	}
	step[len(w)] -= p.Shift(w)
}

// Shift returns what centring adds to the intercept of the weights w.
func (p *Preconditioner) Shift(w []float64) float64 {
	if p.centre == nil {
		return 0
	}
	return kernel.Dot(p.centre, w[:len(p.centre)])
}
