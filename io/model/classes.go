package model

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/pages"
)

// classWeights holds a row of weights for each feature, with one for each class.
type classWeights struct {
	intercepts, rows []float64
	// These give a feature's row, counting from 1.
	near []uint32
	far  map[uint64]uint32
}

func newClassWeights(m *Model, indices []uint64, nearLength uint64) *classWeights {
	c := &classWeights{make([]float64, m.Outputs()), slices.Clone(m.Weights), pages.Make[uint32](int(nearLength)), map[uint64]uint32{}}
	copy(c.intercepts, m.Intercepts)
	for k, index := range indices {
		if index < nearLength {
			c.near[index] = uint32(k + 1)
		} else {
			c.far[index] = uint32(k + 1)
		}
	}
	return c
}

// row returns nil for a feature that the model lacks.
func (c *classWeights) row(index uint64) []float64 {
	var row uint32
	if index < uint64(len(c.near)) {
		row = c.near[index]
	} else {
		row = c.far[index]
	}
	if row == 0 {
		return nil
	}
	return c.rows[int(row-1)*len(c.intercepts):][:len(c.intercepts)]
}

// Outputs is [Model.Outputs].
func (s *Scorer) Outputs() int {
	if s.classes == nil {
		return 1
	}
	return len(s.classes.intercepts)
}

// Has reports whether the model has a weight for a feature.
func (s *Scorer) Has(index uint64) bool {
	if s.classes == nil {
		return s.Weight(index) != 0
	}
	return s.classes.row(index) != nil
}

// Weights sets the first [Scorer.Outputs] entries of out to a feature's weights.
func (s *Scorer) Weights(out []float64, index uint64) {
	if s.classes == nil {
		out[0] = s.Weight(index)
		return
	}
	clear(out[:s.Outputs()])
	copy(out, s.classes.row(index))
}

// Margins is [Scorer.Margin] for any model. It sets the first [Scorer.Outputs]
// entries of out, in the order of the classes.
func (s *Scorer) Margins(out []float64, indices []uint64, values []float64) {
	if s.classes == nil {
		out[0] = s.Margin(indices, values)
		return
	}
	out = out[:s.Outputs()]
	clear(out)
	for at, index := range indices {
		row, value := s.classes.row(index), values[at]
		for k := range out[:len(row)] {
			out[k] += float64(value * row[k])
		}
	}
	for k, intercept := range s.classes.intercepts {
		out[k] += intercept
	}
}

// Class returns the place in [Model.Classes] of the class that a row's margins
// predict. A tie goes to the earlier.
func Class(margins []float64) (best int) {
	if len(margins) == 1 && margins[0] > 0 {
		return 1
	}
	for k, margin := range margins {
		if margin > margins[best] {
			best = k
		}
	}
	return best
}

// HasProbabilities reports whether the loss is logistic or multinomial. The margins
// of the others are no odds.
func (s *Scorer) HasProbabilities() bool { return s.loss == "logistic" || s.loss == "multinomial" }

// Probabilities turns a row's margins into probabilities, in out, which may be
// margins. One margin gives that of the positive class. Several give their softmax,
// or if each is a logistic model of one class against the rest, their sigmoids
// over the sum of those.
func (s *Scorer) Probabilities(out, margins []float64) {
	if out = out[:len(margins)]; len(margins) == 1 {
		out[0] = Probability(margins[0])
		return
	}
	if copy(out, margins); s.loss != "multinomial" {
		for k, margin := range out {
			out[k] = min(margin, 0) - math.Log1p(math.Exp(-math.Abs(margin)))
		}
	}
	top, sum := slices.Max(out), 0.0
	for k, margin := range out {
		out[k] = math.Exp(margin - top)
		sum += out[k]
	}
	for k := range out {
		out[k] /= sum
	}
}

// Mean returns a regression model's prediction: the margin, or with the Poisson
// loss its exponential.
func (s *Scorer) Mean(margin float64) float64 {
	if s.loss == "poisson" {
		return math.Exp(margin)
	}
	return margin
}
