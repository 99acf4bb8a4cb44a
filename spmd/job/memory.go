package job

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/internal/load"
)

// Rows are training data in memory. They give the model that a LIBSVM file of them
// would. A job copies them, and changes nothing.
type Rows struct {
	// Values has each row's numbers. Without Indices the rows have one length, and
	// their features have the indices 1, 2 and so on.
	Values [][]float64
	// Indices makes the rows sparse: it has the feature of each value, in any order.
	Indices [][]uint64
	// Labels has each row's class or amount. Words takes its place for classes
	// that are not numbers.
	Labels []float64
	Words  []string
	// Weights and Offsets are optional. The model does not hold the offsets: add a
	// row's to its margin.
	Weights, Offsets []float64
}

// Fit trains on rows in memory, on the cores of this process alone. For several
// ranks, call [Train] with [Options.Rows].
func Fit(ctx context.Context, rows Rows, options Options) (summary *Summary, err error) {
	options.Rows = &rows
	err = memory.Run(ctx, 1, func(ctx context.Context, comm *collective.Comm) (err error) {
		summary, err = Train(ctx, comm, options)
		return err
	})
	return summary, err
}

// rowsName stands for a file's in messages.
const rowsName = "Rows"

// checkRows refuses the options that need files.
func (o *Options) checkRows() error {
	r := o.Rows
	switch {
	case r == nil:
		return nil
	case len(o.Data) > 0:
		return errors.New("both Data and Rows are given; keep one")
	case o.streams():
		return fmt.Errorf("the solver %s streams files, and Rows are in memory; leave out Solver", o.Solver)
	case o.Checkpoint != "":
		return errors.New("a checkpoint needs files to resume from, and Rows are in memory; leave out Checkpoint")
	case o.Columns.Given() != "":
		return errors.New("the Rows have no named columns; leave out Columns")
	case r.Labels != nil && r.Words != nil:
		return errors.New("the Rows have both Labels and Words; keep one")
	}
	for _, list := range []struct {
		name   string
		length int
		given  bool
	}{
		{"Labels or Words", len(r.Labels) + len(r.Words), true}, {"Indices", len(r.Indices), r.Indices != nil},
		{"Weights", len(r.Weights), r.Weights != nil}, {"Offsets", len(r.Offsets), r.Offsets != nil},
	} {
		if list.given && list.length != len(r.Values) {
			return fmt.Errorf("the Rows have %d %s for %d rows of Values; give one for each", list.length, list.name, len(r.Values))
		}
	}
	return nil
}

// planRows takes the place of finding the files.
func (t *training) planRows() (*load.Plan, error) {
	r := t.Rows
	given := load.Given{Name: rowsName, Rows: len(r.Values), Weighted: r.Weights != nil, Offset: r.Offsets != nil}
	for _, row := range r.Values {
		given.Width += len(row)
	}
	given.Width /= max(given.Rows, 1)
	var renames [][2]dataset.Label
	for from, to := range t.LabelMap {
		renames = append(renames, [2]dataset.Label{dataset.ParseLabel(from), dataset.ParseLabel(to)})
	}
	given.Append = func(to *dataset.Block, i int) error {
		if err := cmp.Or(r.appendEntries(to, i), r.appendLabel(to, i, renames), r.appendAmounts(to, i)); err != nil {
			return fmt.Errorf("row %d, counting from 0, %w", i, err)
		}
		return nil
	}
	t.Data = []string{rowsName}
	return load.NewGivenPlan(t.ctx, t.comm, given, t.Seed)
}

func (r *Rows) appendEntries(to *dataset.Block, i int) error {
	values, start := r.Values[i], len(to.Indices)
	if k := slices.IndexFunc(values, func(x float64) bool { return math.IsNaN(x - x) }); k >= 0 {
		return fmt.Errorf("has %v in place %d; replace it with a finite number", values[k], k)
	}
	switch {
	case r.Indices == nil && len(values) != len(r.Values[0]):
		return fmt.Errorf("has %d values, and the first has %d; make them alike, or give Indices", len(values), len(r.Values[0]))
	case r.Indices == nil:
		// The first row keeps its zeros, so that every column is a feature.
		for k, x := range values {
			if x != 0 || i == 0 {
				to.Indices, to.Values = append(to.Indices, uint64(k+1)), append(to.Values, x)
			}
		}
	case len(r.Indices[i]) != len(values):
		return fmt.Errorf("has %d indices for %d values; give one for each", len(r.Indices[i]), len(values))
	default:
		to.Indices, to.Values = append(to.Indices, r.Indices[i]...), append(to.Values, values...)
		sorted := to.Indices[start:]
		if !slices.IsSorted(sorted) {
			slices.Sort(sorted)
			for k, index := range r.Indices[i] {
				place, _ := slices.BinarySearch(sorted, index)
				to.Values[start+place] = values[k]
			}
		}
		for k := 1; k < len(sorted); k++ {
			if sorted[k] == sorted[k-1] {
				return fmt.Errorf("has the index %d twice; keep one value, or their sum", sorted[k])
			}
		}
	}
	to.Starts = append(to.Starts, len(to.Indices))
	return nil
}

func (r *Rows) appendLabel(to *dataset.Block, i int, renames [][2]dataset.Label) error {
	var label dataset.Label
	if len(r.Words) > 0 {
		if label = dataset.ParseLabel(r.Words[i]); label.IsAbsent() {
			return errors.New("has an empty word for a label; give it one, or leave the row out")
		}
	} else if label.Number = r.Labels[i] + 0; math.IsNaN(label.Number - label.Number) {
		return fmt.Errorf("has the label %v; give it a finite one, or leave the row out", label.Number)
	}
	if k := slices.IndexFunc(renames, func(pair [2]dataset.Label) bool { return label.Is(pair[0]) }); k >= 0 {
		label = renames[k][1]
	}
	if to.Labels.Admits(label) {
		if label.Text == "" {
			label.Text = strconv.FormatFloat(label.Number, 'f', -1, 64)
		}
		to.Labels = append(to.Labels, dataset.Sighting{Label: label, Line: int64(to.Len())})
	}
	if !label.IsNumber() || len(to.Words) > 0 {
		if to.Words = append(to.Words, make([]string, to.Len()+1-len(to.Words))...); !label.IsNumber() {
			to.Words[to.Len()] = label.Text
		}
	}
	to.Numbers = append(to.Numbers, label.Number)
	return nil
}

func (r *Rows) appendAmounts(to *dataset.Block, i int) error {
	const limit = 1e80
	if r.Weights != nil {
		if to.Weights = append(to.Weights, r.Weights[i]); !(r.Weights[i] >= 0 && r.Weights[i] < limit) {
			return fmt.Errorf("has the weight %v; give a number from 0 to 1e80", r.Weights[i])
		}
	}
	if r.Offsets != nil {
		if to.Offsets = append(to.Offsets, r.Offsets[i]); !(math.Abs(r.Offsets[i]) < limit) {
			return fmt.Errorf("has the offset %v; give a number below 1e80, and 0 for none", r.Offsets[i])
		}
	}
	return nil
}

// weightsPlace says where the rows' weights came from, and what to check.
func (t *training) weightsPlace() string {
	if s := t.data.Input.Schema; s != nil {
		return fmt.Sprintf("column %q; check --weight", s.Weight)
	}
	return "Rows.Weights; check those"
}
