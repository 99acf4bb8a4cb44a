package score

import (
	"context"
	"encoding/json"
	"math"
	"slices"

	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/spmd/internal/score/review"
	"github.com/ringopt/ringopt/spmd/internal/summary"
)

// EvaluateOptions describe a run of [EvaluateInDetail].
type EvaluateOptions struct {
	// Data holds patterns, as dataset.Find takes them.
	Data []string
	// Reading says how the rows are read, as for [Evaluate].
	Reading dataset.Options
	// Threshold, if set, is the least probability that predicts the positive one of two classes.
	Threshold *float64
	// By names columns of a table by which to compare actual with expected. COLUMN=N asks for N bins of
	// numbers or dates, or for the N largest categories. COLUMN=all asks for a group for each value.
	By []string
	// Plots asks for what the report draws.
	Plots bool
}

// An Evaluation compares a model's predictions with labels. Its JSON is what "ringopt eval --json" prints.
type Evaluation struct {
	Metrics   *summary.Metrics
	Threshold *float64
	// Details count every row once. Weighted is nil unless the options name a column of weights.
	Details, Weighted *Details
	// Plots is nil unless it was asked for. It goes by the weights, if there are any.
	Plots *Plots
	Notes []string
}

// Details go beyond the [summary.Metrics].
type Details struct {
	// These three are nil in a regression. Confusion has a row for each actual class, and a column for each predicted one.
	Classes   []review.Class  `json:"classes,omitempty"`
	Macro     *review.Average `json:"macro_average,omitempty"`
	Confusion [][]float64     `json:"confusion_matrix,omitempty"`
	// Overall has all rows in one group.
	Overall review.Group `json:"overall"`
	// Calibration groups the rows by their prediction. It is nil for classes without probabilities.
	Calibration []review.Group `json:"calibration,omitempty"`
	By          []Breakdown    `json:"by,omitempty"`
}

// Plots hold what the report draws beside the [Details].
type Plots struct {
	Curves []Curve
	// Sample has a prediction and a label for some of a regression's rows.
	Sample [][2]float64
	// Effects are those of the model's terms that matter most, and Terms counts all of them.
	Effects []Effect
	Terms   int
}

// EvaluateInDetail is [EvaluateWith] with figures for each class, calibration, groups and plots.
func EvaluateInDetail(ctx context.Context, file *model.File, options EvaluateOptions) (*Evaluation, error) {
	s, err := scorerOfFile(file)
	if err != nil {
		return nil, err
	}
	if err := s.checkThreshold(options.Threshold, "EvaluateOptions.Threshold"); err != nil {
		return nil, err
	}
	reading, requests := options.Reading, []byRequest{}
	reading.Keep = nil
	for _, item := range options.By {
		request, err := parseBy(item)
		if err != nil {
			return nil, err
		}
		requests = append(requests, request)
		reading.Keep = append(reading.Keep, request.column)
	}
	// A row's offset is the logarithm of its exposure, unless the model has an offset too.
	exposure := s.exposureColumn()
	keepsExposure := exposure != "" && exposure != s.Encoder().Offset()
	if keepsExposure {
		reading.Keep = append(reading.Keep, exposure)
	}
	var x *explainer
	if options.Plots {
		x, err = newExplainer(s)
		if err != nil {
			return nil, err
		}
	}
	rows, err := s.scan(ctx, options.Data, reading, x)
	if err != nil {
		return nil, err
	}
	if len(rows.kept) != len(reading.Keep) {
		return nil, optionErrorf("an item of %v stands for several columns; give each by its name", byField)
	}
	e := &Evaluation{Threshold: options.Threshold}
	e.Metrics, e.Notes, err = s.measureScanned(rows, reading)
	if err != nil {
		return nil, err
	}

	var values []dataset.KeptValues
	for k, column := range rows.kept {
		values = append(values, rows.in.ReadKept(rows.in.Kept[k], column.texts))
	}
	c := s.compare(&rows.scores, file.Head().Classes, options.Threshold)
	if keepsExposure && values[len(requests)].Numbers != nil {
		c.Exposures = expand(&rows.kept[len(requests)], values[len(requests)].Numbers)
	} else if exposure != "" && !keepsExposure {
		for _, offset := range rows.offsets {
			c.Exposures = append(c.Exposures, math.Exp(offset))
		}
	}
	describe := func(m *summary.Metrics) *Details {
		if options.Threshold != nil {
			m.Classification.Accuracy = c.accuracy()
		}
		d := c.details()
		for k, request := range requests {
			d.By = append(d.By, c.breakDown(rows.in.Kept[k], &rows.kept[k], values[k], request.groups))
		}
		return d
	}
	e.Details = describe(e.Metrics)
	if e.Metrics.Weighted != nil {
		c.Weights = rows.weights
		e.Weighted = describe(e.Metrics.Weighted)
	}
	if !options.Plots {
		return e, nil
	}
	e.Plots = &Plots{Curves: c.curves(e.Main().Classes), Terms: len(x.names)}
	if c.classes == nil {
		e.Plots.Sample = c.sample()
	}
	e.Plots.Effects, err = x.effects(&rows.moments)
	if err != nil {
		return nil, err
	}
	return e, file.Err()
}

// exposureColumn returns "" unless the model is a regression with an exposure.
func (s *scorer) exposureColumn() string {
	if s.Encoder() == nil || s.task.Loss.Classifies {
		return ""
	}
	for _, name := range s.Encoder().Names("exposure") {
		return name
	}
	return ""
}

// Main returns the weighted details if there are any, and otherwise the plain ones.
func (e *Evaluation) Main() *Details {
	if e.Weighted != nil {
		return e.Weighted
	}
	return e.Details
}

// MarshalJSON writes the metrics and the details side by side, and so too within weighted_metrics.
func (e Evaluation) MarshalJSON() (_ []byte, err error) {
	rest := struct {
		Threshold *float64        `json:"threshold,omitempty"`
		Weighted  json.RawMessage `json:"weighted_metrics,omitempty"`
	}{Threshold: e.Threshold}
	if e.Weighted != nil {
		rest.Weighted, err = mergeObjects(e.Metrics.Weighted, e.Weighted)
		if err != nil {
			return nil, err
		}
	}
	plain := *e.Metrics
	plain.Weighted = nil
	return mergeObjects(plain, e.Details, rest)
}

// mergeObjects returns one JSON object with the keys of several.
func mergeObjects(objects ...any) (keys []byte, _ error) {
	for _, object := range objects {
		text, err := json.Marshal(object)
		if err != nil {
			return nil, err
		}
		if len(text) > len("{}") {
			keys = append(append(keys, ','), text[1:len(text)-1]...)
		}
	}
	return slices.Concat([]byte("{"), keys[1:], []byte("}")), nil
}
