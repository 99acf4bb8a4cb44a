// Package convert writes data as a binary cache or as LIBSVM text.
package convert

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/atomicfile"
	"github.com/ringopt/ringopt/internal/labelflag"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/internal/storage"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/spmd/internal/input"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

// Options describe a run of [Convert].
type Options struct {
	// Data holds patterns, as dataset.Find takes them.
	Data []string
	// The embedded options say how the data is read.
	dataset.Options
	// Output is the file to write, whole or not at all. By default it is a binary cache.
	Output string
	// Compress packs the cache's blocks with zstd.
	Compress bool
	// LIBSVM writes LIBSVM text instead of a cache. A table's features are then numbered from 1.
	LIBSVM bool
	// Model, if set, numbers a table's features as this model does. Files that have no labels
	// then get the label 0.
	Model *model.Model
	// Names, if set, is a file in which to list each index with the name of its feature.
	Names string
}

// Convert writes data in another format. Its memory does not grow with the rows, but only with
// a table's categories. It returns the number of rows, and notes for the user.
func Convert(ctx context.Context, options Options) (rows int64, notes []string, err error) {
	result, err := convert(ctx, options)
	// With a model, data without labels may be rows to predict. They are read again as such.
	if result.mayLackLabels && options.Model != nil && !options.Unlabelled && canReread(options.Data) {
		options.Unlabelled = true
		result, err = convert(ctx, options)
	}
	return result.rows, result.notes, err
}

func canReread(data []string) bool {
	files, err := dataset.Find(data)
	return err == nil && !slices.ContainsFunc(files, func(f dataset.File) bool { return !f.Rereadable() })
}

// A result is what one attempt at a conversion came to.
type result struct {
	rows  int64
	notes []string
	// mayLackLabels tells that the attempt failed as one without labels would: the data did not
	// open, or it had no labelled row.
	mayLackLabels bool
}

func convert(ctx context.Context, options Options) (r result, err error) {
	var labels labelWriter
	if options.Model != nil {
		options.Encoder, labels, r.notes, err = followModel(options)
		if err != nil {
			return r, err
		}
	}
	r.mayLackLabels = true // until the data is open
	err = input.OpenAlone(ctx, options.Data, options.Options, func(ctx context.Context, comm *collective.Comm, plan *load.Plan) error {
		r.mayLackLabels = false
		in := plan.Input
		if err := check(options, plan); err != nil {
			return err
		}
		// A table has a schema unless a model's encoder reads it.
		if in.Schema != nil {
			labels, r.notes, err = survey(ctx, comm, plan, options)
			if err != nil {
				return err
			}
		}
		var warnings []string
		r.rows, warnings, err = write(ctx, in, labels, options)
		r.notes = slices.Concat(r.notes, in.Warnings(), warnings)
		switch {
		case errors.Is(err, errNoRows):
			r.mayLackLabels = true
			return input.NoRows(strings.Join(storage.ConcealAll(options.Data), ", "), in.Remarks.Skipped)
		case err == nil && options.Model != nil:
			r.notes = append(r.notes, in.Notes()...)
		}
		return err
	})
	return r, err
}

// followModel returns the encoder and the labels of the options' model.
func followModel(options Options) (_ *dataset.Encoder, labels labelWriter, notes []string, _ error) {
	t, err := task.OfModel(options.Model)
	if err != nil {
		return nil, labels, nil, err
	}
	scorer, err := options.Model.Scorer()
	if err != nil {
		return nil, labels, nil, err
	}
	encoder := scorer.Encoder()
	if encoder == nil || !options.LIBSVM {
		return nil, labels, nil, errors.New("a model serves to write a table as LIBSVM text, and must be a table's; leave it out")
	}
	if options.Unlabelled {
		labels = labelWriter{allZero: true}
		notes = []string{fmt.Sprintf("the labels in column %q are lacking, so every row is written with the label 0", encoder.Label())}
	} else {
		labels, notes = numberClasses(t.Classes)
	}
	if encoder.Offset() != "" {
		notes = append(notes, fmt.Sprintf(
			"the offsets in column %q are left out, since LIBSVM text has no place for them; add them to the margins", encoder.Offset()))
	}
	return encoder, labels, notes, nil
}

