package input

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/internal/footprint"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/settings"
)

// A sample has at most so many rows, values, and rows times classes. It has at least leastSampleRows, if the data does.
const (
	mostSampleRows    = 100_000
	mostSampleValues  = 6_000_000
	mostSampleMargins = 2_000_000
	leastSampleRows   = 1000
	// sampleValueBytes is what a value of the sample takes while a search tries terms on it.
	sampleValueBytes = 200
)

// A Sample is a bounded number of a job's rows. It is the same on any number of ranks.
type Sample struct {
	// Rows is set on rank 0 only, and is in random order. A row stands for more than one if its class is
	// frequent and was thinned out. Its Weight says so. The rows that are IsHeldOut are to choose the model.
	Rows []load.SampledRow
	// Names, Label and Columns describe a table. Names is nil for other rows.
	Names   []string
	Label   string
	Columns []dataset.ExcerptColumn
	// KeyName is the column that makes the folds, if one does. IsKeyIgnored tells that only that use leaves it out.
	KeyName      string
	IsKeyIgnored bool

	Labels LabelOptions
	// AllRows and AllWeight are the number and the total weight of the training rows in the data.
	AllRows                int64
	AllWeight              float64
	HasWeights, HasOffsets bool
	LoadTime               time.Duration
}

// Sample reads all the rows, and keeps some. areAmounts tells that the labels are no classes, unless the job's loss says so.
// The source can then only give its pipes to [Source.Again]. All ranks call it.
func (s *Source) Sample(ctx context.Context, comm *collective.Comm, areAmounts bool) (*Sample, error) {
	table, heldOut, err := s.readToSample(ctx, comm)
	if err != nil {
		return nil, err
	}
	sample := &Sample{KeyName: s.keyName, HasWeights: s.HasWeights(), HasOffsets: s.HasOffsets(), AllRows: table.Rows - heldOut}
	keys, err := s.readKeys(ctx, comm, table, heldOut)
	if err != nil {
		return nil, err
	}
	values, err := sample.describeColumns(ctx, comm, s, table)
	if err != nil {
		return nil, err
	}
	sample.Labels, err = s.labelOptions(ctx, comm, table, areAmounts)
	if err != nil {
		return nil, err
	}
	most, err := sampleSize(ctx, comm, table.Rows, values, sample.Labels.mostOutputs())
	if err != nil {
		return nil, err
	}
	if err := sample.draw(ctx, comm, s, table, heldOut, keys, most); err != nil {
		return nil, err
	}
	if s.job.Search.OnValidation && heldOut == 0 {
		if err := sample.drawValidation(ctx, comm, s, most); err != nil {
			return nil, err
		}
	}
	slices.SortStableFunc(sample.Rows, func(a, b load.SampledRow) int { return cmp.Compare(a.Lot, b.Lot) })
	sample.LoadTime = time.Since(s.job.Began)
	return sample, nil
}

func (s *Source) readToSample(ctx context.Context, comm *collective.Comm) (table *load.Table, heldOut int64, err error) {
	options := s.job.ReadOptions()
	if err := s.Training.Open(ctx, comm, options); err != nil {
		return nil, 0, err
	}
	if err := s.Check(nil); err != nil {
		return nil, 0, err
	}
	if err := s.askForKeys(s.job.Search.Time != ""); err != nil {
		return nil, 0, err
	}
	table, err = readToSample(ctx, comm, s.Training, s.job.DataName(), options)
	if err != nil {
		return nil, 0, err
	}
	heldOut, err = s.countHeldOut(table)
	return table, heldOut, err
}

func readToSample(ctx context.Context, comm *collective.Comm, plan *load.Plan, name string, options dataset.Options) (*load.Table, error) {
	if plan.Input.Schema != nil {
		plan.Input.Schema.OnlyTypes()
	}
	table, err := plan.ReadToSample(ctx, comm, options)
	if err == nil && table.Rows == 0 {
		return nil, NoRows(name, table.Skipped())
	}
	return table, err
}

// describeColumns fills in what is known of a table's columns. It returns the number of values in all rows.
func (sample *Sample) describeColumns(ctx context.Context, comm *collective.Comm, s *Source, table *load.Table) (int64, error) {
	if !s.Training.Input.IsTable() {
		entries := []int64{table.Entries()}
		err := collective.Allreduce(ctx, comm, entries, collective.Sum)
		return entries[0], err
	}
	columns, fit, err := table.ExcerptColumns()
	if err != nil {
		return 0, err
	}
	sample.Names, sample.Label, sample.Columns = fit.Encoding.Names(), s.LabelColumn(), columns
	sample.IsKeyIgnored = s.Training.Input.Schema.IgnoresKey()
	return fit.Cells, nil
}

