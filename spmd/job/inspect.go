package job

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/internal/room"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/internal/load"
)

// An Inspection tells how data is read. Its JSON is what "ringopt inspect --json" prints.
type Inspection struct {
	// Format is that of the first file, and Detected says all that was found in it.
	Format   string `json:"format"`
	Detected string `json:"detected"`
	Files    int    `json:"files"`
	// Rows leaves out those without a label. For a table, Features counts those
	// that the columns give, and Nonzeros is an estimate.
	Rows     int64             `json:"rows"`
	Features int64             `json:"features"`
	Nonzeros int64             `json:"nonzeros"`
	Columns  []dataset.Finding `json:"columns,omitempty"`
	// Label is nil if it is not known which column that is.
	Label *Distribution `json:"label"`
	// MemoryBytes is about what training needs, over all ranks, unless it streams.
	MemoryBytes int64    `json:"memory_bytes"`
	Notes       []string `json:"notes,omitempty"`
	// Faults are what is wrong with the values, for which train would refuse them.
	Faults []string `json:"faults,omitempty"`
}

// A Distribution describes the labels.
type Distribution struct {
	Column string `json:"column,omitempty"`
	// Loss is the one that train would choose, if any.
	Loss string `json:"loss,omitempty"`
	// Counts has the rows of each label, unless there are over a hundred.
	Counts map[string]int64 `json:"counts,omitempty"`
	// These are set if all labels are numbers.
	Min  *float64 `json:"min,omitempty"`
	Mean *float64 `json:"mean,omitempty"`
	Max  *float64 `json:"max,omitempty"`
}

// alone gives body the files, as the only rank of a team.
func alone(ctx context.Context, data []string, options dataset.Options, body func(context.Context, *collective.Comm, *load.Plan) error) (err error) {
	if err := cmp.Or(options.Syntax.Check(), options.Columns.Check()); err != nil {
		return err
	}
	failure := memory.Run(ctx, 1, func(ctx context.Context, comm *collective.Comm) error {
		var plan *load.Plan
		if plan, err = load.NewPlan(ctx, comm, data, 0); err == nil {
			err = plan.Open(ctx, comm, options)
		}
		if err == nil && plan.Input.First() == nil {
			err = noRows(data)
		} else if err == nil {
			err = body(ctx, comm, plan)
		}
		return nil
	})
	return cmp.Or(err, failure)
}

