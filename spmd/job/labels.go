package job

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/spmd/internal/load"
)

// A task is a loss, with what the user's labels mean to it.
type task struct {
	loss    loss.Loss
	classes []dataset.Label // negative, then positive; none in regression
}

func taskOf(m *model.Model) (t task, err error) {
	if t.loss, err = loss.Named(m.Loss); err != nil || t.loss.Classifies != (len(m.Classes) > 0) {
		return t, fmt.Errorf("the model has the loss %q and %d classes, which this ringopt cannot score; use the one that trained it", m.Loss, len(m.Classes))
	}
	for _, class := range m.Classes {
		t.classes = append(t.classes, dataset.ParseLabel(class))
	}
	return t, nil
}

// target returns the number that stands for a label, or NaN if it has none.
func (t task) target(l dataset.Label) float64 {
	switch {
	case t.classes == nil:
		return l.Number
	case l.Is(t.classes[0]):
		return -1
	case l.Is(t.classes[len(t.classes)-1]):
		return 1
	}
	return math.NaN()
}

// objection says why a label has no target.
func (t task) objection(l dataset.Label) string {
	switch {
	case l.IsAbsent():
		return "the row has no label; start each line with one"
	case t.classes == nil:
		return fmt.Sprintf("the label %q is not a number, which the %s loss needs; correct the row, or use --label-map FROM=TO", l, t.loss.Name)
	}
	return fmt.Sprintf("the label %q is neither of the training labels %q and %q; translate it with --label-map FROM=TO", l, t.classes[0], t.classes[1])
}

// accepts reports the table's first label that has no target.
func (t task) accepts(table *load.Table) error {
	for k, s := range table.Labels {
		if math.IsNaN(t.target(s.Label)) {
			return dataset.LineError(table.LabelFiles[k], s.Line, t.objection(s.Label))
		}
	}
	return nil
}

// chooseTask picks the loss that the labels call for, unless one is named.
func chooseTask(table *load.Table, name, positive string) (task, error) {
	labels, regression := table.Labels, task{loss: loss.Squared()}
	is := func(kind func(dataset.Sighting) bool) int { return slices.IndexFunc(labels, kind) }
	if k := is(dataset.Sighting.IsAbsent); k >= 0 {
		return task{}, dataset.LineError(table.LabelFiles[k], labels[k].Line, regression.objection(labels[k].Label))
	}
	t := task{loss: loss.Logistic()}
	if name != "" {
		t.loss, _ = loss.Named(name) // checked already
	} else if len(labels) > 2 && positive == "" {
		word := is(func(s dataset.Sighting) bool { return !s.IsNumber() }) >= 0
		fraction := is(func(s dataset.Sighting) bool { return s.IsNumber() && s.Number != math.Trunc(s.Number) }) >= 0
		if fraction || len(labels) > dataset.MaxLabels && (labels[0].IsNumber() || labels[1].IsNumber()) {
			t = regression
		} else if !word {
			return t, fmt.Errorf("the labels %s may be classes or amounts; give --loss squared for amounts, or merge classes into two with --label-map FROM=TO", listed(labels))
		}
	}
	switch {
	case !t.loss.Classifies:
		return t, t.accepts(table)
	case len(labels) == 1:
		return t, oneClass(labels[0].Label)
	case len(labels) > 2:
		return t, dataset.LineError(table.LabelFiles[2], labels[2].Line, fmt.Sprintf(
			"the label %q is a third class, and the %s loss takes two; the labels are %s; merge them with --label-map FROM=TO",
			labels[2].Label, t.loss.Name, listed(labels)))
	}
	low, high := labels[0].Label, labels[1].Label
	if low.Number > high.Number || !(low.IsNumber() && high.IsNumber()) && low.Text > high.Text {
		low, high = high, low
	}
	if wanted := dataset.ParseLabel(positive); positive != "" && wanted.Is(low) {
		low, high = high, low
	} else if positive != "" && !wanted.Is(high) {
		return t, fmt.Errorf("no row has the label %q; give --positive one of %s", positive, listed(labels))
	}
	t.classes = []dataset.Label{low, high}
	return t, nil
}

func oneClass(l dataset.Label) error {
	return fmt.Errorf("every row has the label %q, so there is one class only; check that the data is complete", l)
}

func listed(labels dataset.LabelSet) string {
	const most = 10
	var texts []string
	for _, s := range labels[:min(len(labels), most)] {
		if text := s.Label.String(); s.IsNumber() {
			texts = append(texts, text)
		} else {
			texts = append(texts, strconv.Quote(text))
		}
	}
	if len(labels) > most {
		return strings.Join(texts, ", ") + " and more"
	}
	return strings.Join(texts, ", ")
}
