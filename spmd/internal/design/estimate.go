package design

import (
	"errors"

	"github.com/ringopt/ringopt/spmd/internal/score"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/summary"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

// This file estimates how good the chosen model is. The rows that guided a search flatter its choice, so the estimate
// comes from others. Where rows are plenty, a fifth of them is set aside. Where they are few, the search has them all, and
// is repeated without each fifth in turn.

// A finding is the outcome of a search.
type finding struct {
	*labels
	// model has no base if there was no search.
	model    *model
	estimate *summary.Estimate
	// failure says why the search could not fit even a plain model.
	failure error
}

// A search is repeated for at most so many rows and values, until about estimateRows have been scored.
const fewRows, fewValues, estimateRows = 2000, 500_000, 800

// searchAndEstimate takes a finding that has only its labels and its layout.
func (s *study) searchAndEstimate(plain finding) (finding, error) {
	rows := s.trainingRows()
	outer, err := s.divide(rows, plain.labels, usualParts)
	if err != nil && s.Job.KeyColumn().Spec != "" {
		return finding{}, err
	}
	isRepeated := len(rows) <= fewRows && s.values() <= fewValues
	tests := outer.runs(1)
	if isRepeated && !outer.Forward {
		tests = outer.runs(estimateRows*outer.Parts/len(rows) + 1)
	}
	if !isRepeated {
		rows = tests[0].training
	}
	x, m, err := s.searchRows(rows, plain.labels, true)
	if err != nil && settings.AsksForPath(&s.Auto.Search) && !errors.Is(err, errLate) {
		return finding{}, err
	}
	if err != nil {
		plain.failure = err
		return plain, nil
	}

	s.report("estimating the quality on rows that guided no choice")
	found := finding{labels: x.labels, model: m}
	var tested testedRows
	for _, test := range tests {
		if isRepeated {
			x, m, err = s.searchRows(test.training, found.labels, false)
		}
		if err != nil || x.test(m, test, &tested) != nil {
			break
		}
	}
	found.estimate = tested.estimate(s, found.labels)
	return found, nil
}

// values counts those in the sample. A text counts as several.
func (s *study) values() (n int) {
	const bytesPerValue = 4
	for _, row := range s.sample.Rows {
		n += len(row.Values)
	}
	for k := range s.columns {
		n += len(s.table.Columns[k].Values)
		for _, text := range s.table.Columns[k].Levels {
			n += len(text) / bytesPerValue
		}
	}
	return n
}

func (s *study) searchRows(rows []int32, l *labels, isMain bool) (*search, *model, error) {
	x, err := s.newSearch(rows, l)
	if err != nil {
		return nil, nil, err
	}
	x.isQuiet = !isMain
	return x.find(isMain)
}

// testedRows are rows that a model has not seen, with its margins and those of two constants. The first
// goes by the rows' own weights, as the metrics do, and the second by the class weights too, as the loss does.
type testedRows struct {
	rows                        []int32
	margins, constant, weighted []float64
}

// test fits a model to all the rows that its search had, and scores it on others. If the time is up, one of the search's own fits does.
func (s *search) test(m *model, r run, into *testedRows) error {
	w, err := s.solve(m, r, m.fits[len(m.fits)-1], s.threads, estimateShare)
	if errors.Is(err, errLate) {
		w, err = m.fits[len(m.fits)-1], nil
	}
	if err != nil {
		return err
	}
	intercepts, err := s.bestConstant(r.training, s.rowWeights())
	if err != nil {
		return err
	}
	weighted, err := s.bestConstant(r.training, s.weights)
	if err != nil {
		return err
	}
	into.weighted = append(into.weighted, s.constantMargins(weighted, r.scored)...)
	into.rows = append(into.rows, r.scored...)
	into.margins = append(into.margins, s.margins(m, w, r.scored)...)
	into.constant = append(into.constant, s.constantMargins(intercepts, r.scored)...)
	return nil
}

// rowWeights are those of the sample, without the class weights.
func (s *study) rowWeights() (weights []float64) {
	for _, row := range s.sample.Rows {
		weights = append(weights, row.Weight)
	}
	return weights
}

func (t *testedRows) estimate(s *study, l *labels) *summary.Estimate {
	if t.rows == nil {
		return nil
	}
	var weights []float64
	if s.sample.HasWeights {
		weights = pick(s.rowWeights(), t.rows, 1)
	}
	targets, total := pick(l.targets, t.rows, 1), l.weightOf(t.rows)
	losses, constantLosses := l.losses(t.rows, t.margins), l.losses(t.rows, t.weighted)
	e := &summary.Estimate{
		Metrics:      score.Margins(l.task, t.margins, targets, weights),
		Baseline:     score.Margins(l.task, t.constant, targets, weights),
		Loss:         task.Sum(losses) / total,
		BaselineLoss: task.Sum(constantLosses) / total,
		LossStderr:   s.newJury(t.rows, l).compare(constantLosses, losses).stderr,
	}
	c := e.Baseline.Classification
	if c != nil && l.offsets == nil {
		// Each fold has a constant of its own, and those must not rank the rows.
		flat := score.Margins(l.task, make([]float64, len(t.constant)), targets, weights).Classification
		c.AUC, c.AUPRC = flat.AUC, flat.AUPRC
	}
	if summary.Finite(e.Loss+e.BaselineLoss+e.LossStderr) == nil {
		return nil
	}
	return e
}
