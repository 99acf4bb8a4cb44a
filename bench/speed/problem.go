package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/spmd/job"
)

// A problem is what all contenders solve. Its weights have an entry for each output of
// each column, one column after another, and then each output's intercept.
type problem struct {
	task
	path  string
	*data // nil if the task is to load the file
	// ours is the summary of ringopt's first run. It gives the loss and the penalty, and a cv's path.
	ours    job.CrossValidation
	optimum float64
}

func (p *problem) outputs() int { return max(len(p.ours.Classes), 1) }

// weightsOf returns a model's weights. The classes of the workloads are 0, 1, 2 and so on.
func (p *problem) weightsOf(m *model.Model) ([]float64, error) {
	places := make(map[string]int, len(p.names))
	for j, name := range p.names {
		places[name] = j
	}
	outputs := p.outputs()
	w := make([]float64, (len(p.names)+1)*outputs)
	for k, name := range m.Features {
		j, known := places[name]
		if !known {
			return nil, fmt.Errorf("ringopt's model has a feature %q, which the data lacks", name)
		}
		copy(w[j*outputs:], m.Weights[k*outputs:][:outputs])
	}
	copy(w[len(p.names)*outputs:], m.Intercepts)
	if m.Intercept != nil {
		w[len(w)-1] = *m.Intercept
	}
	return w, nil
}

// value returns the objective at w.
func (p *problem) value(w []float64) float64 {
	outputs := p.outputs()
	weights, intercepts := w[:len(w)-outputs], w[len(w)-outputs:]
	loss := p.loss()
	z := make([]float64, outputs)
	total := 0.0
	for i, y := range p.labels {
		copy(z, intercepts)
		z[0] += p.offsets[i]
		for e := p.starts[i]; e < p.starts[i+1]; e++ {
			for k := range z {
				z[k] += p.values[e] * weights[int(p.indices[e])*outputs+k]
			}
		}
		total += loss(y, z)
	}
	return total/float64(len(p.labels)) + p.ours.L2/2*floats.Dot(weights, weights) + p.ours.L1*floats.Norm(weights, 1)
}

// meanLoss is the objective of a problem with no penalty, from its rows' margins.
func (p *problem) meanLoss(margins []float64) float64 {
	loss := p.loss()
	total := 0.0
	for i, y := range p.labels {
		total += loss(y, margins[i:i+1])
	}
	return total / float64(len(p.labels))
}

// loss returns a row's loss at its margins, as docs/losses.md defines it.
func (p *problem) loss() func(y float64, z []float64) float64 {
	if p.outputs() > 1 {
		return func(y float64, z []float64) float64 {
			return floats.LogSumExp(z) - z[slices.Index(p.ours.Classes, strconv.Itoa(int(y)))]
		}
	}
	loss := losses[p.ours.Loss]
	return func(y float64, z []float64) float64 { return loss(y, z[0]) }
}

var losses = map[string]func(y, z float64) float64{
	"logistic": func(y, z float64) float64 { return max(-y*z, 0) + math.Log1p(math.Exp(-math.Abs(z))) },
	"hinge":    func(y, z float64) float64 { return max(0, 1-y*z) },
	"squared":  func(y, z float64) float64 { return (z - y) * (z - y) / 2 },
	"poisson":  func(y, z float64) float64 { return math.Exp(z) - y*z + y*math.Log(max(y, 1)) - y }, // the labels are whole
	"gamma":    func(y, z float64) float64 { return y*math.Exp(-z) + z - math.Log(y) - 1 },
	"tweedie":  func(y, z float64) float64 { return 2*math.Exp(z/2) + 2*y*math.Exp(-z/2) - 4*math.Sqrt(y) }, // of power 1.5
}

// largestL1 returns the least l1 at which least squares with an intercept sets every weight to zero.
func (d *data) largestL1() float64 {
	mean := stat.Mean(d.labels, nil)
	slopes := make([]float64, len(d.names))
	for i, y := range d.labels {
		for e := d.starts[i]; e < d.starts[i+1]; e++ {
			slopes[d.indices[e]] += d.values[e] * (y - mean)
		}
	}
	return floats.Norm(slopes, math.Inf(1)) / float64(len(d.labels))
}
