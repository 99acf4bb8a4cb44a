package design

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/internal/words"
	"github.com/ringopt/ringopt/spmd/internal/summary"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

// This file puts a finding into words.

func (s *study) describe(f finding) summary.Design {
	m := f.model
	d := summary.Design{Estimate: f.estimate, SampleRows: len(s.sample.Rows), Trials: int(s.trials.Load()), Fits: int(s.fits.Load())}
	for _, c := range s.columns {
		role := summary.ColumnRole{Name: c.name, Role: c.role, Reason: c.reason}
		own := m.replacing(c.name)
		if own != nil && own.kind == codeKind {
			role.Role, role.Reason = codeRole, "whole numbers that predict better as categories"
		}
		d.Columns = append(d.Columns, role)
	}

	ofKind := func(isWanted func(kind string) bool) []summary.Choice {
		return slices.DeleteFunc(slices.Clone(m.choices), func(c summary.Choice) bool { return !isWanted(c.Kind) })
	}
	d.Choices = ofKind(func(kind string) bool { return kind == "loss" })
	if len(d.Choices) == 0 {
		d.Choices = []summary.Choice{{Kind: "loss", Value: f.task.Loss.Name, Reason: s.reasonForLoss(f)}}
	}
	d.Choices = append(d.Choices, ofKind(func(kind string) bool { return kind != "loss" && kind != "penalty" })...)
	for k, c := range d.Choices {
		if c.Kind == "log" { // a column that has since become a code has no logarithm
			d.Choices[k].Value = strings.Join(s.recipe(f).Log, ",")
		}
	}
	d.Choices = slices.DeleteFunc(d.Choices, func(c summary.Choice) bool { return c.Value == "" })
	for _, t := range m.added {
		d.Choices = append(d.Choices, summary.Choice{Kind: t.kind, Value: t.spec, Reason: t.reason})
	}
	d.Choices = append(d.Choices, ofKind(func(kind string) bool { return kind == "penalty" })...)
	if m.base != nil && m.stated == nil && d.Choices[len(d.Choices)-1].Kind != "penalty" {
		reason := "the lowest loss on unseen rows"
		factors := 0
		for _, own := range m.levels {
			if own != m.level {
				factors++
			}
		}
		if factors > 0 {
			reason += ", with a factor of its own for " + words.Count(int64(factors), "term")
		}
		d.Choices = append(d.Choices, summary.Choice{Kind: "penalty", Value: "ridge", Reason: reason})
	}
	return d
}

func (s *study) reasonForLoss(f finding) string {
	switch {
	case s.Given.Loss != "":
		return "as the options say"
	case f.task.Classes != nil:
		return fmt.Sprintf("the labels are %d classes", len(f.task.Classes))
	case s.sample.Labels.HasExposure:
		return "an exposure needs a log link"
	}
	return "the labels are amounts"
}

// remarks returns the notes that follow from a finding.
func (s *study) remarks(f finding) (notes []string) {
	if f.failure != nil && !errors.Is(f.failure, errLate) {
		notes = append(notes, fmt.Sprintf("warning: the search could not fit a part of the rows (%v), so this is the plain model", f.failure))
	}
	if s.table == nil {
		notes = append(notes, "splines and crosses need named columns, and these rows have none; as a table they could get a better model")
	}
	if s.Job.Holdout > 0 && (s.Auto.Group != "" || s.Auto.Time != "") {
		notes = append(notes, fmt.Sprintf("warning: %v takes rows at random, whatever %v says, so the estimate is more honest than their figures",
			option.Field("Options.Holdout"), s.Job.KeyColumn().Field))
	}
	if s.Auto.OnValidation {
		notes = append(notes, "the unseen rows guided the search, so their figures flatter the model; the estimate's do not")
	}
	periods := s.periods()
	if periods != nil {
		notes = append(notes, fmt.Sprintf("the estimate is for times within those of %q; to judge the model on later ones, give %s",
			periods.factor, option.Either("it as Search.Time", "--time "+option.Shell(periods.factor))))
	}
	notes = slices.Concat(notes, s.counterNotes(f.model), s.outlierNotes(f.labels))
	e := f.estimate
	switch {
	case e == nil:
	case e.BaselineLoss-e.Loss <= 2*e.LossStderr:
		notes = append(notes, "warning: on rows that guided no choice, the model is not clearly better than a constant; "+
			"the columns tell little of the label, or the rows are too few")
	case isExact(e):
		notes = append(notes, s.exactFitNotes()...)
	}
	return notes
}

// isExact reports whether a model leaves next to nothing unexplained. A few rows' classes may all be right by luck.
func isExact(e *summary.Estimate) bool {
	const leastClassified, lossShare = 100, 0.02
	m := e.Metrics
	if m.Regression != nil {
		return m.Regression.R2 >= exactShare
	}
	return m.Rows >= leastClassified && m.Classification.Accuracy >= exactShare && e.Loss < lossShare*e.BaselineLoss
}

// counterNotes warns of a term that reads a counter of the rows. If that is the step of a time series, the term will not follow it.
func (s *study) counterNotes(m *model) []string {
	for _, t := range m.added {
		for _, k := range t.columns {
			c := &s.columns[k]
			if c.countsRows && s.Auto.Time == "" {
				return []string{fmt.Sprintf("warning: column %q counts the rows, and %s is flat beyond the last; "+
					"if later rows are to be predicted, give %s",
					c.name, t.name, option.Either("it as Search.Time", "--time "+option.Shell(c.name)))}
			}
		}
	}
	return nil
}

// outlierNotes warns where least squares is all but decided by a hundredth of the labels.
func (s *study) outlierNotes(l *labels) []string {
	const part, decisiveShare = 100, 0.9
	if s.Given.Loss != "" || !l.isQuadratic() || l.task.Classes != nil || len(l.targets) < part {
		return nil
	}
	squares := slices.Sorted(slices.Values(l.targets))
	median := squares[len(squares)/2]
	for i, y := range squares {
		squares[i] = (y - median) * (y - median)
	}
	slices.Sort(squares)
	share := task.Sum(squares[len(squares)-len(squares)/part:]) / task.Sum(squares)
	if !(share > decisiveShare) {
		return nil
	}
	return []string{fmt.Sprintf("warning: 1%% of the labels make %s of their variance, and sway least squares; if those are outliers, give %s",
		percent(share), option.Field("Options.Loss").Set("huber"))}
}

// exactFitNotes warns of a label that the columns add up to, unless one of them has had its warning.
func (s *study) exactFitNotes() []string {
	var suspects []string
	for _, c := range s.columns {
		if strings.Contains(c.warning, "give the label away") {
			return nil
		}
		if c.explained >= suspectShare && c.givesFeatures() {
			suspects = append(suspects, leakWarning(c.name,
				fmt.Sprintf("alone it explains %.0f%% of the label's variance, and with the other columns all of it", 100*c.explained)))
		}
	}
	if suspects == nil {
		return []string{"warning: the model is all but exact, so the columns may give the label away; " +
			"check that they are all known when a prediction is needed"}
	}
	return limitWarnings(suspects)
}
