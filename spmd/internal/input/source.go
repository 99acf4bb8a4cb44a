// Package input finds a job's data and loads it: it turns the settings into a [Source],
// and for a solver that keeps its rows, the source into [Data].
package input

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/settings"
)

const (
	labelField option.Field = "Columns.Label"
	lossField  option.Field = "Options.Loss"
)

// A Source is where a job's rows come from. The methods that describe the training data
// need its plan to be open.
type Source struct {
	Training *load.Plan
	// Validation has no files unless the job has Validate.
	Validation *load.Plan

	job     *settings.Job
	columns int       // of Rows.Matrix
	renames []*rename // nil unless the rows are in memory
	keyName string    // of the column that makes the folds, if one does
	// reopensValidation tells that a sample has read the validation files, among which is a pipe.
	reopensValidation bool
}

// Find looks for the job's files, and divides them among the ranks. All ranks call it.
func Find(ctx context.Context, comm *collective.Comm, job *settings.Job) (*Source, error) {
	newPlan := load.NewPlan
	if job.ShardLocal {
		newPlan = load.NewLocalPlan
	}
	source := &Source{job: job}
	var err error
	if job.Rows != nil {
		source.columns, err = agreeOnColumns(ctx, comm, job)
		if err != nil {
			return nil, err
		}
		source.renames = newRenames(job.LabelMap)
		source.Training, err = load.NewGivenPlan(ctx, comm, givenRows(job, source.renames), job.Seed)
	} else {
		source.Training, err = newPlan(ctx, comm, job.Data, job.Seed)
	}
	if err != nil {
		return nil, err
	}
	source.Validation, err = newPlan(ctx, comm, job.Validate, job.Seed)
	return source, err
}

// Files lists the training and validation files of all ranks.
func (s *Source) Files() []dataset.File {
	return slices.Concat(s.Training.Files(), s.Validation.Files())
}

// Encoder returns what turns a table's columns into features. It is nil for LIBSVM rows.
func (s *Source) Encoder() *dataset.Encoder { return s.Training.Input.Encoder() }

// MatrixColumns returns the width of the matrix that holds the rows, or 0 if they are not a matrix.
func (s *Source) MatrixColumns() int {
	first := s.Training.Input.First()
	if first == nil {
		return s.columns
	}
	return max(s.columns, first.MatrixColumns)
}

// Check refuses, before the rows are read, data that cannot be trained on.
// initial is the model to start from, or nil.
func (s *Source) Check(initial *model.Model) error {
	in := s.Training.Input
	switch {
	case in.First() == nil:
		return NoRows(s.job.DataName(), 0)
	case in.Schema != nil && in.Schema.NoLabel != nil:
		return fmt.Errorf("%v: %w", in.First().File, in.Schema.NoLabel)
	case initial != nil && (initial.Encoding != nil) != in.IsTable():
		return fmt.Errorf("of %s and the data, one is of a table and one of LIBSVM rows, so no feature has the same name in both; leave out %v",
			s.job.Init, option.Field("Options.Init"))
	}
	return nil
}

// NoRows is the error for data without a usable row. unlabelled counts the rows that were
// skipped for having no label.
func NoRows(name string, unlabelled int64) error {
	if unlabelled > 0 {
		return fmt.Errorf("%s: no row has a label; check that %v names the right column, and that the data is complete", name, labelField)
	}
	return fmt.Errorf("%s: there are no rows; check that this is the right data, and that it is complete", name)
}

// ReadValidation reads the validation files with the training data's encoder. It returns
// nil if the job has none. All ranks call it.
func (s *Source) ReadValidation(ctx context.Context, comm *collective.Comm) (*load.Table, error) {
	if len(s.job.Validate) == 0 {
		return nil, nil
	}
	options := s.job.ReadOptions()
	options.Columns = dataset.Columns{}
	options.Encoder = s.Encoder()
	if s.reopensValidation {
		if err := s.Validation.Reopen(options); err != nil {
			return nil, err
		}
	}
	if err := s.Validation.Open(ctx, comm, options); err != nil {
		return nil, err
	}
	in := s.Validation.Input
	if in.IsTable() && options.Encoder == nil {
		return nil, fmt.Errorf("%v is a table, and the training data is LIBSVM rows; give %v those too",
			in.First().File, option.Field("Options.Validate"))
	}
	in.ReadTrainedWeights()
	return readTable(ctx, comm, s.Validation, strings.Join(s.job.Validate, ", "), options)
}

