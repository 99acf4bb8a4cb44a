package score

import (
	"fmt"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/io/model"
)

// An OptionError says that an option is wrong, or does not suit the model.
type OptionError struct{ error }

func optionErrorf(format string, args ...any) error { return OptionError{fmt.Errorf(format, args...)} }

// checkThreshold accepts nil, and a probability for a model of two classes.
func (s *scorer) checkThreshold(threshold *float64, field option.Field) error {
	classes := len(s.task.Classes)
	switch {
	case threshold == nil:
		return nil
	case !(*threshold >= 0 && *threshold <= 1):
		return optionErrorf("%v is %v; give a probability from 0 to 1", field, *threshold)
	case classes == 0:
		return optionErrorf("%v chooses between two classes, and the model predicts amounts; leave it out", field)
	case classes > 2:
		return optionErrorf("%v chooses between two classes, and the model has %d; leave it out", field, classes)
	case !s.HasProbabilities():
		return optionErrorf("%v is a probability, and the %s loss gives none; leave it out, or train with %s",
			field, s.task.Loss.Name, option.Field("Options.Loss").Set("logistic"))
	}
	return nil
}

// classOf is [model.Class] with a threshold, which may be nil. A probability that reaches it predicts the positive class.
func classOf(margins []float64, threshold *float64) int {
	switch {
	case threshold == nil:
		return model.Class(margins)
	case model.Probability(margins[0]) >= *threshold:
		return 1
	}
	return 0
}
