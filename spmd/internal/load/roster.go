package load

import (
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
	indices []uint64 // of each of those columns
	starts  []int64
	columns []uint32
	values  []float64 // nil if all are 1
}

// meet starts a minibatch, and copies this rank's rows of it.
func (r *roster) meet(runs []run) *part {
	r.batch++
	var rows, entries int
	valued := false
	for _, run := range runs {
		lo, hi := run.entries()
		rows, entries, valued = rows+run.hi-run.lo, entries+hi-lo, valued || run.values != nil
	}
	p := &part{starts: make([]int64, 1, rows+1), columns: make([]uint32, 0, entries)}
	if valued {
		p.values = make([]float64, 0, entries)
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
				f.met, f.column, p.indices = r.batch, uint32(len(p.indices)), append(p.indices, index)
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

// place gives the minibatch's columns to one rank's indices. It appends their
// slots, and returns the column of each.
func (r *roster) place(slots []uint32, indices []uint64) (_, columns []uint32) {
	columns = make([]uint32, len(indices))
	for k, index := range indices {
		if k+ahead < len(indices) && indices[k+ahead] < uint64(len(r.near)) {
			kernel.Prefetch(r.near[indices[k+ahead]:][:1])
		}
		f := r.find(index)
		if f.placed != r.batch {
			f.placed, f.column, slots = r.batch, uint32(len(slots)), append(slots, r.admit(f, index))
		}
		columns[k] = f.column
	}
	return slots, columns
}

func (r run) entries() (lo, hi int) {
	if r.lo < r.hi {
		lo, _ = r.span(r.lo)
		_, hi = r.span(r.hi - 1)
	}
	return lo, hi
}

// matrix returns the part over the minibatch's columns, given those of its own.
func (p *part) matrix(columns []uint32, width int) (*matrix.Matrix, error) {
	for at, own := range p.columns {
		p.columns[at] = columns[own]
	}
	return matrix.Sparse(width, p.starts, p.columns, p.values)
}
