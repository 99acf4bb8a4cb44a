package settings

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/spmd/internal/load"
)

const (
	defaultFolds = 5
	defaultSteps = 50
	maxSteps     = 10_000
)

// Check reports what is wrong with a search, or with the options that it is to run under.
func (s *Search) Check(o *Options) error {
	const (
		l2, l1            option.Field = "Options.L2", "Options.L1"
		folds, steps      option.Field = "Search.Folds", "Search.Steps"
		l1Ratio, minRatio option.Field = "Search.L1Ratio", "Search.MinRatio"
		groupRatio        option.Field = "Search.GroupRatio"
	)
	cv := option.Either("CrossValidate", "cv")
	switch {
	case o.Continue != "":
		return o.checkNotContinued()
	case o.KeepCurvature && s.GroupRatio > 0:
		return fmt.Errorf("a model that is continued cannot keep to %v; leave out either that or %v", groupRatio, keepField)
	case o.L2 != nil || o.L1 != nil:
		return fmt.Errorf("%s chooses the penalty; leave out %v and %v, and give their mix as %v", cv, l2, l1, l1Ratio)
	case s.Folds < 0 || s.Folds == 1 || s.Folds > load.MaxFolds:
		return fmt.Errorf("%v is %d; give from 2 to %d", folds, s.Folds, load.MaxFolds)
	case s.Steps < 0 || s.Steps == 1 || s.Steps > maxSteps:
		return fmt.Errorf("%v is %d; give from 2 to %d", steps, s.Steps, maxSteps)
	case !(s.L1Ratio >= 0 && s.L1Ratio <= 1):
		return fmt.Errorf("%v is %v; give from 0, for ridge, to 1, for the lasso", l1Ratio, s.L1Ratio)
	case !(s.GroupRatio >= 0 && s.GroupRatio+s.L1Ratio <= 1):
		return fmt.Errorf("%v is %v; give a share from 0 to 1, which with %v adds up to at most 1", groupRatio, s.GroupRatio, l1Ratio)
	case s.GroupRatio > 0 && o.GroupL1 != nil:
		return fmt.Errorf("%v fixes the group lasso, and %v has %s choose it; give one of the two", groupL1Field, groupRatio, cv)
	case !(s.MinRatio == 0 || s.MinRatio >= 1e-30 && s.MinRatio < 1):
		return fmt.Errorf("%v is %v; give a share from 1e-30 to below 1, such as 0.001", minRatio, s.MinRatio)
	case s.L1Ratio > 0 && o.stdErrorsField() != "":
		return o.errSelects(l1Ratio)
	case s.GroupRatio > 0 && o.stdErrorsField() != "":
		return o.errSelects(groupRatio)
	}
	if err := s.checkFolds(o); err != nil {
		return err
	}
	mixed := s.withMix(*o)
	if mixed.streams() {
		return fmt.Errorf("%s keeps no rows, and %s reads them many times; use another solver", o.Solver, cv)
	}
	return mixed.Check()
}

// A KeyColumn is a column that makes the folds, with the option that names it.
type KeyColumn struct {
	Field option.Field
	Spec  string
}

// KeyColumn returns the column that makes the job's folds. Its Spec is empty if none does.
func (j *Job) KeyColumn() KeyColumn {
	if j.Search == nil {
		return KeyColumn{}
	}
	return cmp.Or(j.Search.keyColumns()...)
}

func (s *Search) keyColumns() []KeyColumn {
	all := []KeyColumn{{"Search.Group", s.Group}, {"Search.Time", s.Time}, {"Search.Fold", s.Fold}}
	return slices.DeleteFunc(all, func(c KeyColumn) bool { return c.Spec == "" })
}

// checkFolds refuses options that ask for folds in two ways.
func (s *Search) checkFolds(o *Options) error {
	const folds, onValidation option.Field = "Search.Folds", "Search.OnValidation"
	keys := s.keyColumns()
	switch {
	case len(keys) > 1:
		return fmt.Errorf("%v and %v each make the folds; give one of them", keys[0].Field, keys[1].Field)
	case len(keys) > 0 && o.Rows != nil:
		return fmt.Errorf("the Rows have no named columns; leave out %v", keys[0].Field)
	case s.Fold != "" && s.Folds > 0:
		return fmt.Errorf("%v makes a fold of each value in its column; leave out %v", keys[0].Field, folds)
	case !s.OnValidation:
		return nil
	case len(keys) > 0:
		return fmt.Errorf("%v makes no folds; leave out either it or %v", onValidation, keys[0].Field)
	case s.Folds > 0:
		return fmt.Errorf("%v makes no folds; leave out either it or %v", onValidation, folds)
	case s.OneStandardError:
		return fmt.Errorf("%v makes no folds, which a standard error needs; leave out either it or %v",
			onValidation, option.Field("Search.OneStandardError"))
	case len(o.Validate) == 0 && o.Holdout == 0:
		return fmt.Errorf("%v needs unseen rows; give %v or %v", onValidation, option.Field("Options.Validate"), option.Field("Options.Holdout"))
	}
	return nil
}

// FoldsBy says in a word what makes the job's folds. It is empty if chance does.
func (j *Job) FoldsBy() string {
	s := j.Search
	switch {
	case s.Group != "":
		return "group"
	case s.Time != "":
		return "time"
	case s.Fold != "":
		return "column"
	case s.OnValidation:
		return "validation"
	}
	return ""
}

// WithFolds returns the job with the number of folds that its rows turned out to make.
func (j *Job) WithFolds(folds int) *Job {
	job, search := *j, *j.Search
	search.Folds = folds
	job.Search = &search
	return &job
}

// withMix gives the options penalties in the search's ratio, so that a solver is checked
// and chosen for the kind of penalty that the path has.
func (s *Search) withMix(o Options) Options {
	o.L2 = &Penalty{Value: 1 - (s.L1Ratio + s.GroupRatio)}
	o.L1 = &Penalty{Value: s.L1Ratio}
	if s.GroupRatio > 0 {
		o.GroupL1 = &Penalty{Value: s.GroupRatio}
	}
	return o
}

func (s *Search) withDefaults() *Search {
	filled := *s
	filled.Folds = cmp.Or(s.Folds, defaultFolds)
	filled.Steps = cmp.Or(s.Steps, defaultSteps)
	return &filled
}
