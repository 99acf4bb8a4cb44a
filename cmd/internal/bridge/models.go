package bridge

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/ringopt/ringopt/internal/atomicfile"
	"github.com/ringopt/ringopt/internal/lent"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/solvers/loss"
)

// A Model is one that Python holds as bytes, ready for use.
type Model struct {
	// The embedded head has no weights. Nothing here names a feature, since a million names would slow a fit down.
	*model.Model
	key    string
	bytes  []byte
	file   *model.File
	scorer func() (*model.Scorer, error)
}

// Models keeps the latest few models, so that Python need not send one with every request.
type Models struct {
	latest []*Model // the most recently used is last
}

// Older models make room when there are more than so many, or when they have more bytes.
const keptModels, keptBytes = 16, 32 << 20

// Add reads a model's file, and keeps it under a key that Python chose.
func (ms *Models) Add(key string, data []byte) (*Model, error) {
	file, err := model.Read(data)
	if err != nil {
		return nil, err
	}
	total := len(data)
	for _, kept := range ms.latest {
		total += len(kept.bytes)
	}
	for len(ms.latest) >= keptModels || len(ms.latest) > 0 && total > keptBytes {
		total -= len(ms.latest[0].bytes)
		ms.latest = slices.Delete(ms.latest, 0, 1)
	}
	added := &Model{Model: file.Head(), key: key, bytes: data, file: file}
	added.scorer = sync.OnceValues(added.newScorer)
	ms.latest = append(ms.latest, added)
	return added, nil
}

// newScorer copies all the weights, unlike the file's own scorer, which would search for each.
func (m *Model) newScorer() (*model.Scorer, error) {
	var allIndices []uint64
	var allWeights []float64
	err := m.file.Each(func(indices []uint64, weights []float64) error {
		allIndices = append(allIndices, indices...)
		allWeights = append(allWeights, weights...)
		return nil
	})
	return model.NewScorer(m.Loss, m.Outputs(), allIndices, allWeights, m.intercepts()), err
}

// intercepts has one for each output, which is 0 in a model without any.
func (m *Model) intercepts() []float64 {
	intercepts := make([]float64, m.Outputs())
	copy(intercepts, m.Intercepts)
	if m.Intercept != nil {
		intercepts[0] = *m.Intercept
	}
	return intercepts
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
	// SparseWidth is the size of the vector that a sparse matrix becomes in a table, or 0 if the model has none.
	SparseWidth int `json:"sparse_width"`
}

// mostCoefficients bounds the dense array of weights at 2 GB.
const mostCoefficients = 1 << 28

// features returns the index of the first feature, and how many there could be.
func (m *Model) features() (first, count uint64) {
	if m.Encoding == nil {
		first = min(m.Input.LowestIndex, 1)
		return first, min(m.Input.HighestIndex+1-first, math.MaxInt64)
	}
	count = m.file.Encoder().Named()
	if m.Encoding.HashBits > 0 {
		count += 1 << m.Encoding.HashBits
	}
	return 1, count
}

// Describe also returns the weights of each output in turn, zeros included, unless they are too many.
func (m *Model) Describe() (Description, []float64, error) {
	first, count := m.features()
	d := Description{
		Loss:             m.Loss,
		Classes:          m.Classes,
		HasProbabilities: model.NewScorer(m.Loss, m.Outputs(), nil, nil, nil).HasProbabilities(),
		HasIntercept:     m.Intercept != nil || len(m.Intercepts) > 0,
		Intercepts:       m.intercepts(),
		Training:         m.Training,
		Width:            count,
	}
	if m.Encoding != nil {
		d.Columns = append([]string{}, m.file.Encoder().Required()...)
		d.SparseWidth = m.Encoding.Vectors[lent.MatrixName]
	}
	outputs := m.Outputs()
	if count > mostCoefficients/uint64(outputs) {
		return d, nil, nil
	}
	all := make([]float64, int(count)*outputs)
	err := m.file.Each(func(indices []uint64, weights []float64) error {
		for k, index := range indices {
			if index-first >= count {
				return fmt.Errorf("the model is damaged: its feature %d lies outside the range that it states", index)
			}
			for output, weight := range weights[k*outputs:][:outputs] {
				all[output*int(count)+int(index-first)] = weight
			}
		}
		return nil
	})
	return d, all, err
}

// Names returns the name of each of a table's features, in the order of [Model.Describe].
func (m *Model) Names() ([]string, error) {
	first, count := m.features()
	if m.Encoding == nil || count > mostCoefficients {
		return nil, errors.New("the model's features have no names, or are too many to list")
	}
	names := make([]string, count)
	for j := range names {
		names[j] = m.file.Encoder().Name(first + uint64(j))
	}
	return names, m.file.Err()
}

// Table returns the features of "ringopt coef --table", their classes, and the figures of each in turn:
// weight, standard error, z, p-value, lower, upper, rows and ratio. A figure that the model lacks is NaN.
func (m *Model) Table() (features, classes []string, figures []float64, err error) {
	l, _ := loss.Named(m.Loss) // a loss that this build does not know gets no ratio
	hasRatio := l.Link == loss.Log || l.Link.GivesProbabilities() && m.Outputs() == 1
	err = m.file.EachCoefficient(func(some []model.Coefficient) error {
		for _, c := range some {
			lower, upper := c.Interval(0.95)
			ratio := math.NaN()
			if hasRatio {
				ratio = math.Exp(c.Weight)
			}
			features = append(features, c.Feature)
			classes = append(classes, c.Class)
			figures = append(figures, c.Weight, c.StdError, c.Z(), c.PValue(), lower, upper, c.Rows, ratio)
		}
		return nil
	})
	return features, classes, figures, err
}

// Save writes the model to a file, as JSON or in the binary format.
func (m *Model) Save(path string, isBinary bool) error {
	whole, err := model.Decode(m.bytes)
	if err != nil {
		return err
	}
	if isBinary {
		return atomicfile.Write(path, whole.EncodeBinary)
	}
	return whole.Save(path)
}

// centerIntercepts returns a model's file with intercepts that add up to 0. In a multinomial model that changes no probability.
func centerIntercepts(file []byte) ([]byte, error) {
	opened, err := model.Read(file)
	if err != nil || len(opened.Head().Intercepts) == 0 {
		return file, err
	}
	m, err := model.Decode(file)
	if err != nil {
		return nil, err
	}
	floats.AddConst(-stat.Mean(m.Intercepts, nil), m.Intercepts)
	var out bytes.Buffer
	err = m.EncodeBinary(&out)
	return out.Bytes(), err
}
