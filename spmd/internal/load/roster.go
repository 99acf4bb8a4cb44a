package load

import "github.com/ringopt/ringopt/solvers/matrix"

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

// meet starts a minibatch, and returns the distinct indices in this rank's part.
func (r *roster) meet(runs []run) (indices []uint64) {
	r.batch++
	for _, rows := range runs {
		for at, end := rows.entries(); at < end; at++ {
			index := rows.index(at)
			if f := r.find(index); f.met != r.batch {
				f.met, indices = r.batch, append(indices, index)
			}
		}
	}
	return indices
}

// place gives columns to one rank's indices, and appends their slots.
func (r *roster) place(slots []uint32, indices []uint64) []uint32 {
	for _, index := range indices {
		if f := r.find(index); f.placed != r.batch {
			f.placed, f.column, slots = r.batch, uint32(len(slots)), append(slots, r.admit(f, index))
		}
	}
	return slots
}

func (r run) entries() (lo, hi int) {
	if r.lo < r.hi {
		lo, _ = r.span(r.lo)
		_, hi = r.span(r.hi - 1)
	}
	return lo, hi
}

// build returns the rows as a matrix over the minibatch's columns.
func (r *roster) build(runs []run, rows, entries, columns int) (*matrix.Matrix, error) {
	starts, indices, values := make([]int64, 1, rows+1), make([]uint32, 0, entries), make([]float64, 0, entries)
	for _, run := range runs {
		lo, hi := run.entries()
		for _, end := range run.ends[run.lo:run.hi] {
			starts = append(starts, int64(len(indices)+int(end)-lo))
		}
		for at := lo; at < hi; at++ {
			indices = append(indices, r.find(run.index(at)).column)
		}
		if run.values != nil {
			values = append(values, run.values[lo:hi]...)
		}
		for len(values) < len(indices) {
			values = append(values, 1)
		}
	}
	return matrix.Sparse(columns, starts, indices, values)
}
