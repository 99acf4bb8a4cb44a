// Package inspect reads data once, as training would, and tells what it found. It keeps no rows.
package inspect

import (
	"context"
	"strings"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/labelflag"
	"github.com/ringopt/ringopt/internal/storage"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/internal/input"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

// An Inspection tells how data is read. Its JSON is what "ringopt inspect --json" prints.
type Inspection struct {
	// Format is that of the first file, and Detected says all that was detected about that file.
	Format   string `json:"format"`
	Detected string `json:"detected"`
	Files    int    `json:"files"`
	// Rows leaves out the rows without a label. For a table, Features counts the features
	// that its columns give, and Nonzeros is an estimate.
	Rows     int64 `json:"rows"`
	Features int64 `json:"features"`
	Nonzeros int64 `json:"nonzeros"`
	// Columns describes each column of a table.
	Columns []dataset.Finding `json:"columns,omitempty"`
	// Label is nil if it is not known which column holds the labels.
	Label *Distribution `json:"label"`
	// MemoryBytes is about what training needs on one rank with the default solver.
	MemoryBytes int64    `json:"memory_bytes"`
	Notes       []string `json:"notes,omitempty"`
	// Faults are the errors in the values for which training would refuse the data.
	Faults []string `json:"faults,omitempty"`
}

// Inspect reads the files that some patterns name.
func Inspect(ctx context.Context, data []string, options dataset.Options) (found *Inspection, err error) {
	err = input.OpenAlone(ctx, data, options, func(ctx context.Context, comm *collective.Comm, plan *load.Plan) (err error) {
		found, err = inspectPlan(ctx, comm, plan, strings.Join(storage.ConcealAll(data), ", "), options.Threads)
		if err != nil {
			return err
		}
		warnings, err := labelflag.CheckUse(options.LabelMap, plan.Input.MappedLabels())
		found.Notes = append(found.Notes, warnings...)
		return err
	})
	return found, err
}

func inspectPlan(ctx context.Context, comm *collective.Comm, plan *load.Plan, name string, threads int) (*Inspection, error) {
	in, labels := plan.Input, newLabelTally()
	var found *Inspection
	var seen *load.Table
	var shape dataShape
	var err error
	if in.IsTable() {
		found, seen, shape, err = surveyTable(ctx, comm, plan, threads, labels)
	} else {
		found, seen, shape, err = scanLIBSVM(ctx, in, labels)
	}
	if err != nil {
		return nil, err
	}
	found.Format = in.First().Format
	found.Detected = in.First().Describe()
	found.Files = len(in.Sources)

	var classes int
	switch {
	case found.Rows == 0 && in.IsTable():
		return nil, input.NoRows(name, seen.Skipped())
	case found.Rows == 0:
		return nil, input.NoRows(name, 0)
	case in.Schema != nil && in.Schema.NoLabel != nil:
		found.Notes = append(found.Notes, in.Schema.NoLabel.Error())
	default:
		found.Label = labels.distribution(seen.Labels)
		if in.Schema != nil {
			found.Label.Column = in.Schema.Label
		}
		t, err := task.Choose(seen, nil, "")
		if err != nil {
			found.Notes = append(found.Notes, err.Error())
		} else {
			found.Label.Loss = t.Loss.Name
		}
		mayBeClasses := err != nil || t.Loss.Multiclass
		if err == nil && !t.Loss.Classifies {
			doubts := labels.amountNotes()
			found.Notes = append(found.Notes, doubts...)
			mayBeClasses = mayBeClasses || len(doubts) > 0
		}
		if mayBeClasses && !labels.tooMany() {
			classes = len(labels.byNumber) + len(labels.byWord)
		}
	}

	found.estimateMemory(shape, classes, threads)
	if classes == 0 {
		found.noteMemoryAsClasses(shape, labels.consecutive(), threads)
	}
	return found, nil
}

// surveyTable returns the counts and the columns of a table, and the labels that it has first.
func surveyTable(ctx context.Context, comm *collective.Comm, plan *load.Plan, threads int, labels *labelTally) (
	*Inspection, *load.Table, dataShape, error) {
	columns, seen, err := plan.Survey(ctx, comm, threads, false, labels.add)
	if err != nil {
		return nil, nil, dataShape{}, err
	}
	shape := dataShape{
		matrixBytes: load.MatrixBytes(seen.Rows, columns.Features, columns.Entries, 8),
		stored:      columns.Entries,
		cells:       columns.Cells,
	}
	found := &Inspection{
		Rows:     seen.Rows,
		Features: columns.Features,
		Nonzeros: columns.Entries,
		Columns:  columns.Findings,
		Notes:    columns.Notes,
	}
	for _, fault := range columns.Faults {
		found.Faults = append(found.Faults, fault.Error())
	}
	return found, seen, shape, nil
}

// scanLIBSVM is surveyTable for LIBSVM rows.
func scanLIBSVM(ctx context.Context, in *dataset.Input, labels *labelTally) (*Inspection, *load.Table, dataShape, error) {
	seen, entries := &load.Table{}, newEntryTally()
	parseOnly := func(*dataset.Block, *struct{}) error { return nil }
	err := dataset.ScanInput(ctx, in, parseOnly, func(b *dataset.Block, _ *struct{}) error {
		seen.Rows += int64(b.Len())
		labels.add(b)
		entries.add(b)
		for _, sighting := range b.Labels {
			if seen.Labels.Admits(sighting.Label) {
				file, linesBefore := in.Position()
				sighting.Line += linesBefore
				seen.Labels = append(seen.Labels, sighting)
				seen.LabelFiles = append(seen.LabelFiles, file)
			}
		}
		return entries.checkMemory()
	})
	shape := dataShape{
		matrixBytes: load.MatrixBytes(seen.Rows, entries.features, entries.stored, entries.valueBytes()),
		stored:      entries.stored,
		singles:     entries.singles,
	}
	return &Inspection{Rows: seen.Rows, Features: entries.features, Nonzeros: entries.nonzeros}, seen, shape, err
}
