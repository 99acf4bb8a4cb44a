package settings

import (
	"fmt"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/solvers/loss"
)

// NamedLoss returns the loss that the user named, with its parameter. It returns nil if
// the labels are to decide.
func (j *Job) NamedLoss() *loss.Loss {
	l, err := loss.Named(j.Loss)
	if err != nil {
		return nil // Check has refused every wrong name but the empty one
	}
	if l.Parameter != nil && j.parameter(l.Parameter) != 0 {
		l = l.Parameter.At(j.parameter(l.Parameter))
	}
	return &l
}

// GivesParameter reports whether the user gave the named loss's parameter a value.
func (j *Job) GivesParameter() bool {
	l := j.NamedLoss()
	return l != nil && l.Parameter != nil && j.parameter(l.Parameter) != 0
}

// SetLoss names a loss, with its parameter. It is for a copy of a job that no stage has yet.
func (j *Job) SetLoss(l loss.Loss) {
	j.Loss = l.Name
	if l.Parameter != nil {
		fieldOf(&j.Options, nil, parameterField(l.Parameter)).SetFloat(l.Width)
	}
}

// parameter returns the value that the options give a loss's parameter; 0 leaves it at its default.
func (o *Options) parameter(p *loss.Parameter) float64 {
	return fieldOf(o, nil, parameterField(p)).Float()
}

func parameterField(p *loss.Parameter) option.Field { return option.Field("Options." + p.Option) }

func (o *Options) checkLoss() error {
	if o.Loss == "" {
		return o.checkParameters()
	}
	l, err := loss.Named(o.Loss)
	switch {
	case err != nil:
		return err
	case o.Positive != "" && !l.Classifies:
		return fmt.Errorf("the %s loss has no classes; leave out %v", l.Name, option.Field("Options.Positive"))
	case HasClassWeights(o.ClassWeights) && !l.Classifies:
		return fmt.Errorf("the %s loss has no classes; leave out %v", l.Name, option.Field("Options.ClassWeights"))
	}
	if err := o.checkParameters(); err != nil {
		return err
	}
	return o.checkSolverTakes(l)
}

// checkParameters refuses a loss's parameter that is out of range, or that is given without its loss.
func (o *Options) checkParameters() error {
	const lossField option.Field = "Options.Loss"
	for _, l := range loss.All() {
		p := l.Parameter
		if p == nil || o.parameter(p) == 0 {
			continue
		}
		field, owners := parameterField(p), lossesWith(p.Option)
		named := slices.Contains(owners, o.Loss)
		switch {
		case named && l.Name != o.Loss:
			// The named loss shares the option with this one, and has its own range.
		case !p.Allows(o.parameter(p)):
			return fmt.Errorf("%v is %v; give %s", field, o.parameter(p), p.Advice)
		case !named && len(owners) == 1:
			return fmt.Errorf("%v belongs to the %s loss; add %s, or leave it out", field, l.Name, lossField.Set(l.Name))
		case !named:
			return fmt.Errorf("%v belongs to the %s losses; name one with %v, or leave it out", field, strings.Join(owners, " and "), lossField)
		}
	}
	return nil
}

// lossesWith names the losses whose parameter is set by a field of Options.
func lossesWith(field string) (names []string) {
	for _, l := range loss.All() {
		if l.Parameter != nil && l.Parameter.Option == field {
			names = append(names, l.Name)
		}
	}
	return names
}
