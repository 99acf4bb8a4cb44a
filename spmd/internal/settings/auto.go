package settings

import (
	"context"
	"fmt"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/option"
)

// Auto describes a search for a whole model: the columns' roles, the loss, the terms and the penalties.
// Its zero value leaves everything to the data. All ranks must give the same values, except for the functions.
type Auto struct {
	// Search says how the rows are divided, and which kind of penalty to choose. Its zero value
	// takes as many folds as the rows need, and a ridge penalty for each term.
	Search
	// NoStandardize keeps the penalty in the columns' own units.
	NoStandardize bool
	// Amounts tells that the labels are no classes, even if they are only a few whole numbers. Options.Loss overrules it.
	Amounts bool
	// OnStep is called on rank 0 with a few words, whenever the search takes another step.
	OnStep func(step string)
}

// Check reports what is wrong with a search, or with the options that it is to run under.
func (a *Auto) Check(o *Options) error {
	name := option.Either("AutoFit", "fit")
	switch {
	case o.Continue != "":
		return o.checkNotContinued()
	case o.KeepCurvature:
		return fmt.Errorf("%s may give each term its own penalty, which a model that is continued cannot keep to; give %v to %s",
			name, keepField, option.Either("Train or CrossValidate", "train or cv"))
	case o.streams():
		return fmt.Errorf("%s keeps no rows, and %s reads them many times; use another solver, or run %[2]s on a part of the data "+
			"and give the solver to the command that it prints", o.Solver, name)
	case (o.L2 != nil || o.L1 != nil) && a.asksForPath():
		return fmt.Errorf("%v or %v fixes the penalty, and other options say how %s is to choose it; leave out the one or the others",
			option.Field("Options.L2"), option.Field("Options.L1"), name)
	case a.NoStandardize && o.Standardize:
		return fmt.Errorf("both %v and %v are set; keep one", option.Field("Options.Standardize"), option.Field("Auto.NoStandardize"))
	}
	open := *o
	open.L2, open.L1 = nil, nil
	if err := a.Search.Check(&open); err != nil {
		return err
	}
	return o.Check()
}

// AsksForPath reports whether a search says how a cross-validation is to go along its penalties.
func AsksForPath(s *Search) bool { return s.asksForPath() }

func (s *Search) asksForPath() bool {
	return s.L1Ratio > 0 || s.GroupRatio > 0 || s.Steps > 0 || s.MinRatio > 0 || s.OneStandardError
}

// NewAutoJob is [NewJob] for a search. The job's penalties only give the mix of the search's path.
func NewAutoJob(ctx context.Context, comm *collective.Comm, options Options, auto Auto) (*Job, error) {
	given := []Named{
		{option.Field("Options.L2").String(), options.L2},
		{option.Field("Options.L1").String(), options.L1},
		{option.Field("Auto.NoStandardize").String(), auto.NoStandardize},
		{"the kind of labels", auto.Amounts},
	}
	if err := Agree(ctx, comm, given); err != nil {
		return nil, err
	}
	return NewJob(ctx, comm, options, &auto.Search)
}

// WithTimeLeft returns the job for a fit that follows a search, which began at the given time. The fit gets
// what is left of MaxTime. If reading the data has left too little, it gets a share all the same, since
// weights that are all 0 would be no model.
func (j *Job) WithTimeLeft(began time.Time) *Job {
	const leastShare = 4
	job := *j
	if j.MaxTime > 0 {
		job.MaxTime = max(j.MaxTime-j.Began.Sub(began), time.Since(j.Began)+j.MaxTime/leastShare)
	}
	return &job
}
