package model

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
)

// A Curvature is what a model's training rows taught, so that a later run can go on from new rows alone.
// It is a quadratic that stands for the sum of their losses, with the options that gave it its meaning.
// Scoring does not use it.
type Curvature struct {
	// Rows and Weight are the number and the total weight of all rows so far.
	Rows   int64   `json:"rows"`
	Weight float64 `json:"weight"`

	L2           Strength           `json:"l2"`
	L1           Strength           `json:"l1"`
	Intercept    bool               `json:"intercept"`
	LabelMap     map[string]string  `json:"label_map,omitempty"`
	ClassWeights map[string]float64 `json:"class_weights,omitempty"`
	// Balanced tells that the ClassWeights were chosen to balance the first run's classes.
	Balanced bool `json:"balanced,omitempty"`

	// Classes has the class of each output with the multinomial loss. Any other has one output.
	Classes []string `json:"classes,omitempty"`
	// Features are named and ordered as a model's are, and include those whose weight is zero.
	// Each list of Numbers has an entry for the intercept, and then one for each feature.
	Features []string `json:"features"`
	// At has each output's weights, and Slopes the quadratic's gradient there.
	At     []Numbers `json:"at"`
	Slopes []Numbers `json:"slopes"`
	// The Hessian is the sum of the Terms. There is one for each output, or in the
	// coupled Form for each pair of them: (1, 0), (2, 0), (2, 1) and so on.
	Form  string          `json:"form"`
	Terms []CurvatureTerm `json:"terms"`
	// Scales multiply the weights in the penalty. There are none unless the run standardised.
	Scales Numbers `json:"scales,omitempty"`
	// Caution, if there is any, has the least ridge of each feature, on the sum of the losses.
	Caution Numbers `json:"caution,omitempty"`
}

// The forms of a [Curvature].
const (
	DiagonalForm = "diagonal"
	WholeForm    = "whole"
	CoupledForm  = "coupled"
)

// A Strength is that of a penalty. With OverN, it is divided by the total weight of the rows.
type Strength struct {
	Value float64 `json:"value"`
	OverN bool    `json:"over_n,omitempty"`
}

// A CurvatureTerm is the matrix Weight * Means Means' + Scatter.
type CurvatureTerm struct {
	Weight float64 `json:"weight"`
	Means  Numbers `json:"means"`
	// Scatter is a diagonal, or else the rows of a lower triangle.
	Scatter Numbers `json:"scatter"`
}

// Numbers are stored as the base64 of their little-endian bytes, which is shorter and faster than decimals.
type Numbers []float64

// MarshalText implements [encoding.TextMarshaler].
func (n Numbers) MarshalText() ([]byte, error) {
	raw, err := binary.Append(nil, binary.LittleEndian, []float64(n))
	return base64.StdEncoding.AppendEncode(nil, raw), err
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (n *Numbers) UnmarshalText(text []byte) error {
	raw, err := base64.StdEncoding.AppendDecode(nil, text)
	if err != nil || len(raw)%8 != 0 {
		return errors.New("a list of its curvature is not the base64 of 8-byte numbers")
	}
	*n = make(Numbers, len(raw)/8)
	_, err = binary.Decode(raw, binary.LittleEndian, []float64(*n))
	return err
}

func (c *Curvature) check(m *Model) error {
	outputs, slots := max(len(c.Classes), 1), len(c.Features)+1
	terms, entries := outputs, slots*(slots+1)/2
	switch c.Form {
	case DiagonalForm:
		entries = slots
	case CoupledForm:
		terms = outputs * (outputs - 1) / 2
	case WholeForm:
	default:
		return fmt.Errorf("its curvature has the unknown form %q", c.Form)
	}
	isAmount := func(x float64) bool { return x >= 0 && !math.IsInf(x, 0) }
	has := func(list Numbers, length int) bool { return len(list) == length && allFinite(list) }

	sameClasses := slices.Equal(slices.Sorted(slices.Values(c.Classes)), slices.Sorted(slices.Values(m.Classes)))
	fits := sameClasses || len(c.Classes) == 0 && m.Outputs() == 1
	fits = fits && len(c.At) == outputs && len(c.Slopes) == outputs && len(c.Terms) == terms && terms > 0
	fits = fits && isAmount(c.Weight) && isAmount(c.L2.Value) && isAmount(c.L1.Value)
	for _, list := range slices.Concat(c.At, c.Slopes) {
		fits = fits && has(list, slots)
	}
	for _, list := range []Numbers{c.Scales, c.Caution} {
		fits = fits && (len(list) == 0 || has(list, slots) && slices.Min(list) >= 0)
	}
	for _, t := range c.Terms {
		fits = fits && isAmount(t.Weight) && has(t.Means, slots) && has(t.Scatter, entries)
	}
	if !fits {
		return errors.New("the parts of its curvature do not fit each other, or are not finite")
	}
	return nil
}

func (d *digest) curvature(c *Curvature) {
	d.integer(uint64(c.Rows))
	d.floats(c.Weight, c.L2.Value, c.L1.Value)
	d.pending = fmt.Appendln(d.pending, c.L2.OverN, c.L1.OverN, c.Intercept, c.Balanced, c.Form, len(c.LabelMap), len(c.ClassWeights))
	for _, label := range slices.Sorted(maps.Keys(c.LabelMap)) {
		d.items([]string{label, c.LabelMap[label]})
	}
	for _, label := range slices.Sorted(maps.Keys(c.ClassWeights)) {
		d.shortText(label)
		d.floats(c.ClassWeights[label])
	}
	d.texts(c.Classes)
	d.texts(c.Features)
	lists := slices.Concat(c.At, c.Slopes, []Numbers{c.Scales, c.Caution})
	for _, t := range c.Terms {
		lists = append(lists, Numbers{t.Weight}, t.Means, t.Scatter)
	}
	for _, list := range lists {
		d.integer(uint64(len(list)))
		d.floats(list...)
	}
}
