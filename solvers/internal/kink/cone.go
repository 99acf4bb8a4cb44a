package kink

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
)

// A cone is one group's norm, as the interior point method sees it: the least t such that x = (t, u) lies in the
// second-order cone |u| <= t. Here u is the group's weights times their strengths. The multiplier s = (1, -z) lies
// in the same cone, and z is the norm's slope in u.
//
// The steps use Nesterov and Todd's scaling W, for which W x equals inverse(W) s. It is size times the
// hyperbolic rotation that takes (1, 0) to axis.
type cone struct {
	columns   []int
	strengths []float64
	// share is how many times the mean product of a row the path has in x.s, over the number of rows.
	share float64

	x, s         []float64
	xStep, sStep []float64
	size         float64
	axis, scaled []float64 // the second is W x
	// A step has sStep = aimed - W W xStep.
	aimed []float64
}

// newCone returns a cone at the weights w, on the path where x.s is product times its share.
func newCone(columns []int, strengths, w []float64, share, product float64) cone {
	c := cone{columns: columns, strengths: strengths, share: share}
	for _, vector := range []*[]float64{&c.x, &c.s, &c.xStep, &c.sStep, &c.axis, &c.scaled, &c.aimed} {
		*vector = make([]float64, 1+len(columns))
	}
	for k, j := range columns {
		c.x[1+k] = strengths[k] * w[j]
	}
	norm := tailNorm(c.x)
	half := max(share*product, leastConeProduct*norm) / 2
	c.x[0], c.s[0] = half+math.Hypot(half, norm), 1
	kernel.Scale(c.s[1:], -1/c.x[0], c.x[1:])
	return c
}

// leastConeProduct is the least share of t that a cone's product aims at. The distance from the cone's surface is a
// difference, which would otherwise lose all its digits.
const leastConeProduct = 1e-13

func tailDot(x, y []float64) float64 { return kernel.Dot(x[1:], y[1:]) }

func tailNorm(x []float64) float64 { return math.Sqrt(tailDot(x, x)) }

// depth returns the root of t^2 - |u|^2, which is 0 on the cone's surface.
func depth(x []float64) float64 {
	norm := tailNorm(x)
	return math.Sqrt(max(x[0]-norm, 0x1p-53*x[0]) * (x[0] + norm))
}

// rescale sets the scaling for the present x and s.
func (c *cone) rescale() {
	xDepth, sDepth := depth(c.x), depth(c.s)
	cosh := max(kernel.Dot(c.x, c.s)/(xDepth*sDepth), 1)
	length := math.Sqrt(2 + 2*cosh)
	for k := range c.axis {
		c.axis[k] = (c.s[k]/sDepth - c.x[k]/xDepth) / length
	}
	c.axis[0] = math.Hypot(1, tailNorm(c.axis))
	c.size = math.Sqrt(sDepth / xDepth)

	// This form of W x subtracts no large numbers that are nearly equal, other than those in cosh.
	middle, xHead, sHead := length/2, c.x[0]/xDepth, c.s[0]/sDepth
	root := math.Sqrt(xDepth * sDepth)
	for k := range c.scaled {
		c.scaled[k] = root * ((middle+sHead)*c.x[k]/xDepth + (middle+xHead)*c.s[k]/sDepth) / (xHead + sHead + length)
	}
	c.scaled[0] = root * middle
}

// rotate sets dst, which may be v, to W v if way is 1, and to inverse(W) v if it is -1.
func (c *cone) rotate(dst, v []float64, way float64) {
	head, along, size := v[0], way*tailDot(c.axis, v), math.Pow(c.size, way)
	kernel.Axpy(dst[1:], way*(head+along/(1+c.axis[0])), c.axis[1:], v[1:])
	dst[0] = c.axis[0]*head + along
	kernel.Scale(dst, size, dst)
}

// aim makes the next step aim at a row's product. It allows for the second-order terms of the step that is set.
func (c *cone) aim(product float64) {
	xStep, sStep, wanted := c.xStep, c.sStep, c.aimed
	c.rotate(xStep, xStep, 1)
	c.rotate(sStep, sStep, -1)
	wanted[0] = -kernel.Dot(xStep, sStep)
	if product > 0 {
		wanted[0] += max(c.share*product, leastConeProduct*c.x[0])
	}
	for k := 1; k < len(wanted); k++ {
		wanted[k] = -xStep[0]*sStep[k] - sStep[0]*xStep[k]
	}

	// Divide by the scaled point, in the cone's Jordan algebra.
	point := c.scaled
	wanted[0] = (point[0]*wanted[0] - tailDot(point, wanted)) / (depth(point) * depth(point))
	for k := 1; k < len(wanted); k++ {
		wanted[k] = (wanted[k] - wanted[0]*point[k]) / point[0]
	}
	c.rotate(wanted, wanted, 1)
	kernel.Axpy(c.aimed, -1, c.s, wanted)
	c.clearStep()
}

func (c *cone) clearStep() {
	clear(c.xStep)
	clear(c.sStep)
}

// flatness is how many times less the cone curves along its axis than across it. Its
// Hessian in u is size^2 (I - 2 a a'/flatness), where a is the tail of the axis.
func (c *cone) flatness() float64 { return 2*c.axis[0]*c.axis[0] - 1 }

// shift returns how far entry k of s moves in a step that leaves u as it is.
func (c *cone) shift(k int) float64 {
	return c.aimed[k] - 2*c.axis[0]*c.aimed[0]*c.axis[k]/c.flatness()
}

// setStep sets the step in which the weights move by step. It returns 1 over the length at which x or s would leave the cone.
func (c *cone) setStep(step []float64) float64 {
	for k, j := range c.columns {
		c.xStep[1+k] = c.strengths[k] * step[j]
	}
	along, curvature, flatness := tailDot(c.axis, c.xStep), c.size*c.size, c.flatness()
	c.xStep[0] = (c.aimed[0]/curvature - 2*c.axis[0]*along) / flatness
	for k := 1; k < len(c.x); k++ {
		across := c.xStep[k] - 2*along*c.axis[k]/flatness
		if len(c.columns) == 1 {
			across = c.xStep[k] / flatness
		}
		c.sStep[k] = c.shift(k) - curvature*across
	}
	return max(exitRate(c.x, c.xStep), exitRate(c.s, c.sStep))
}

// exitRate returns 1 over the length of a step at which x leaves the cone. It is not positive if x never does.
func exitRate(x, step []float64) float64 {
	// Rotate x onto (its depth, 0), and the step with it.
	size := depth(x)
	head := (x[0]*step[0] - tailDot(x, step)) / size
	along := (head + step[0]) / (x[0] + size)
	var squares float64
	for k := 1; k < len(x); k++ {
		squares += (step[k] - along*x[k]) * (step[k] - along*x[k])
	}
	return (math.Sqrt(squares) - head) / size
}

// gapAfter returns x.s after length times the step.
func (c *cone) gapAfter(length float64) (gap float64) {
	for k := range c.x {
		gap += (c.x[k] + length*c.xStep[k]) * (c.s[k] + length*c.sStep[k])
	}
	return gap
}

// take takes length times the step, and leaves none set.
func (c *cone) take(length float64) {
	kernel.Axpy(c.x, length, c.xStep, c.x)
	kernel.Axpy(c.s, length, c.sStep, c.s)
	c.clearStep()
}
