package load

import (
	"context"
	"math"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/io/dataset"
)

// A Key stands for a label in a map. Labels that are the same have equal keys.
type Key struct {
	Number float64
	Word   string
}

// KeyOf returns a label's key.
func KeyOf(l dataset.Label) Key {
	switch {
	case l.IsNumber():
		return Key{Number: l.Number}
	case strings.EqualFold(l.Text, "true") || strings.EqualFold(l.Text, "false"):
		return Key{1, strings.ToLower(l.Text)}
	}
	return Key{math.Inf(1), l.Text}
}

// A classList collects distinct labels, until it has one more than its limit.
type classList struct {
	limit  int
	labels []dataset.Label
	seen   map[Key]bool
}

func newClassList(limit int) *classList { return &classList{limit: limit, seen: map[Key]bool{}} }

func (c *classList) isOverLimit() bool { return len(c.labels) > c.limit }

func (c *classList) add(l dataset.Label) {
	key := KeyOf(l)
	if c.seen[key] || c.isOverLimit() {
		return
	}
	c.seen[key] = true
	l.Text = l.String()
	c.labels = append(c.labels, l)
}

// Classes lists all ranks' distinct labels, of which Labels may have only the first
// few. If there are more than limit, it returns limit+1 of them.
func (t *Table) Classes(ctx context.Context, comm *collective.Comm, limit int) (_ []dataset.Label, err error) {
	defer t.plan.mapped.guard(&err)()
	mine := newClassList(limit)
	for _, sighting := range t.Labels {
		mine.add(sighting.Label)
	}
	if len(mine.labels) <= dataset.MaxLabels {
		return mine.labels, nil
	}
	for _, b := range t.blocks {
		pages.Pace()
		for i := 0; i < b.rows() && !mine.isOverLimit(); i++ {
			mine.add(b.label(i))
		}
	}
	all, err := Share(ctx, comm, mine.labels)
	if err != nil {
		return nil, err
	}
	merged := newClassList(limit)
	for _, l := range slices.Concat(all...) {
		merged.add(l)
	}
	return merged.labels, nil
}

// A Row names a row of a table.
type Row struct {
	File dataset.File
	// Line counts from 1. In a binary file it is the number of the row.
	Line  int64
	Label dataset.Label
}

// A match is a row whose label is wanted.
type match struct {
	At    address
	Line  int // within the block
	Label dataset.Label
}

// Find returns the first row of all ranks whose label is wanted, or nil.
func (t *Table) Find(ctx context.Context, comm *collective.Comm, wanted func(dataset.Label) bool) (_ *Row, err error) {
	defer t.plan.mapped.guard(&err)()
	all, err := Share(ctx, comm, t.firstMatch(wanted))
	matches := slices.Concat(all...)
	if err != nil || len(matches) == 0 {
		return nil, err
	}
	first := slices.MinFunc(matches, func(a, b match) int { return a.At.compare(b.At) })
	return &Row{File: t.plan.sources[first.At.File].File, Line: t.lineInFile(first.At, first.Line), Label: first.Label}, nil
}

// firstMatch returns this rank's first match, as a list of one or none.
func (t *Table) firstMatch(wanted func(dataset.Label) bool) []match {
	isWanted := func(s dataset.Sighting) bool { return wanted(s.Label) }
	allAreListed := len(t.Labels) > 0 && len(t.Labels) <= dataset.MaxLabels
	if allAreListed && !slices.ContainsFunc(t.Labels, isWanted) {
		return nil
	}
	for _, b := range t.blocks {
		pages.Pace()
		for i := range b.rows() {
			if wanted(b.label(i)) {
				return []match{{b.address, b.rowLines.of(i), b.label(i)}}
			}
		}
	}
	return nil
}
