package score

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringopt/ringopt/io/dataset"
)

// An Effect shows what a term adds to the margins. It has Axes or Features, or neither if its features are hashed.
type Effect struct {
	Term string
	// Spread is the standard deviation of the term's contribution over the scored rows. With three or more
	// classes it is the root mean square of theirs.
	Spread float64
	// Values has the contribution at each combination of the axes' probes, with the last axis moving fastest,
	// and within that to each output. It is NaN for a combination that training did not see.
	Axes   []dataset.Axis
	Values []float64
	// Features has, for each output, the features with the highest and the lowest weights, from the highest down.
	Features [][]Weight
	// FeatureCount is the number of features from which those were chosen.
	FeatureCount int
}

// A Weight is that of one feature of a term.
type Weight struct {
	Level  string
	Weight float64
}

const (
	// mostEffects bounds the terms that are shown, and mostFeatures the features of one term and output.
	mostEffects, mostFeatures = 30, 24
	// A cross is shown by its features if one axis has more levels than mostLevels, or its grid more values than mostValues.
	mostLevels, mostValues = 60, 200_000
)

// moments add up the rows' weights, and their contributions and the squares of those, laid out as workspace.parts is.
type moments struct {
	weight        float64
	sums, squares []float64
}

// measureBlock replaces m with the moments of a block's rows.
func (x *explainer) measureBlock(b *dataset.Block, m *moments, w *workspace) {
	size := len(x.names) * len(x.intercepts)
	*m = moments{sums: make([]float64, size), squares: make([]float64, size)}
	for i := range b.Len() {
		weight := 1.0
		if len(b.Weights) > 0 {
			weight = b.Weights[i]
		}
		x.split(b, i, 0, w)
		m.weight += weight
		for k, part := range w.parts {
			m.sums[k] += weight * part
			m.squares[k] += weight * part * part
		}
	}
}

func (m *moments) add(more *moments) {
	if m.sums == nil {
		m.sums, m.squares = make([]float64, len(more.sums)), make([]float64, len(more.sums))
	}
	m.weight += more.weight
	for k := range more.sums {
		m.sums[k] += more.sums[k]
		m.squares[k] += more.squares[k]
	}
}

// effects returns the effects of the terms with the largest spread, from the largest down.
func (x *explainer) effects(m *moments) (effects []Effect, _ error) {
	terms, outputs := len(x.names), len(x.intercepts)
	variances, order := make([]float64, terms), make([]int, terms)
	for k, sum := range m.sums {
		mean := sum / m.weight
		variances[k%terms] += max(m.squares[k]/m.weight-mean*mean, 0) / float64(outputs)
		order[k%terms] = k % terms
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(variances[b], variances[a]) })
	for _, term := range order[:min(terms, mostEffects)] {
		effect := Effect{Term: x.names[term], Spread: math.Sqrt(variances[term])}
		if x.table != nil {
			effect.Axes, effect.Values = x.profile(term)
		}
		if effect.Axes == nil && x.features == nil {
			if err := x.listFeatures(term, &effect); err != nil {
				return nil, err
			}
		}
		effects = append(effects, effect)
	}
	return effects, nil
}

// profile tries a term on the grid of its axes. It returns nil if there is none that can be drawn.
func (x *explainer) profile(term int) (axes []dataset.Axis, values []float64) {
	axes, outputs := x.table.Axes(term), len(x.intercepts)
	size, curves := 1, 0
	for _, axis := range axes {
		size *= len(axis.Probes)
		if axis.Scale.IsContinuous() {
			curves++
		}
		isCrowded := axis.Scale == dataset.CategoryScale && len(axis.Probes) > mostLevels
		if isCrowded || curves > 2 || len(axes) > 1 && size*outputs > mostValues {
			return nil, nil
		}
	}
	if axes == nil {
		return nil, nil
	}
	values = make([]float64, size*outputs)
	probes, weights := make([]dataset.Probe, len(axes)), make([]float64, outputs)
	for place := range size {
		rest := place
		for k, axis := range slices.Backward(axes) {
			probes[k] = axis.Probes[rest%len(axis.Probes)]
			rest /= len(axis.Probes)
		}
		sums := values[place*outputs:][:outputs]
		indices, features, ok := x.table.Features(term, probes)
		if !ok {
			copy(sums, slices.Repeat([]float64{math.NaN()}, outputs))
			continue
		}
		for k, index := range indices {
			x.scorer.Weights(weights, index)
			for output, weight := range weights {
				sums[output] += weight * features[k]
			}
		}
	}
	return axes, values
}

// listFeatures finds the extreme weights of a term.
func (x *explainer) listFeatures(term int, effect *Effect) error {
	lists, weights := make([][]push, len(x.intercepts)), make([]float64, len(x.intercepts))
	visit := func(index uint64) {
		effect.FeatureCount++
		x.scorer.Weights(weights, index)
		for output, weight := range weights {
			lists[output] = keepExtremes(lists[output], push{index, weight})
		}
	}
	reference := ""
	if x.table == nil {
		err := x.scorer.eachIndex(func(indices []uint64) error {
			for _, index := range indices {
				visit(index)
			}
			return nil
		})
		if err != nil {
			return err
		}
	} else {
		info := x.table.Terms[term]
		reference = info.Reference
		for index := info.First; index < info.End; index++ {
			visit(index)
		}
	}
	if effect.FeatureCount == 0 {
		return nil
	}
	for _, list := range lists {
		var features []Weight
		for _, p := range list {
			features = append(features, Weight{cmp.Or(x.featureName(p.index), effect.Term), p.size})
		}
		if reference != "" {
			features = append(features, Weight{reference, 0})
			slices.SortStableFunc(features, func(a, b Weight) int { return cmp.Compare(b.Weight, a.Weight) })
		}
		effect.Features = append(effect.Features, features)
	}
	return nil
}

// keepExtremes adds to a list that falls in size. Beyond mostFeatures, it drops the middle one.
func keepExtremes(list []push, p push) []push {
	const half = mostFeatures / 2
	if len(list) == mostFeatures && p.size <= list[half-1].size && p.size >= list[half].size {
		return list
	}
	at, _ := slices.BinarySearchFunc(list, p, func(a, b push) int { return cmp.Compare(b.size, a.size) })
	list = slices.Insert(list, at, p)
	if len(list) > mostFeatures {
		list = slices.Delete(list, half, half+1)
	}
	return list
}
