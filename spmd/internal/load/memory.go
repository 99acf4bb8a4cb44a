package load

import (
	"fmt"
	"sync/atomic"

	"github.com/ringopt/ringopt/internal/room"
)

// rowBytes is what a solver holds for each row, beside its entries.
const rowBytes = 40

// Footprint returns about how much memory rows take while they are solved for.
// valueBytes is 8, or 1 for a few distinct values, or 0 if all are 1.
func Footprint(rows, features, entries, valueBytes int64) int64 {
	if float64(entries) >= denseFrom*float64(rows)*float64(features) {
		return rows * (rowBytes + features*max(valueBytes, 1))
	}
	return rows*(rowBytes+8) + entries*(4+8*min(valueBytes, 1))
}

func (b *block) footprint() int64 {
	rows, valueBytes := int64(b.rows()), int64(0)
	switch {
	case b.frame != nil:
		return rows*rowBytes + int64(8*len(b.values)+len(b.codes)+8*len(b.frame.Cells)+4*len(b.frame.Fields)+len(b.frame.Words.Text)+12*b.frame.Words.Len())
	case b.values != nil:
		valueBytes = 8
	case b.codes != nil:
		valueBytes = 1
	}
	return Footprint(rows, int64(min(b.largest, 1<<32)), int64(len(b.low)), valueBytes)
}

// A budget tells early that the rows will not fit in memory.
type budget struct {
	// total is this rank's bytes of the files, or 0 if some length is not known.
	total        int64
	neighbours   int
	read, needed atomic.Int64
}

func (p *Plan) newBudget() *budget {
	b := &budget{neighbours: p.neighbours}
	for k := range p.sources {
		if s := &p.sources[k]; p.reads(s) && s.Size == 0 && s.Format != "" && !s.Seekable {
			b.total = 0
			break
		} else if p.reads(s) {
			b.total += s.Size / int64(len(p.readers(s)))
		}
	}
	return b
}

// spend counts a block that came from so many bytes.
func (b *budget) spend(kept *block, bytes int) error {
	// Less than this is no fair sample, and fits anywhere.
	const sample = 4 << 20
	read, needed, least := b.read.Add(int64(bytes)), b.needed.Add(kept.footprint()), "more than"
	if needed < sample {
		return nil
	}
	if b.total > 0 {
		needed, least = int64(float64(needed)*max(1, float64(b.total)/float64(read))), "about"
	}
	needed *= int64(b.neighbours)
	if limit, kind := room.Limit(b.neighbours); needed > limit {
		return fmt.Errorf("the data will not fit in memory: it needs %s %s on this machine, and %s is %s; use more machines, or a streaming solver such as --solver mp-dane",
			least, room.Format(needed), kind, room.Format(limit))
	}
	return nil
}
