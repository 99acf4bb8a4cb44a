package load

import (
	"bytes"
	"cmp"
	"context"
	"encoding/gob"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/io/dataset"
)

// This file draws a sample of the rows from a first reading, and lets the input be read again.

// ReadToSample is [Plan.Read] for an open plan that will be read again. Its pipes keep a copy.
func (p *Plan) ReadToSample(ctx context.Context, comm *collective.Comm, options dataset.Options) (*Table, error) {
	if p.given != nil || p.Input.IsTable() {
		return p.Read(ctx, comm, options)
	}
	for k := range p.sources {
		p.sources[k].Record(true)
	}
	return p.readOnce(ctx, comm, options.Threads, false, p.newRowParser)
}

// HasPipes reports whether some file of an open plan can be read only through that plan.
func (p *Plan) HasPipes() bool {
	return slices.ContainsFunc(p.sources, func(s source) bool { return s.Piped })
}

// Reopen makes a plan that [Plan.ReadToSample] has read ready for a reading with other options.
func (p *Plan) Reopen(options dataset.Options) (err error) {
	var sources []dataset.Source
	for _, s := range p.sources {
		sources = append(sources, s.Source)
	}
	p.Input, err = dataset.NewInput(sources, options)
	return err
}

// ExcerptColumns decides the types of a table's columns, in place of [Table.Fit]. It returns those that could give features.
func (t *Table) ExcerptColumns() ([]dataset.ExcerptColumn, *dataset.Fit, error) {
	in := t.plan.Input
	fit := in.Fit(t.survey, t.survey, t.describePlace)
	if len(fit.Faults) > 0 {
		return nil, nil, fit.Faults[0]
	}
	return in.Schema.ExcerptColumns(t.survey, fit), fit, nil
}

// Entries counts the entries of this rank's rows, if those are not a table's.
func (t *Table) Entries() (entries int64) {
	for _, b := range t.blocks {
		entries += int64(len(b.low))
	}
	return entries
}

// A Candidate is a row that a sample may take.
type Candidate struct {
	Label          dataset.Label
	Weight, Offset float64
	// Lot is a random number from 0 to 1, which depends only on the seed and the row's Place in the input.
	Lot   float64
	Place int64
	// IsHeldOut tells that Split would move the row.
	IsHeldOut bool
}

// A SampledRow is a copy of a row. It has a table's Cells, or else Indices and Values.
type SampledRow struct {
	Candidate
	Key     uint64
	Cells   dataset.ExcerptRow
	Indices []uint64
	Values  []float64
}

// EachCandidate calls visit with each of this rank's rows, in the order of the input. held is as in [Table.Split].
func (t *Table) EachCandidate(held int64, visit func(Candidate)) (err error) {
	defer t.plan.mapped.guard(&err)()
	for _, b := range t.blocks {
		for i := range b.rows() {
			visit(t.candidate(b, i, held))
		}
	}
	return nil
}

func (t *Table) candidate(b *block, i int, held int64) Candidate {
	c := Candidate{Label: b.label(i), Weight: 1, Place: b.firstRow + int64(i), IsHeldOut: held > 0 && t.isHeldOut(b, i, held)}
	c.Lot = float64(hash(t.plan.seed, uint64(c.Place), 4)>>11) / (1 << 53)
	if b.weights != nil {
		c.Weight = b.weights[i]
	}
	if b.offsets != nil {
		c.Offset = b.offsets[i]
	}
	return c
}

// Sample copies the rows that take wants, and leaves the table empty. It calls take in the order of the
// input, and take returns the row's key. Rank 0 gets the rows of all ranks, in that order. All ranks call it.
func (t *Table) Sample(ctx context.Context, comm *collective.Comm, held int64, columns []dataset.ExcerptColumn,
	take func(Candidate) (key uint64, ok bool)) ([]SampledRow, error) {
	mine, err := t.copyRows(held, columns, take)
	err = cmp.Or(err, t.plan.mapped.finish())
	if err != nil {
		return nil, err
	}
	for _, b := range t.blocks {
		if b.frame != nil {
			b.frame.release()
		}
		b.release()
	}
	t.blocks = nil
	all, err := gatherRows(ctx, comm, mine)
	slices.SortFunc(all, func(a, b SampledRow) int { return cmp.Compare(a.Place, b.Place) })
	return all, err
}

func (t *Table) copyRows(held int64, columns []dataset.ExcerptColumn, take func(Candidate) (uint64, bool)) (rows []SampledRow, err error) {
	defer t.plan.mapped.guard(&err)()
	in := t.plan.Input
	var restorer frameRestorer
	var excerpter *dataset.Excerpter
	if in.IsTable() {
		excerpter = in.NewExcerpter(columns)
	}
	for _, b := range t.blocks {
		first := len(rows)
		var wanted []int
		for i := range b.rows() {
			c := t.candidate(b, i, held)
			if key, ok := take(c); ok {
				wanted = append(wanted, i)
				rows = append(rows, SampledRow{Candidate: c, Key: key})
			}
		}
		if excerpter != nil && wanted != nil {
			for k, cells := range excerpter.Copy(restorer.restore(in, b), wanted) {
				rows[first+k].Cells = cells
			}
			continue
		}
		for k, i := range wanted {
			var row dataset.Block
			b.appendRow(&row, i)
			rows[first+k].Indices, rows[first+k].Values = row.Indices, row.Values
		}
	}
	return rows, nil
}

// gatherRows returns all ranks' rows on rank 0, and nil on the others.
func gatherRows(ctx context.Context, comm *collective.Comm, mine []SampledRow) ([]SampledRow, error) {
	if comm.Rank() != 0 {
		var message bytes.Buffer
		if err := gob.NewEncoder(&message).Encode(mine); err != nil {
			return nil, err
		}
		if err := collective.Send(ctx, comm, []int64{int64(message.Len())}, 0); err != nil {
			return nil, err
		}
		return nil, collective.Send(ctx, comm, message.Bytes(), 0)
	}
	for rank := 1; rank < comm.Size(); rank++ {
		length := []int64{0}
		if _, err := collective.Recv(ctx, comm, length, rank); err != nil {
			return nil, err
		}
		message := make([]byte, length[0])
		if _, err := collective.Recv(ctx, comm, message, rank); err != nil {
			return nil, err
		}
		var theirs []SampledRow
		if err := gob.NewDecoder(bytes.NewReader(message)).Decode(&theirs); err != nil {
			return nil, err
		}
		mine = append(mine, theirs...)
	}
	return mine, nil
}
