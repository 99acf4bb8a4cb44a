package outcome

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/atomicfile"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/io/trace"
	"github.com/ringopt/ringopt/spmd/internal/input"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/summary"
	"github.com/ringopt/ringopt/spmd/internal/weights"
)

// Saved is a finished model. On all ranks but 0, it has only a count of weights.
type Saved struct {
	// Model is nil if the job skips it.
	Model *model.Model
	// NonzeroWeights is this rank's part of their number, which is the sum over the ranks.
	NonzeroWeights int
	// Path is where the model was written. It is empty if the job has no Output.
	Path  string
	Notes []string
}

// Save has rank 0 make the model, and write it and the trace where the job asks for them.
// All ranks call it.
//
// After bad input it saves the weights so far, and then fails on every rank.
func (o *Outcome) Save(ctx context.Context, comm *collective.Comm, job *settings.Job, source *input.Source) (saved Saved, err error) {
	switch {
	case !job.Streams():
		saved, err = o.saveInSlices(ctx, comm, job, source)
	case comm.Rank() == 0:
		saved, err = o.saveWhole(job, source)
	}
	if err == nil && comm.Rank() == 0 {
		err = o.writeTrace(job, saved.Path)
	}
	if err != nil && o.BadInput != nil {
		err = errors.Join(o.BadInput, err)
	}
	if err != nil {
		return Saved{}, err
	}
	if o.BadInput != nil {
		// No rank may fail the job before rank 0 has written.
		paths, err := load.Share(ctx, comm, saved.Path)
		if err != nil {
			return Saved{}, err
		}
		return Saved{}, fmt.Errorf("%w; the weights from the %d rows before that are in %s", o.BadInput, o.RowsLearned, paths[0])
	}
	return saved, nil
}

// saveInSlices saves the fit of a solver that keeps its rows. Rank 0 holds the whole model only if the caller wants it.
func (o *Outcome) saveInSlices(ctx context.Context, comm *collective.Comm, job *settings.Job, source *input.Source) (Saved, error) {
	var saved Saved
	if o.Weights.Spread || comm.Rank() == 0 {
		saved.NonzeroWeights = countNonzeros(o.Weights.Values)
	}
	err := o.Weights.WithModel(ctx, comm, source.Encoder(), o.prunes(job), func(m *model.Model, lists model.Slices) error {
		o.describe(m, source)
		saved.Notes = formatNotes(job, lists.Features*m.Outputs())
		encode := m.EncodeSlices
		if job.ModelFormat == settings.BinaryModel {
			encode = m.EncodeBinarySlices
		}
		err := o.write(&saved, job, func(w io.Writer) error { return encode(w, lists) })
		if err != nil || job.SkipModel {
			return err
		}
		saved.Model = m
		return weights.Complete(m, lists)
	})
	return saved, err
}

// saveWhole saves the fit of a stream, on rank 0.
func (o *Outcome) saveWhole(job *settings.Job, source *input.Source) (Saved, error) {
	m, notes, err := o.Weights.Model(source.Encoder(), o.prunes(job))
	if err != nil {
		return Saved{}, err
	}
	if job.KeepCurvature {
		weights.DropZeros(m, o.Weights.Outputs)
	}
	o.describe(m, source)
	saved := Saved{NonzeroWeights: countNonzeros(m.Weights), Notes: append(notes, formatNotes(job, len(m.Weights))...)}
	if !job.SkipModel {
		saved.Model = m
	}
	encode := m.Encode
	if job.ModelFormat == settings.BinaryModel {
		encode = m.EncodeBinary
	}
	err = o.write(&saved, job, encode)
	return saved, err
}

// prunes reports whether the encoding leaves out the categories without a weight. A curvature needs them all.
func (o *Outcome) prunes(job *settings.Job) bool {
	return (o.L1 > 0 || o.GroupL1 > 0) && !job.KeepCurvature
}

// formatNotes suggests the binary format for a large model, unless the user has chosen a format.
func formatNotes(job *settings.Job, weightCount int) []string {
	const manyWeights = 1_000_000
	if job.ModelFormat != "" || job.Output == "" || weightCount <= manyWeights {
		return nil
	}
	binary := option.Field("Options.ModelFormat").Set(settings.BinaryModel)
	return []string{fmt.Sprintf("the model has %d weights; %s writes a smaller file, which predict opens at once", weightCount, binary)}
}

func countNonzeros(weights []float64) int { return len(weights) - kernel.Count(weights, 0) }

// describe adds to a model all that its weights do not tell.
func (o *Outcome) describe(m *model.Model, source *input.Source) {
	if source.MatrixColumns() > 0 {
		// The matrix's first and last columns count even if they are all zeros.
		m.Input.LowestIndex, m.Input.HighestIndex = 1, uint64(source.MatrixColumns())
	}
	m.Loss = o.Task.Loss.Name
	m.Classes = o.Task.ClassNames()
	m.StdErrors = o.StdErrors
	m.Curvature = o.Curvature
	m.Training = model.Training{
		Solver:    o.Solver,
		Status:    string(o.Status),
		L2:        o.L2,
		L1:        o.L1,
		GroupL1:   o.GroupL1,
		Rows:      o.EarlierRows + o.Rows,
		Objective: o.Objective,
		Gap:       o.Gap,
		Width:     o.Task.Loss.Width,
	}
}

// write stores the model, and notes where. If it has to go to another place, that is an error for a complete
// model, which the user's next step will look for. A partial one only changes its Path.
func (o *Outcome) write(s *Saved, job *settings.Job, encode func(io.Writer) error) error {
	if job.OnModel != nil {
		return job.OnModel(encode)
	}
	complete := summary.IsComplete(o.Status)
	s.Path = job.Output
	if !complete {
		s.Path = job.PartialOutput()
	}
	if s.Path == "" {
		return nil
	}
	err := atomicfile.WriteModel(s.Path, encode)
	rescue, rescued := errors.AsType[*atomicfile.RescueError](err)
	if !rescued || complete {
		return err
	}
	s.Path = rescue.Path
	s.Notes = append(s.Notes, "warning: "+err.Error())
	return nil
}

func (o *Outcome) writeTrace(job *settings.Job, modelPath string) error {
	if job.Trace == "" {
		return nil
	}
	err := trace.Save(job.Trace, o.Trace)
	if err != nil && modelPath != "" {
		err = fmt.Errorf("%w. The model is saved in %s", err, modelPath)
	}
	return err
}
