package design

import (
	"cmp"
	"context"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/spmd/internal/input"
	"github.com/ringopt/ringopt/spmd/internal/partition"
)

// A run is a fit's training rows, and the rows that score it. Both are positions in the sample, in rising order.
type run struct{ training, scored []int32 }

// A division gives each of some rows a part.
type division struct {
	rows  []int32
	parts []uint16
	partition.Split
}

// runs returns the last n runs, which under folds by time have the most rows to train on.
func (d division) runs(n int) (runs []run) {
	for r := max(d.Runs()-n, 0); r < d.Runs(); r++ {
		var next run
		for k, i := range d.rows {
			if d.Trains(r, int(d.parts[k])) {
				next.training = append(next.training, i)
			} else if d.Scores(r, int(d.parts[k])) {
				next.scored = append(next.scored, i)
			}
		}
		if len(next.training) > 0 && len(next.scored) > 0 {
			runs = append(runs, next)
		}
	}
	return runs
}

func (s *study) rowsWhere(isHeldOut bool) (rows []int32) {
	for i, row := range s.sample.Rows {
		if row.IsHeldOut == isHeldOut {
			rows = append(rows, int32(i))
		}
	}
	return rows
}

// trainingRows leaves out the validation rows.
func (s *study) trainingRows() []int32 { return s.rowsWhere(false) }

const usualParts = 5

// divide makes so many parts of some rows, by the column that the search names, or else by stretches of a date. If those
// allow none, it deals the rows out by class. The error then says why the named column did not do.
func (s *study) divide(rows []int32, l *labels, parts int) (d division, err error) {
	d.rows = rows
	keyed := partition.Rows{ClassCount: l.task.Groups()}
	job := s.Job.WithFolds(parts)
	periods := s.periods()
	for _, i := range rows {
		keyed.Keys = append(keyed.Keys, s.keyOf(i, periods))
		keyed.Classes = append(keyed.Classes, uint16(l.class(i)))
	}
	switch {
	case job.Search.Time != "":
		job.Search.Folds--
		keyed.Classes, keyed.ClassCount = make([]uint16, len(rows)), 1 // a fit here can do without a class
	case periods != nil:
		job.Search.Group = periods.factor
	}
	if job.KeyColumn().Spec != "" {
		err = memory.Run(s.ctx, 1, func(ctx context.Context, comm *collective.Comm) (err error) {
			d.parts, d.Split, err = input.PartitionByKey(ctx, comm, job, keyed)
			return err
		})
		if err == nil {
			return d, nil
		}
	}
	d.parts, d.Split = dealByClass(rows, l, parts), partition.Split{Parts: parts}
	return d, err
}

// dealByClass deals rows that are in random order round the parts, one class after another.
func dealByClass(rows []int32, l *labels, count int) []uint16 {
	next := make([]int, l.task.Groups()+1)
	for _, i := range rows {
		next[l.class(i)+1]++
	}
	for class := 1; class < len(next); class++ {
		next[class] += next[class-1]
	}
	parts := make([]uint16, len(rows))
	for k, i := range rows {
		parts[k] = uint16(next[l.class(i)] % count)
		next[l.class(i)]++
	}
	return parts
}

// periods returns the stretches of time that stay whole in the folds, or nil. Rows that are close in time share much
// that no column explains, and a model could otherwise score well by recognising the day.
func (s *study) periods() *variable {
	if s.Job.KeyColumn().Spec != "" {
		return nil
	}
	for _, c := range s.columns {
		if c.periods != nil {
			return c.periods
		}
	}
	return nil
}

// newJury returns the jury of some rows. Its groups are those that the folds keep whole, if they are enough to show a spread.
func (s *study) newJury(rows []int32, l *labels) jury {
	const leastGroups = 5
	j := jury{weight: l.weightOf(rows), count: len(rows)}
	periods := s.periods()
	if s.Auto.Group == "" && periods == nil {
		return j
	}
	numbers := map[uint64]int32{}
	var groups []int32
	for _, i := range rows {
		key := s.keyOf(i, periods)
		if _, ok := numbers[key]; !ok {
			numbers[key] = int32(len(numbers))
		}
		groups = append(groups, numbers[key])
	}
	if len(numbers) >= leastGroups {
		j.groups, j.count = groups, len(numbers)
	}
	return j
}

// keyOf returns what keeps a row with others in the folds. A row without a date is in no stretch of time, and goes alone.
func (s *study) keyOf(row int32, periods *variable) uint64 {
	switch {
	case periods == nil:
		return s.sample.Rows[row].Key
	case periods.isMissing(row):
		return uint64(periods.count) + uint64(row)
	}
	return uint64(periods.bins[row])
}

// scoredRows is about how many rows should score a choice. Fewer leave small gains in doubt, and more cost another run.
const scoredRows = 3500

// innerDivision returns the folds on which a search of some rows chooses, and how many of their runs it needs.
func (s *study) innerDivision(rows []int32, l *labels) (_ division, runs int) {
	validation := s.rowsWhere(true)
	if len(validation) > 0 {
		parts := slices.Concat(make([]uint16, len(rows)), slices.Repeat([]uint16{1}, len(validation)))
		return division{rows: slices.Concat(rows, validation), parts: parts, Split: partition.Split{Parts: 2, Forward: true}}, 1
	}
	parts := cmp.Or(s.Auto.Folds, usualParts)
	if s.Auto.Time != "" {
		parts++
	}
	d, _ := s.divide(rows, l, min(parts, len(rows))) // few keys may be left here, though all rows had enough
	if s.Auto.Folds > 0 {
		return d, d.Runs()
	}
	runs = scoredRows*d.Parts/l.tellingRows(rows) + 1
	if s.Auto.Group != "" {
		runs = max(runs, 3) // a group counts as one row, however many it has
	}
	if d.Forward {
		runs = min(max(runs, 2), 3) // one period may be odd, and the earliest have too few rows to train on
	}
	return d, runs
}

// tellingRows is the number of rows, or less if nearly all have the same class.
func (l *labels) tellingRows(rows []int32) int {
	const worthOfRareRow = 8
	counts := make([]int, l.task.Groups())
	for _, i := range rows {
		counts[l.class(i)]++
	}
	if len(counts) == 1 {
		return len(rows)
	}
	return max(min(len(rows), worthOfRareRow*(len(rows)-slices.Max(counts))), 1)
}