// Inspect reads data once, as Train would, and keeps none of it.
func Inspect(ctx context.Context, data []string, options dataset.Options) (*Inspection, error) {
	found := &Inspection{}
	err := alone(ctx, data, options, func(ctx context.Context, comm *collective.Comm, plan *load.Plan) (err error) {
		in, labels := plan.Input, &labelTally{}
		found.Format, found.Detected, found.Files = in.First().Format, in.First().Describe(), len(in.Sources)
		var seen *load.Table
		if in.IsTable() {
			seen, err = found.table(ctx, comm, plan, options.Threads, labels)
		} else {
			seen, err = found.rows(ctx, in, labels)
		}
		switch {
		case err != nil:
			return err
		case found.Rows == 0:
			return noLabelledRows(data, labels.skipped)
		case in.Schema != nil && in.Schema.NoLabel != nil:
			found.Notes = append(found.Notes, in.Schema.NoLabel.Error())
			return nil
		}
		if found.Label = labels.distribution(seen.Labels); in.Schema != nil {
			found.Label.Column = in.Schema.Label
		}
		if task, err := chooseTask(seen, "", ""); err == nil {
			found.Label.Loss = task.loss.Name
		} else {
			found.Notes = append(found.Notes, err.Error())
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	// The solver keeps a history of vectors, and the program needs some itself.
	const featureBytes, programBytes = 300, 24 << 20
	found.MemoryBytes += found.Features*featureBytes + programBytes
	if limit, kind := room.Limit(1); found.MemoryBytes > limit {
		found.Notes = append(found.Notes, fmt.Sprintf("warning: the data will not fit on this machine, where %s is %s; use more machines, or a streaming solver such as --solver mp-dane", kind, room.Format(limit)))
	}
	return found, nil
}

func (found *Inspection) table(ctx context.Context, comm *collective.Comm, plan *load.Plan, threads int, labels *labelTally) (*load.Table, error) {
	fit, seen, err := plan.Survey(ctx, comm, threads, false, labels.add)
	if err != nil {
		return nil, err
	}
	found.Rows, found.Features, found.Nonzeros, labels.skipped = seen.Rows, fit.Features, fit.Entries, seen.Skipped()
	found.Columns, found.Notes = fit.Findings, fit.Notes
	for _, fault := range fit.Faults {
		found.Faults = append(found.Faults, fault.Error())
	}
	found.MemoryBytes = max(load.Footprint(found.Rows, found.Features, found.Nonzeros, 8), load.Footprint(found.Rows, 1, 0, 0)+8*fit.Cells)
	return seen, nil
}

func (found *Inspection) rows(ctx context.Context, in *dataset.Input, labels *labelTally) (*load.Table, error) {
	const near = 1 << 26
	var small []bool
	large, values, seen := map[uint64]bool{}, map[float64]bool{}, &load.Table{}
	var entries int64
	err := dataset.ScanInput(ctx, in, func(*dataset.Block, *struct{}) error { return nil }, func(b *dataset.Block, _ *struct{}) error {
		labels.add(b)
		for _, s := range b.Labels {
			if seen.Labels.Admits(s.Label) {
				file, line := in.Position()
				s.Line += line
				seen.Labels, seen.LabelFiles = append(seen.Labels, s), append(seen.LabelFiles, file)
			}
		}
		found.Rows, entries = found.Rows+int64(b.Len()), entries+int64(len(b.Indices))
		for k, index := range b.Indices {
			if value := b.Values[k]; value != 0 {
				if found.Nonzeros++; value != 1 && len(values) < 256 {
					values[value] = true
				}
			}
			if index >= near {
				large[index] = true
				continue
			} else if index >= uint64(len(small)) {
				small = append(small, make([]bool, int(index)+1-len(small))...)
			}
			if !small[index] {
				small[index] = true
				found.Features++
			}
		}
		return nil
	})
	valueBytes := int64(min(len(values), 1))
	if found.Features += int64(len(large)); len(values) >= 256 {
		valueBytes = 8
	}
	found.MemoryBytes = load.Footprint(found.Rows, found.Features, entries, valueBytes)
	return seen, err
}

// A labelTally counts labels, from any number of goroutines.
type labelTally struct {
	mu sync.Mutex
	labelCounts
	skipped int64
}

type labelCounts struct {
	numbers       map[float64]int64
	words         map[string]int64
	rows, amounts int64
	min, max, sum float64
}

const countedLabels = 100

// add starts again if the block is nil.
func (t *labelTally) add(b *dataset.Block) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if b == nil || t.numbers == nil {
		t.labelCounts = labelCounts{numbers: map[float64]int64{}, words: map[string]int64{}, min: math.Inf(1), max: math.Inf(-1)}
	}
	for i := 0; b != nil && i < b.Len(); i++ {
		label, room := b.Label(i), len(t.numbers)+len(t.words) <= countedLabels
		if t.rows++; label.IsNumber() {
			if t.amounts, t.min, t.max, t.sum = t.amounts+1, min(t.min, label.Number), max(t.max, label.Number), t.sum+label.Number; room {
				t.numbers[label.Number]++
			}
		} else if room {
			t.words[cmp.Or(label.Text, "(none)")]++
		}
	}
}

func (t *labelTally) distribution(spelled dataset.LabelSet) *Distribution {
	d := &Distribution{}
	if t.amounts == t.rows {
		d.Min, d.Mean, d.Max = &t.min, known(t.sum/float64(t.rows)), &t.max
	}
	if len(t.numbers)+len(t.words) > countedLabels {
		return d
	}
	d.Counts = maps.Clone(t.words)
	for number, rows := range t.numbers {
		label := dataset.Label{Number: number}
		if k := slices.IndexFunc(spelled, func(s dataset.Sighting) bool { return s.Is(label) }); k >= 0 {
			label = spelled[k].Label
		}
		d.Counts[label.String()] = rows
	}
	return d
}
