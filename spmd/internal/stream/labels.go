package stream

import (
	"cmp"
	"context"
	"fmt"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

const lossField option.Field = "Options.Loss"

// currentTask returns the task for the labels that a stream has met so far. earlier is the task
// of the minibatch before, or nil. Labels that do not fit are a load.BadInput.
func currentTask(ctx context.Context, job *settings.Job, earlier *task.Task, continues bool, rows *load.Stream, validation *load.Table) (
	*task.Task, error) {
	t, err := checkedTask(job, earlier, continues, rows, validation)
	if err == nil {
		return t, nil
	}
	// Counting lines is slow, so it waits until a message needs them. The check then fails again, with the line.
	if err := rows.Locate(ctx); err != nil {
		return nil, err
	}
	_, located := checkedTask(job, earlier, continues, rows, validation)
	return nil, load.BadInput{Err: cmp.Or(located, err)}
}

// checkedTask also checks the task against the options and the validation rows, as far as its classes are known.
func checkedTask(job *settings.Job, earlier *task.Task, continues bool, rows *load.Stream, validation *load.Table) (
	t *task.Task, err error) {
	seen := &load.Table{Labels: rows.Labels, LabelFiles: rows.LabelFiles}
	switch {
	case earlier == nil:
		t, err = firstTask(job, seen)
	case earlier.Loss.Multiclass:
		t, err = earlier, checkClasses(job, seen)
	case continues:
		t, err = earlier, earlier.CheckLabels(seen)
	default:
		t, err = laterTask(job, earlier, seen)
	}
	if err != nil || t.Loss.Multiclass {
		return t, err // any label may yet turn out to be a class
	}
	if validation != nil && len(t.Classes) != 1 {
		err = t.CheckLabels(validation)
	}
	if err == nil {
		err = t.CheckHasClasses(job.ClassWeights)
	}
	if err == nil && len(t.Classes) == 2 {
		_, err = t.NamedFactors(job.ClassWeights.ByLabel)
	}
	return t, err
}

// firstTask fixes the loss by the first minibatch. If that has a single label, it is taken for
// one of two classes, unless the user named a regression.
func firstTask(job *settings.Job, seen *load.Table) (*task.Task, error) {
	named := job.NamedLoss()
	l := *cmp.Or(named, new(loss.Logistic()))
	if l.Multiclass {
		return task.Growing(nil), checkClasses(job, seen)
	}
	first := seen.Labels[0].Label
	if len(seen.Labels) == 1 && l.Classifies && !first.IsAbsent() {
		return task.New(l, []dataset.Label{first}), nil
	}
	t, err := task.Choose(seen, named, job.Positive)
	if err != nil {
		return nil, err
	}
	if t.Loss.Multiclass {
		t = task.Growing(nil)
	}
	return t, job.CheckSolverTakes(t.Loss)
}

// checkClasses refuses labels that the multinomial loss cannot take.
func checkClasses(job *settings.Job, seen *load.Table) error {
	if len(seen.Labels) == 1 && !seen.Labels[0].IsAbsent() {
		return nil
	}
	_, err := task.Choose(seen, new(loss.Multinomial()), job.Positive)
	return err
}

// laterTask checks the labels of a later minibatch. A second class joins as the positive one,
// whichever it should be, since the learner has already treated the first as negative.
func laterTask(job *settings.Job, earlier *task.Task, seen *load.Table) (*task.Task, error) {
	hasNewClass := earlier.Loss.Classifies && len(seen.Labels) > len(earlier.Classes)
	if !hasNewClass {
		return earlier, earlier.CheckLabels(seen)
	}
	chosen, err := task.Choose(seen, &earlier.Loss, job.Positive)
	if err == nil && !chosen.Loss.Classifies {
		next := len(earlier.Classes)
		cause := fmt.Sprintf("the label %v follows rows that were read as classes; give %s if the labels are proportions, or %s if amounts",
			seen.Labels[next].Label, lossField.Set(chosen.Loss.Name), lossField.Set(loss.Squared().Name))
		return nil, dataset.LineError(seen.LabelFiles[next], seen.Labels[next].Line, cause)
	}
	if err != nil {
		if job.Loss == "" && seen.Labels[len(seen.Labels)-1].IsNumber() {
			err = fmt.Errorf("%w, or give %s if they are amounts", err, lossField.Set(loss.Squared().Name))
		}
		return nil, err
	}
	return task.New(earlier.Loss, []dataset.Label{earlier.Classes[0], seen.Labels[1].Label}), nil
}

// encode readies a minibatch for the learner, and adds its rows to the baseline's sketch.
func (r *run) encode(batch *load.Batch) error {
	if err := r.source.CheckOffsets(r.task.Loss); err != nil {
		return err
	}
	if err := encodeLabels(r.rows, batch, r.task); err != nil {
		return err
	}
	r.sketchRows(batch)
	if batch.Offsets != nil && hasClassesReversed(r.task, r.job.Positive) {
		// The learner's weights will change their sign at the end, so its offsets must have the other sign too.
		kernel.Scale(batch.Offsets, -1, batch.Offsets)
	}
	return nil
}

// hasClassesReversed reports whether the class that a learner takes for the negative one is known to be the positive one.
func hasClassesReversed(t *task.Task, positive string) bool {
	switch len(t.Classes) {
	case 0:
		return false
	case 1:
		return task.FindClass(t.Classes, positive) == 0
	}
	final, err := task.OfTwoClasses(t.Loss, t.Classes[0], t.Classes[1], positive)
	return err == nil && !final.Classes[1].Is(t.Classes[1])
}

// encodeLabels fills in a minibatch's targets. A stream lists only its first few labels, so for a
// loss that restricts them, each rank checks those of its own rows here.
func encodeLabels(rows *load.Stream, batch *load.Batch, t *task.Task) error {
	if t.Loss.Labels != nil {
		bad, err := rows.Find(batch, func(l dataset.Label) bool { return !t.TakesAmount(l.Number) })
		if err != nil {
			return err
		}
		if bad != nil {
			return dataset.LineError(bad.File, bad.Line, t.Objection(bad.Label))
		}
	}
	batch.Encode(t.Target)
	return nil
}
