package review

import (
	"math"
	"slices"
)

// Outcomes are what happened in each row, beside what a model expected.
type Outcomes struct {
	Actual, Expected []float64
	// Weights and Exposures are nil if the rows have none.
	Weights, Exposures []float64
	// AreQuantiles tells that the model predicts a quantile, and not a mean.
	AreQuantiles bool
}

// Rates returns what is expected of each row for a unit of exposure.
func (o *Outcomes) Rates() []float64 {
	if o.Exposures == nil {
		return o.Expected
	}
	rates := make([]float64, len(o.Expected))
	for i, expected := range o.Expected {
		// Rounded, so that rows with equal features tie, whatever their exposures.
		rates[i] = float64(float32(expected / o.Exposures[i]))
	}
	return rates
}

// Sizes returns each row's weight times its exposure, or nil if the rows have neither.
func (o *Outcomes) Sizes() []float64 {
	if o.Exposures == nil {
		return o.Weights
	}
	sizes := slices.Clone(o.Exposures)
	for i, weight := range o.Weights {
		sizes[i] *= weight
	}
	return sizes
}

// A Group compares what happened in some rows with what the model expected.
type Group struct {
	Name string `json:"group"`
	// Low and High are the least and the greatest value in a bin of numbers.
	Low  *Number `json:"low,omitempty"`
	High *Number `json:"high,omitempty"`
	Rows int64   `json:"rows"`
	// Weight and Exposure are totals, or 0 if the rows have none.
	Weight   float64 `json:"weight,omitempty"`
	Exposure float64 `json:"exposure,omitempty"`
	// Actual and Expected are the totals divided by the exposure, or else by the weight, or else by the rows.
	Actual        Number `json:"actual"`
	Expected      Number `json:"expected"`
	Ratio         Number `json:"ratio"`
	ActualTotal   Number `json:"actual_total"`
	ExpectedTotal Number `json:"expected_total"`
	// Covered is the share of the labels that are at most their predicted quantile.
	Covered *Number `json:"covered,omitempty"`
	// Classes has the share of each of three or more classes.
	Classes []Share `json:"classes,omitempty"`
}

// A Share is the part of a group that a class has, and the part that the model expected it to have.
type Share struct {
	Class    string `json:"class"`
	Actual   Number `json:"actual"`
	Expected Number `json:"expected"`
}

// Groups sums up count groups, given each row's. It leaves out the rows of weight 0, so a group may have no
// Rows. If values is set, the groups get their range of those. Their names are left to the caller.
func (o *Outcomes) Groups(groupOf []int32, count int, values []float64) []Group {
	type sums struct {
		rows                                    int64
		weight, size, actual, expected, covered float64
		low, high                               float64
	}
	all := slices.Repeat([]sums{{low: math.Inf(1), high: math.Inf(-1)}}, count)
	for i, group := range groupOf {
		weight, s := weightOf(o.Weights, i), &all[group]
		if weight == 0 {
			continue
		}
		s.rows++
		s.weight += weight
		s.size += weight * weightOf(o.Exposures, i)
		s.actual += weight * o.Actual[i]
		s.expected += weight * o.Expected[i]
		if o.AreQuantiles && o.Actual[i] <= o.Expected[i] {
			s.covered += weight
		}
		if values != nil {
			s.low, s.high = min(s.low, values[i]), max(s.high, values[i])
		}
	}
	groups := make([]Group, count)
	for k, s := range all {
		g := Group{Rows: s.rows, ActualTotal: Number(s.actual), ExpectedTotal: Number(s.expected)}
		g.Actual, g.Expected, g.Ratio = ratio(s.actual, s.size), ratio(s.expected, s.size), ratio(s.actual, s.expected)
		if s.low <= s.high {
			g.Low, g.High = new(Number(s.low)), new(Number(s.high))
		}
		if o.Weights != nil {
			g.Weight = s.weight
		}
		if o.Exposures != nil {
			g.Exposure = s.size
		}
		if o.AreQuantiles {
			g.Covered = new(ratio(s.covered, s.weight))
		}
		groups[k] = g
	}
	return groups
}

// AddShares gives groups their Classes. Each row has an actual class, and a probability for every class.
func AddShares(groups []Group, groupOf []int32, names []string, actual []int32, probabilities, weights []float64) {
	totals := make([]Number, len(groups))
	for k := range groups {
		groups[k].Classes = make([]Share, len(names))
	}
	for i, group := range groupOf {
		weight, shares := Number(weightOf(weights, i)), groups[group].Classes
		totals[group] += weight
		shares[actual[i]].Actual += weight
		for k, p := range probabilities[i*len(names):][:len(names)] {
			shares[k].Expected += weight * Number(p)
		}
	}
	for k, g := range groups {
		for class, share := range g.Classes {
			g.Classes[class] = Share{names[class], share.Actual / totals[k], share.Expected / totals[k]}
		}
	}
}