// readTable reads an open plan, and refuses data without rows.
func readTable(ctx context.Context, comm *collective.Comm, plan *load.Plan, name string, options dataset.Options) (*load.Table, error) {
	table, err := plan.Read(ctx, comm, options)
	if err == nil && table.Rows == 0 {
		return nil, NoRows(name, table.Skipped())
	}
	return table, err
}

// LabelColumn names the column that holds the labels. It is empty for LIBSVM rows.
func (s *Source) LabelColumn() string {
	schema := s.Training.Input.Schema
	if schema == nil {
		return ""
	}
	return schema.Label
}

// HasWeights reports whether the data gives its rows weights. Class weights do not count.
func (s *Source) HasWeights() bool {
	rows := s.job.Rows
	return s.Training.Input.HasWeights() || rows != nil && rows.Weights != nil
}

// HasOffsets reports whether the data gives its rows offsets.
func (s *Source) HasOffsets() bool {
	schema, rows := s.Training.Input.Schema, s.job.Rows
	return schema != nil && schema.Offset != "" || rows != nil && rows.Offsets != nil
}

// CheckOffsets refuses offsets or an exposure that mean nothing to a loss.
func (s *Source) CheckOffsets(l loss.Loss) error {
	schema := s.Training.Input.Schema
	hasExposure := schema != nil && schema.Exposure != ""
	const exposure, offset option.Field = "Columns.Exposure", "Columns.Offset"
	switch {
	case l.Multiclass && s.HasOffsets():
		field := offset
		if s.job.Rows != nil {
			field = "Rows.Offsets"
		} else if hasExposure {
			field = exposure
		}
		return fmt.Errorf("an offset moves all classes' margins alike, which means nothing to the %s loss; leave out %v", l.Name, field)
	case hasExposure && l.Link == loss.Identity && l.Quantile == 0:
		return fmt.Errorf("%v adds a logarithm to the margin, and the margin of the %s loss is no logarithm; "+
			"give %s for counts or %s for two classes, or add the column itself with %v",
			exposure, l.Name, lossField.Set(loss.Poisson().Name), lossField.Set(loss.Logistic().Name), offset)
	}
	return nil
}

// exposureNotes warns of an exposure with the quantile loss. Unlike a mean, the quantile of a
// logarithm is the logarithm of the quantile, so that is right for labels that are logarithms.
func (s *Source) exposureNotes(l loss.Loss) []string {
	schema := s.Training.Input.Schema
	if schema == nil || schema.Exposure == "" || l.Quantile == 0 {
		return nil
	}
	return []string{fmt.Sprintf("warning: %v adds a logarithm to the predicted quantile, which suits only labels that are logarithms; "+
		"otherwise divide the labels by the exposure, and give it as %v", option.Field("Columns.Exposure"), option.Field("Columns.Weight"))}
}

// WeightsOrigin says, for a message, where the rows' weights came from and what to check.
func (s *Source) WeightsOrigin() string {
	schema := s.Training.Input.Schema
	if schema == nil {
		return option.Either("Rows.Weights", "the rows' weights") + "; check those"
	}
	return fmt.Sprintf("column %q; check %v", schema.Weight, option.Field("Columns.Weight"))
}

// explainLabel adds to an error about the labels which column they came from, unless the user chose it.
func (s *Source) explainLabel(err error) error {
	schema := s.Training.Input.Schema
	switch {
	case schema == nil || s.job.Columns.Label != "":
		return err
	case schema.Guessed:
		return fmt.Errorf("%w (with no header, the first column was taken for the label; %v chooses another)", err, labelField)
	}
	return fmt.Errorf("%w (the label is the column %q; %v chooses another)", err, schema.Label, labelField)
}

// MergeRemarks adds to each rank's input what the other ranks noticed while they encoded
// a table, so that its notes cover all rows. All ranks call it.
func MergeRemarks(ctx context.Context, comm *collective.Comm, in *dataset.Input) error {
	if !in.IsTable() {
		return nil
	}
	var mine dataset.Remarks
	mine.Merge(&in.Remarks)
	all, err := load.Share(ctx, comm, &mine)
	for rank, theirs := range all {
		if rank != comm.Rank() {
			in.Remarks.Merge(theirs)
		}
	}
	return err
}
