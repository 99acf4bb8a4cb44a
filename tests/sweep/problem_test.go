package sweep

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// A row is one training example. Its features are counted from 0.
type row struct {
	features              []int
	values                []float64
	label, weight, offset float64
}

// A problem states an objective F. Its weights are a list with an entry for each output of each
// feature, one feature after another. The intercept comes last, as a feature of value 1.
type problem struct {
	loss      loss
	parameter float64 // of the loss
	unit      float64 // the usual size of a margin
	outputs   int
	features  int
	intercept bool
	rows      []row
	// totalWeight divides the rows' summed loss.
	totalWeight float64
	l2, l1      float64
}

func (p *problem) isPenalised() bool { return p.l2+p.l1 > 0 }

// penalised returns the weights other than the intercepts.
func (p *problem) penalised(w []float64) []float64 { return w[:p.features*p.outputs] }

func (p *problem) zeroWeights() []float64 {
	if p.intercept {
		return make([]float64, (p.features+1)*p.outputs)
	}
	return make([]float64, p.features*p.outputs)
}

// eachEntry calls visit with each feature of a row, and with the intercept.
func (p *problem) eachEntry(r row, visit func(feature int, value float64)) {
	for e, j := range r.features {
		visit(j, r.values[e])
	}
	if p.intercept {
		visit(p.features, 1)
	}
}

// product returns x.w + b for each row and output.
func (p *problem) product(w []float64) [][]float64 {
	margins := newLists(len(p.rows), p.outputs)
	for i, r := range p.rows {
		p.eachEntry(r, func(j int, x float64) {
			for k := range p.outputs {
				margins[i][k] += x * w[j*p.outputs+k]
			}
		})
	}
	return margins
}

func (p *problem) margins(w []float64) [][]float64 {
	margins := p.product(w)
	for i, r := range p.rows {
		margins[i][0] += r.offset
	}
	return margins
}

// rowLoss is a row's part of F.
func (p *problem) rowLoss(r row, z []float64) float64 {
	switch {
	case r.weight == 0:
		return 0
	case p.outputs > 1:
		return r.weight / p.totalWeight * softmaxLoss(int(r.label), z)
	}
	return r.weight / p.totalWeight * p.loss.value(r.label, z[0], p.parameter)
}

// value is F.
func (p *problem) value(w []float64) float64 {
	weights := p.penalised(w)
	sum := p.l2/2*floats.Dot(weights, weights) + p.l1*floats.Norm(weights, 1)
	for i, z := range p.margins(w) {
		sum += p.rowLoss(p.rows[i], z)
	}
	return sum
}

// rounding returns how far the rounding errors of the margins can move F. That matters where a kinked
// loss fits every row and the penalty is tiny: no float64 weights then come within 1e-6 of the optimum.
func (p *problem) rounding(w []float64) (sum float64) {
	const relativeError = 4 * 0x1p-52
	for i, z := range p.margins(w) {
		r := p.rows[i]
		for k := range z {
			size := math.Abs(r.offset) + p.unit
			p.eachEntry(r, func(j int, x float64) { size += math.Abs(x * w[j*p.outputs+k]) })
			above, below := slices.Clone(z), slices.Clone(z)
			above[k] += relativeError * size
			below[k] -= relativeError * size
			sum += max(p.rowLoss(r, above), p.rowLoss(r, below)) - p.rowLoss(r, z)
		}
	}
	return max(sum, 0)
}

// join returns the problem that is the sum of some parts, each of which keeps its own features.
func join(parts []*problem) *problem {
	whole := *parts[0]
	whole.rows, whole.features = nil, 0
	for _, part := range parts {
		for _, r := range part.rows {
			r.features = slices.Clone(r.features)
			for e := range r.features {
				r.features[e] += whole.features
			}
			whole.rows = append(whole.rows, r)
		}
		whole.features += part.features
	}
	return &whole
}

func newLists(count, length int) [][]float64 {
	return slices.Collect(slices.Chunk(make([]float64, count*length), length))
}
