package score

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringopt/ringopt/spmd/internal/score/review"
)

// A comparison has each row's prediction beside its label.
//
// With two classes, an outcome is 1 for the positive class, and what is expected is its probability. With more,
// an outcome is 1 where the predicted class is right, and what is expected is that class's probability.
// A loss without probabilities is sure of what it predicts.
type comparison struct {
	review.Outcomes
	classes           []string
	actual, predicted []int32
	// margins are the rows' own. probabilities is laid out as they are, and set only for three or more classes.
	margins, probabilities []float64
	hasProbabilities       bool
}

// compare counts every row once.
func (s *scorer) compare(all *scores, classes []string, threshold *float64) *comparison {
	c := &comparison{classes: classes, margins: all.margins, hasProbabilities: s.HasProbabilities()}
	if !s.task.Loss.Classifies {
		c.Actual, c.Expected = all.targets, means(s.task.Loss.Link, all.margins)
		c.AreQuantiles = s.task.Loss.Quantile > 0
		return c
	}
	n, outputs := len(all.targets), s.task.Outputs()
	c.Actual, c.Expected = make([]float64, n), make([]float64, n)
	c.actual, c.predicted = make([]int32, n), make([]int32, n)
	probabilities := c.Expected
	if outputs > 1 {
		c.probabilities = make([]float64, len(all.margins))
		probabilities = c.probabilities
	}
	for i, target := range all.targets {
		margins, row := all.margins[i*outputs:][:outputs], probabilities[i*outputs:][:outputs]
		actual, predicted := s.task.Group(target), classOf(margins, threshold)
		c.actual[i], c.predicted[i] = int32(actual), int32(predicted)
		switch {
		case c.hasProbabilities:
			s.Probabilities(row, margins)
		case outputs == 1:
			row[0] = float64(predicted)
		default:
			row[predicted] = 1
		}
		if outputs == 1 {
			c.Actual[i] = float64(actual)
			continue
		}
		c.Expected[i] = row[predicted]
		if actual == predicted {
			c.Actual[i] = 1
		}
	}
	return c
}

// groups is [review.Outcomes.Groups], with the shares of three or more classes.
func (c *comparison) groups(groupOf []int32, count int, values []float64) []review.Group {
	groups := c.Groups(groupOf, count, values)
	if c.probabilities != nil {
		review.AddShares(groups, groupOf, c.classes, c.actual, c.probabilities, c.Weights)
	}
	return groups
}

// details returns all of them but By.
func (c *comparison) details() *Details {
	d := &Details{}
	if c.classes != nil {
		d.Classes, d.Macro = review.Classes(c.classes, c.actual, c.predicted, c.Weights)
		d.Confusion = review.Confusion(len(c.classes), c.actual, c.predicted, c.Weights)
	}
	d.Overall = c.Groups(make([]int32, len(c.Actual)), 1, nil)[0]
	d.Overall.Name = "(all)"
	if c.classes == nil || c.hasProbabilities {
		rates := c.Rates()
		d.Calibration = nameBins(c.Groups(review.Bins(rates, c.Sizes(), defaultBins), defaultBins+1, rates), false)
	}
	return d
}

// accuracy allows for the threshold.
func (c *comparison) accuracy() float64 {
	var right, total float64
	for i, class := range c.actual {
		weight := 1.0
		if c.Weights != nil {
			weight = c.Weights[i]
		}
		total += weight
		if class == c.predicted[i] {
			right += weight
		}
	}
	return right / total
}

// A Curve ranks the rows by their score for a class, or in a regression by their prediction.
// With two classes the scores are margins.
type Curve struct {
	Class string
	Cuts  []review.Cut
}

// mostCurves bounds the classes that get a curve.
const mostCurves = 8

// curves returns one for the positive class, for each of the largest of many classes, or for a regression.
func (c *comparison) curves(classes []review.Class) (curves []Curve) {
	switch len(c.classes) {
	case 0:
		curves = []Curve{{Cuts: c.Curve(c.Rates())}}
	case 2:
		curves = []Curve{{c.classes[1], c.Curve(c.margins)}}
	default:
		scores := c.margins
		if c.hasProbabilities {
			scores = c.probabilities
		}
		largest := slices.Clone(classes)
		slices.SortStableFunc(largest, func(a, b review.Class) int { return cmp.Compare(b.Rows, a.Rows) })
		for _, class := range largest[:min(len(largest), mostCurves)] {
			curves = append(curves, c.curveOf(slices.Index(c.classes, class.Name), scores))
		}
	}
	return slices.DeleteFunc(curves, func(curve Curve) bool { return curve.Cuts == nil })
}

// curveOf sets one class against the rest. scores is laid out as the margins are.
func (c *comparison) curveOf(class int, scores []float64) Curve {
	against := review.Outcomes{Actual: make([]float64, len(c.actual)), Weights: c.Weights}
	own := make([]float64, len(c.actual))
	for i, actual := range c.actual {
		own[i] = scores[i*len(c.classes)+class]
		if int(actual) == class {
			against.Actual[i] = 1
		}
	}
	return Curve{c.classes[class], against.Curve(own)}
}

// sample returns a prediction and a label for each of some rows, evenly spread, that have weight.
func (c *comparison) sample() (pairs [][2]float64) {
	const size = 2000
	n := len(c.Actual)
	step := max(float64(n)/size, 1)
	for k := range min(n, size) {
		// The golden ratio keeps the choice from falling into step with rows that repeat by the hour or the week.
		_, jitter := math.Modf(float64(k) * math.Phi)
		i := min(int(float64(k)*step+jitter*(step-1)), n-1)
		if c.Weights == nil || c.Weights[i] > 0 {
			pairs = append(pairs, [2]float64{c.Expected[i], c.Actual[i]})
		}
	}
	return pairs
}