// check refuses, before any row is read, outputs that cannot be written and options that do not suit the data.
func check(options Options, plan *load.Plan) error {
	if err := settings.CheckOutputs(plan.Files(), options.Output, options.Names); err != nil {
		return err
	}
	in := plan.Input
	switch {
	case options.Names != "" && !(options.LIBSVM && in.IsTable()):
		return fmt.Errorf("only a table that is written as LIBSVM text has features to name; leave out %v", option.Field("ConvertOptions.Names"))
	case !options.LIBSVM || in.Schema == nil:
		return nil
	case in.Schema.Weight != "" || in.Schema.Offset != "":
		return fmt.Errorf("LIBSVM text has no place for a weight or an offset; name their columns in %v, or write a .ring cache",
			option.Field("Columns.Ignore"))
	case in.Schema.NoLabel != nil:
		return fmt.Errorf("%v: %w", in.First().File, in.Schema.NoLabel)
	}
	return nil
}

// survey reads a table once, to settle the types of its columns. For LIBSVM text it also makes
// the encoder, and numbers the classes.
func survey(ctx context.Context, comm *collective.Comm, plan *load.Plan, options Options) (labels labelWriter, notes []string, _ error) {
	if !options.LIBSVM {
		plan.Input.Schema.Defer()
	}
	columns, seen, err := plan.Survey(ctx, comm, options.Threads, false, func(*dataset.Block) {})
	switch {
	case err != nil:
		return labels, nil, err
	case len(columns.Faults) > 0:
		return labels, nil, columns.Faults[0]
	case !options.LIBSVM:
		return labels, nil, nil
	}
	classes := task.Labels(seen)
	word := slices.IndexFunc(classes, task.IsWord)
	if word >= 0 && len(classes) > dataset.MaxLabels {
		return labels, nil, dataset.LineError(seen.LabelFiles[word], seen.Labels[word].Line, fmt.Sprintf(
			"the label %q is not a number, and there are more classes than the limit of %d; correct it, or use %s",
			classes[word], dataset.MaxLabels, settings.LabelMapUsage()))
	}
	slices.SortFunc(classes, func(a, b dataset.Label) int { return strings.Compare(a.Text, b.Text) })
	labels, notes = numberClasses(classes)
	return labels, slices.Concat(columns.Notes, notes), plan.Input.Encode(columns, false, false)
}

var errNoRows = errors.New("there are no rows")

// write makes the output files. If there are no rows it makes none, and returns errNoRows.
func write(ctx context.Context, in *dataset.Input, labels labelWriter, options Options) (rows int64, warnings []string, err error) {
	err = atomicfile.Write(options.Output, func(w io.Writer) (err error) {
		if options.LIBSVM {
			rows, err = writeLIBSVM(ctx, w, in, labels)
		} else {
			rows, err = in.WriteCache(ctx, w, options.Compress)
		}
		if err == nil {
			warnings, err = checkLabelMap(in, options)
		}
		switch {
		case err != nil:
			return err
		case rows == 0:
			return errNoRows
		case options.Names != "":
			return atomicfile.Write(options.Names, func(w io.Writer) error { return writeNames(w, in.Encoder()) })
		}
		return nil
	})
	return rows, warnings, err
}

// checkLabelMap warns of the pairs that met no label. A cache may leave the label to a later
// run, and then no label has been read.
func checkLabelMap(in *dataset.Input, options Options) (warnings []string, _ error) {
	if options.Unlabelled || in.Schema != nil && in.Schema.Label == "" {
		return nil, nil
	}
	return labelflag.CheckUse(options.LabelMap, in.MappedLabels())
}
