package job

import (
	"cmp"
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
	classes []dataset.Label  // negative, then positive; or several; none in regression
	places  map[load.Key]int // of each of several
}

func taskOf(m *model.Model) (t task, err error) {
	if t.loss, err = loss.Named(m.Loss); err != nil || t.loss.Classifies != (len(m.Classes) > 0) {
		return t, fmt.Errorf("the model has the loss %q and %d classes, which this ringopt cannot score; use the one that trained it", m.Loss, len(m.Classes))
	}
	var classes []dataset.Label
	for _, class := range m.Classes {
		classes = append(classes, dataset.ParseLabel(class))
	}
	t.setClasses(classes)
	return t, nil
}

// setClasses turns the multinomial loss of two classes into the logistic one of the
// difference of their margins: see ridgeShare.
func (t *task) setClasses(classes []dataset.Label) {
	if t.classes = classes; len(classes) > 2 {
		t.places = map[load.Key]int{}
		for k, class := range classes {
			t.places[load.KeyOf(class)] = k
		}
	} else if t.loss.Multiclass {
		t.loss = loss.Logistic()
		t.loss.Name = loss.Multinomial().Name
	}
}

// ridgeShare is the solver's l2 over the user's. Two multinomial classes have the
// weights -w/2 and w/2, whose squares add up to half of w's.
func (t task) ridgeShare() float64 {
	if t.loss.Name == loss.Multinomial().Name && len(t.classes) == 2 {
		return 0.5
	}
	return 1
}

// outputs returns how many margins a row has.
func (t task) outputs() int {
	if len(t.classes) > 2 {
		return len(t.classes)
	}
	return 1
}

func isCount(x float64) bool { return x >= 0 && x < 1e80 }

// target returns the number that stands for a label, or NaN if it has none.
func (t task) target(l dataset.Label) float64 {
	switch {
	case t.classes == nil:
		if l.Number < 0 && t.loss.IsCount() {
			break
		}
		return l.Number
	case t.places != nil:
		if k, known := t.places[load.KeyOf(l)]; known {
			return float64(k)
		}
	case l.Is(t.classes[0]):
		return -1
	case l.Is(t.classes[len(t.classes)-1]):
		return 1
	}
	return math.NaN()
}

// class returns the place of a target's class, which is 0 in regression.
func (t task) class(target float64) int {
	if t.classes == nil {
		return 0
	}
	return max(int(target), 0)
}

// objection says why a label has no target.
func (t task) objection(l dataset.Label) string {
	switch {
	case l.IsAbsent():
		return "the row has no label; start each line with one"
	case t.classes == nil && l.IsNumber():
		return fmt.Sprintf("the label %v is no count, which the %s loss needs; give a number from 0 to 1e80, or use another --loss", l, t.loss.Name)
	case t.classes == nil:
		return fmt.Sprintf("the label %q is not a number, which the %s loss needs; correct the row, or use --label-map FROM=TO", l, t.loss.Name)
	case len(t.classes) > 2:
		return fmt.Sprintf("the label %q is none of the training labels, %s; translate it with --label-map FROM=TO", l, t.listed())
	}
	return fmt.Sprintf("the label %q is neither of the training labels %q and %q; translate it with --label-map FROM=TO", l, t.classes[0], t.classes[1])
}

func (t task) listed() string {
	var labels dataset.LabelSet
	for _, class := range t.classes {
		labels = append(labels, dataset.Sighting{Label: class})
	}
	return listed(labels)
}

// inOrder sorts classes as numbers if all are, and otherwise as text.
func inOrder(classes []dataset.Label) []dataset.Label {
	words := slices.ContainsFunc(classes, func(l dataset.Label) bool { return !l.IsNumber() })
	slices.SortFunc(classes, func(a, b dataset.Label) int {
		if words {
			return strings.Compare(a.Text, b.Text)
		}
		return cmp.Compare(a.Number, b.Number)
	})
	return classes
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

// chooseTask picks the loss that the labels call for, unless one is named. It leaves
// three or more classes to be listed.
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
		if is(dataset.Sighting.IsNumber) < 0 {
			t.loss = loss.Multinomial()
		} else if fraction || len(labels) > dataset.MaxLabels && (labels[0].IsNumber() || labels[1].IsNumber()) {
			t = regression
		} else if !word {
			return t, fmt.Errorf("the labels %s may be classes or amounts; give --loss multinomial for classes, --loss squared for amounts or --loss poisson for counts, or merge classes into two with --label-map FROM=TO", listed(labels))
		}
	}
	switch {
	case !t.loss.Classifies:
		return t, t.accepts(table)
	case len(labels) == 1:
		return t, oneClass(labels[0].Label)
	case len(labels) > 2 && t.loss.Multiclass && positive != "":
		return t, fmt.Errorf("the labels are %s, and of more than two classes none is the positive one; leave out --positive", listed(labels))
	case len(labels) > 2 && t.loss.Multiclass:
		return t, nil
	case len(labels) > 2:
		return t, dataset.LineError(table.LabelFiles[2], labels[2].Line, fmt.Sprintf(
			"the label %q is a third class, and the %s loss takes two; the labels are %s; merge them with --label-map FROM=TO, or give --loss multinomial",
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
	t.setClasses([]dataset.Label{low, high})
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
