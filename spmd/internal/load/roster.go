package load

import (
	"maps"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/matrix"
)

// A roster gives features their slots as they turn up, the same on all ranks,
// and each minibatch columns for just the features in it.
type roster struct {
	// Indices holds each slot's feature, from slot 1 on.
	Indices []uint64
	near    []feature
	far     map[uint64]*feature
	batch   uint32
	own     part
}

type feature struct {
	slot, column uint32
	// The last minibatches in which this rank met it, and any rank did.
	met, placed uint32
}

// nearLimit bounds the table that is as long as the largest index.
const nearLimit = 1 << 22

func (r *roster) find(index uint64) *feature {
	if index < uint64(len(r.near)) {
		return &r.near[index]
	}
	return r.add(index)
}

func (r *roster) add(index uint64) *feature {
	if index < nearLimit {
		r.near = append(r.near, make([]feature, int(index)+1-len(r.near))...)
		return &r.near[index]
	}
	f := r.far[index]
	if f == nil {
		f = &feature{}
		r.far[index] = f
	}
	return f
}

// Admit gives a feature its slot, if it has none, and returns that.
func (r *roster) Admit(index uint64) uint32 { return r.admit(r.find(index), index) }

func (r *roster) admit(f *feature, index uint64) uint32 {
	if f.slot == 0 {
		r.Indices = append(r.Indices, index)
		f.slot = uint32(len(r.Indices))
	}
	return f.slot
}

// A part is one rank's rows of a minibatch, with columns of its own.
type part struct {
	indices []int64  // of each of those columns
	placed  []uint32 // the minibatch's column for each
	starts  []int64
	columns []uint32
	values  []float64 // nil if all are 1
}

// meet starts a minibatch, and copies this rank's rows of it.
func (r *roster) meet(runs []run) *part {
	r.batch++
	var entries int
	valued := false
	for _, run := range runs {
		lo, hi := run.entries()
		entries, valued = entries+hi-lo, valued || run.values != nil
	}
	p := &r.own
	p.indices, p.placed, p.starts, p.columns = p.indices[:0], p.placed[:0], append(p.starts[:0], 0), slices.Grow(p.columns[:0], entries)
	if p.values = p.values[:0]; !valued {
		p.values = nil
	}
	for _, run := range runs {
		lo, hi := run.entries()
		for _, end := range run.ends[run.lo:run.hi] {
			p.starts = append(p.starts, int64(len(p.columns)+int(end)-lo))
		}
		for at := lo; at < hi; at++ {
			if at%ahead == 0 && len(r.near) > 1<<14 {
				kernel.PrefetchAt(r.near, run.low[min(at+ahead, hi):min(at+2*ahead, hi)])
			}
			index := run.index(at)
			f := r.find(index)
			if f.met != r.batch {
				f.met, f.column, p.indices = r.batch, uint32(len(p.indices)), append(p.indices, int64(index))
			}
			p.columns = append(p.columns, f.column)
		}
		if run.values != nil {
			p.values = append(p.values, run.values[lo:hi]...)
		}
		for valued && len(p.values) < len(p.columns) {
			p.values = append(p.values, 1)
		}
	}
	return p
}

// ahead is how many entries of a large table are prefetched at a time.
const ahead = 64

// place gives the minibatch's columns to one rank's indices, and appends their slots.
func (r *roster) place(slots []uint32, indices []int64, mine bool) []uint32 {
	for k, index := range indices {
		if k+ahead < len(indices) && uint64(indices[k+ahead]) < uint64(len(r.near)) {
			kernel.Prefetch(r.near[indices[k+ahead]:][:1])
		}
		f := r.find(uint64(index))
		if f.placed != r.batch {
			f.placed, f.column, slots = r.batch, uint32(len(slots)), append(slots, r.admit(f, uint64(index)))
		}
		if mine {
			r.own.placed = append(r.own.placed, f.column)
		}
	}
	return slots
}

// Shard lists the features as a shard without rows does. Their columns are their
// slots, less 1.
func (r *roster) Shard() *Shard {
	s := &Shard{Indices: make([]uint64, 0, len(r.Indices)), Columns: make([]uint32, 0, len(r.Indices))}
	add := func(index uint64, f *feature) {
		if f.slot != 0 {
			s.Indices, s.Columns = append(s.Indices, index), append(s.Columns, f.slot-1)
		}
	}
	for index := range r.near {
		add(uint64(index), &r.near[index])
	}
	for _, index := range slices.Sorted(maps.Keys(r.far)) {
		add(index, r.far[index])
	}
	return s
}

func (r run) entries() (lo, hi int) {
	if r.lo < r.hi {
		lo, _ = r.span(r.lo)
		_, hi = r.span(r.hi - 1)
	}
	return lo, hi
}

// matrix returns the part over the minibatch's columns.
func (p *part) matrix(width int) (*matrix.Matrix, error) {
	for at, own := range p.columns {
		p.columns[at] = p.placed[own]
	}
	return matrix.Sparse(width, p.starts, p.columns, p.values)
}
