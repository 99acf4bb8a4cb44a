package job

import (
	"context"

	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/spmd/internal/score"
	"github.com/ringopt/ringopt/spmd/internal/score/review"
)

// EvaluateInDetail is [EvaluateWith] with figures for each class, the confusion matrix, calibration,
// actual against expected in groups, and the data for plots.
func EvaluateInDetail(ctx context.Context, file *model.File, options EvaluateOptions) (*Evaluation, error) {
	return score.EvaluateInDetail(ctx, file, options)
}

// EvaluateOptions describe a run of [EvaluateInDetail]. Only Data is required.
//
// [score.EvaluateOptions] documents the fields:
//
//	go doc github.com/ringopt/ringopt/spmd/internal/score.EvaluateOptions
type EvaluateOptions = score.EvaluateOptions

// An Evaluation has Metrics, Details, Plots and Notes. Its JSON is what "ringopt eval --json" prints.
//
// [score.Evaluation] documents the fields:
//
//	go doc github.com/ringopt/ringopt/spmd/internal/score.Evaluation
type Evaluation = score.Evaluation

// A Group compares what happened in some rows of an [Evaluation] with what the model expected.
//
// [review.Group] documents the fields:
//
//	go doc github.com/ringopt/ringopt/spmd/internal/score/review.Group
type Group = review.Group

// An Effect shows what a term adds to the margins.
//
// [score.Effect] documents the fields:
//
//	go doc github.com/ringopt/ringopt/spmd/internal/score.Effect
type Effect = score.Effect

// An OptionError says that an option of a prediction or an evaluation is wrong, or does not suit the model.
type OptionError = score.OptionError
