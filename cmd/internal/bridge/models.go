package bridge

import (
	"bytes"
	"math"
	"slices"
	"sync"

	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/solvers/loss"
)

// A Model is one that Python holds as bytes, ready for use.
type Model struct {
	*model.Model
	key    string
	scorer func() (*model.Scorer, error)
}

// Models keeps the latest few models, so that Python need not send one with every request.
type Models struct {
	latest []*Model // the most recently used is last
}

const keptModels = 16

// Add keeps a model under a key that Python chose.
func (ms *Models) Add(key string, m *model.Model) *Model {
	// Older models make room for a large one.
	const mostWeights = 1 << 22
	weights := len(m.Weights)
	for _, kept := range ms.latest {
		weights += len(kept.Weights)
	}
	for len(ms.latest) >= keptModels || len(ms.latest) > 0 && weights > mostWeights {
		weights -= len(ms.latest[0].Weights)
		ms.latest = slices.Delete(ms.latest, 0, 1)
	}
	added := &Model{m, key, sync.OnceValues(m.Scorer)}
	ms.latest = append(ms.latest, added)
	return added
}

// Find returns a model that is kept, or nil.
func (ms *Models) Find(key string) *Model {
	k := slices.IndexFunc(ms.latest, func(m *Model) bool { return m.key == key })
	if k < 0 {
		return nil
	}
	found := ms.latest[k]
	ms.latest = append(slices.Delete(ms.latest, k, k+1), found)
	return found
}

// A Description is what Python needs to know of a model.
type Description struct {
	Loss             string         `json:"loss"`
	Classes          []string       `json:"classes"`
	HasProbabilities bool           `json:"has_probabilities"`
	HasIntercept     bool           `json:"has_intercept"`
	Intercepts       []float64      `json:"intercepts"`
	Training         model.Training `json:"training"`
	// Columns names the columns that a table's prediction reads. It is nil for a matrix, which has a Width.
	Columns []string `json:"columns"`
	Width   uint64   `json:"width"`
}

// mostCoefficients bounds the dense array of weights at 2 GB.
const mostCoefficients = 1 << 28

// features returns the index of the first feature, and how many there could be.
func (m *Model) features(s *model.Scorer) (first, count uint64) {
	if m.Encoding == nil {
		first = min(m.Input.LowestIndex, 1)
		return first, min(m.Input.HighestIndex+1-first, math.MaxInt64)
	}
	count = s.Encoder().Named()
	if m.Encoding.HashBits > 0 {
		count += 1 << m.Encoding.HashBits
	}
	return 1, count
}

// Describe also returns the weights of each feature in turn, zeros included, unless they are too many.
func (m *Model) Describe() (Description, []float64, error) {
	s, err := m.scorer()
	if err != nil {
		return Description{}, nil, err
	}
	first, count := m.features(s)
	d := Description{
		Loss:             m.Loss,
		Classes:          m.Classes,
		HasProbabilities: s.HasProbabilities(),
		HasIntercept:     m.Intercept != nil || len(m.Intercepts) > 0,
		Intercepts:       make([]float64, m.Outputs()),
		Training:         m.Training,
		Width:            count,
	}
	s.Margins(d.Intercepts, nil, nil)
	if m.Encoding != nil {
		d.Columns = append([]string{}, s.Encoder().Required()...)
	}
	outputs := uint64(m.Outputs())
	if count > mostCoefficients/outputs {
		return d, nil, nil
	}
	weights := make([]float64, count*outputs)
	for j := range count {
		s.Weights(weights[j*outputs:], first+j)
	}
	return d, weights, nil
}

// Names returns the name of each of a table's features, in the order of [Model.Describe].
func (m *Model) Names() ([]string, error) {
	s, err := m.scorer()
	if err != nil || m.Encoding == nil {
		return nil, err
	}
	first, count := m.features(s)
	names := make([]string, min(count, mostCoefficients))
	for j := range names {
		names[j] = s.Encoder().Name(first + uint64(j))
	}
	return names, nil
}

// Table returns the features of "ringopt coef --table", their classes, and the figures of each in turn:
// weight, standard error, z, p-value, lower, upper, rows and ratio. A figure that the model lacks is NaN.
func (m *Model) Table() (features, classes []string, figures []float64, _ error) {
	l, _ := loss.Named(m.Loss) // a loss that this build does not know gets no ratio
	hasRatio := l.Link == loss.Log || l.Link.GivesProbabilities() && m.Outputs() == 1
	table, err := m.CoefficientTable()
	for _, c := range table {
		lower, upper := c.Interval(0.95)
		ratio := math.NaN()
		if hasRatio {
			ratio = math.Exp(c.Weight)
		}
		features = append(features, c.Feature)
		classes = append(classes, c.Class)
		figures = append(figures, c.Weight, c.StdError, c.Z(), c.PValue(), lower, upper, c.Rows, ratio)
	}
	return features, classes, figures, err
}

// Binary returns a model in the form in which Python holds it.
func Binary(m *model.Model) ([]byte, error) {
	var out bytes.Buffer
	out.Grow(12*len(m.Weights) + 4096)
	err := m.EncodeBinary(&out)
	return out.Bytes(), err
}