// sampleSize returns the most rows that a sample may have. It takes fewer if rank 0 lacks the memory for them.
func sampleSize(ctx context.Context, comm *collective.Comm, rows, values int64, outputs int) (float64, error) {
	width := max(float64(values)/float64(rows), 1)
	most := min(mostSampleRows, mostSampleValues/width, float64(mostSampleMargins/outputs))
	for ; most > leastSampleRows; most /= 2 {
		var need footprint.Need
		if comm.Rank() == 0 {
			need.Rows = int64(min(most, float64(rows)) * (width + float64(outputs)) * sampleValueBytes)
		}
		err := footprint.Check(ctx, comm, need, footprint.Job{})
		if !footprint.IsShortage(err) {
			return most, err
		}
	}
	return leastSampleRows, nil
}

// draw takes about so many training rows, and as large a share of the held-out ones if those are to choose the model.
func (sample *Sample) draw(ctx context.Context, comm *collective.Comm, s *Source, table *load.Table, heldOut int64, keys []uint64,
	most float64) error {
	t := sample.Labels.Task
	sums := make([]float64, t.Groups()+1)
	counts, weight := sums[1:], &sums[0]
	err := table.EachCandidate(heldOut, func(c load.Candidate) {
		if !c.IsHeldOut && c.Weight > 0 {
			counts[t.Group(t.Target(c.Label))]++
			*weight += c.Weight
		}
	})
	if err != nil {
		return err
	}
	if err := collective.Allreduce(ctx, comm, sums, collective.Sum); err != nil {
		return err
	}
	if err := t.CheckWeights(counts, s.WeightsOrigin()); err != nil && sample.HasWeights {
		return err
	}
	if slices.Contains(counts, 0) {
		return fmt.Errorf("no row of one class is left for training; lower %v, or change %v",
			option.Field("Options.Holdout"), option.Field("Options.Seed"))
	}
	sample.AllWeight = *weight
	shares := sharesToKeep(counts, most)

	sample.Rows, err = table.Sample(ctx, comm, heldOut, sample.Columns, func(c load.Candidate) (key uint64, ok bool) {
		if keys != nil && !c.IsHeldOut {
			key, keys = keys[0], keys[1:]
		}
		isWanted := !c.IsHeldOut || s.job.Search.OnValidation
		return key, isWanted && c.Weight > 0 && c.Lot < shares[t.Group(t.Target(c.Label))]
	})
	largest := slices.Max(shares)
	for i := range sample.Rows {
		row := &sample.Rows[i]
		share := shares[t.Group(t.Target(row.Label))]
		row.Weight *= largest / share
		row.Lot /= share
		sample.HasWeights = sample.HasWeights || share != largest
	}
	return err
}

// sharesToKeep returns the share of each class's rows that a sample takes. It thins out only the classes that
// have more than an equal part of the room that the smaller ones leave, since rare rows tell the most.
func sharesToKeep(counts []float64, room float64) (shares []float64) {
	limit := math.Inf(1)
	for k, count := range slices.Sorted(slices.Values(counts)) {
		part := room / float64(len(counts)-k)
		if count > part {
			limit = part
			break
		}
		room -= count
	}
	for _, count := range counts {
		shares = append(shares, min(limit/count, 1))
	}
	return shares
}

// drawValidation adds about so many rows of the validation files, as held-out ones.
func (sample *Sample) drawValidation(ctx context.Context, comm *collective.Comm, s *Source, most float64) error {
	const field option.Field = "Options.Validate"
	options, plan, name := s.job.ReadOptions(), s.Validation, strings.Join(s.job.Validate, ", ")
	if err := plan.Open(ctx, comm, options); err != nil {
		return err
	}
	if plan.Input.First() == nil {
		return NoRows(name, 0)
	}
	if plan.Input.IsTable() != s.Training.Input.IsTable() {
		return fmt.Errorf("of %s and the training data, only one is a table; give %v rows of the same kind", name, field)
	}
	for _, c := range sample.Columns {
		schema := plan.Input.Schema
		if !schema.Sparse && !slices.Contains(schema.Names, c.Name) && !c.IsLeftOut {
			return fmt.Errorf("%s lacks the column %q; give %v the same columns as the training data", name, c.Name, field)
		}
	}
	table, err := readToSample(ctx, comm, plan, name, options)
	if err != nil {
		return err
	}
	t := sample.Labels.Task
	if err := t.CheckLabels(table); err != nil {
		return err
	}
	rows, err := table.Sample(ctx, comm, 0, sample.Columns, func(c load.Candidate) (uint64, bool) {
		return 0, c.Weight > 0 && c.Lot*float64(table.Rows) < most && !math.IsNaN(t.Target(c.Label))
	})
	for _, row := range rows {
		row.IsHeldOut = true
		sample.Rows = append(sample.Rows, row)
	}
	return err
}

// Again returns a source of the same data for another job, after [Source.Sample]. All ranks call it.
func (s *Source) Again(ctx context.Context, comm *collective.Comm, job *settings.Job) (*Source, error) {
	again, err := Find(ctx, comm, job)
	if err != nil {
		return nil, err
	}
	if s.Training.HasPipes() {
		again.Training = s.Training
		err = s.Training.Reopen(job.ReadOptions())
	}
	if s.Validation.HasPipes() && err == nil {
		again.Validation = s.Validation
		again.reopensValidation = true
	}
	return again, err
}
