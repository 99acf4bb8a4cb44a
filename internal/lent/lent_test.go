package lent

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// A heap is a lender's memory. Reading outside it is a bug.
type heap struct{ bytes []byte }

func (h *heap) Read(into []byte, spans []Span) error {
	for _, s := range spans {
		if s.Address+s.Bytes > uint64(len(h.bytes)) {
			panic("a read lies outside the arrays")
		}
		into = into[copy(into, h.bytes[s.Address:][:s.Bytes]):]
	}
	return nil
}

func lend[T number](h *heap, itemType string, items []T) *Array {
	a := &Array{Address: uint64(len(h.bytes)), Length: len(items), Type: itemType}
	h.bytes = append(h.bytes, Bytes(items)...)
	return a
}

// expand returns rows as dense ones. It fails unless their indices rise.
func expand(t *testing.T, e Entries, width int) []float64 {
	dense := make([]float64, (len(e.Starts)-1)*width)
	for i, end := range e.Starts[1:] {
		for k := e.Starts[i]; k < end; k++ {
			if k > e.Starts[i] && e.Indices[k] <= e.Indices[k-1] {
				t.Fatalf("row %d has the indices %v", i, e.Indices[e.Starts[i]:end])
			}
			dense[i*width+int(e.Indices[k])-1] = e.Values[k]
		}
	}
	return dense
}

func TestEveryLayoutGivesTheSameRows(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var r MatrixReader // one reader serves all, as in a worker
	for trial := range 200 {
		rows, width, density := 1+random.IntN(20), 1+random.IntN(20), random.Float64()
		want := make([]float64, rows*width)
		byColumn := make([]float32, len(want))
		starts, indices, halves := []int32{0}, []int64{}, []int16{}
		for i := range rows {
			for _, j := range random.Perm(width) {
				if random.Float64() < density {
					half := int16(random.IntN(9) - 4)
					want[i*width+j], byColumn[j*rows+i] = float64(2*half), float32(2*half)
					indices, halves = append(indices, int64(j), int64(j)), append(halves, half, half)
				}
			}
			starts = append(starts, int32(len(indices)))
		}
		h := &heap{}
		r.Memory = h
		lo := random.IntN(rows)
		hi := lo + 1 + random.IntN(rows-lo)
		for layout, m := range []*Matrix{
			{Width: width, Values: *lend(h, "f8", want)},
			{Width: width, Values: *lend(h, "f4", byColumn), ByColumn: true},
			{Width: width, Values: *lend(h, "i2", halves), Starts: lend(h, "i4", starts), Indices: lend(h, "i8", indices)},
		} {
			got, err := r.Entries(m, lo, hi, 1)
			if err := errors.Join(err, m.check(rows)); err != nil {
				t.Fatal(err)
			}
			if !slices.Equal(expand(t, got, width), want[lo*width:hi*width]) {
				t.Fatalf("trial %d, layout %d: got %v, want %v", trial, layout, got, want[lo*width:hi*width])
			}
		}
	}
}

func TestOnlyValuesThatAreNotFiniteAreRefused(t *testing.T) {
	h := &heap{}
	r := MatrixReader{Reader: Reader{Memory: h}}
	m := &Matrix{Width: 2, Values: *lend(h, "f8", []float64{1e308, 1e308, 1e308, 0, 1, math.Inf(-1)})}
	if _, err := r.Entries(m, 0, 2, 1); err != nil {
		t.Errorf("values whose sum overflows: %v", err)
	}
	_, err := r.Entries(m, 1, 3, 1)
	if fault, ok := errors.AsType[*RowError](err); !ok || fault.Row != 1 {
		t.Errorf("got %v, want an error in row 1", err)
	}
}

// A user can put anything into the arrays of a SciPy matrix.
func FuzzSparse(f *testing.F) {
	f.Add([]byte{0, 2, 2, 3}, []byte{1, 0, 4})
	f.Add([]byte{0, 9, 2}, []byte{255, 7})
	f.Fuzz(func(t *testing.T, starts, indices []byte) {
		const width = 5
		h := &heap{}
		m := &Matrix{Width: width, Starts: lend(h, "i1", starts), Indices: lend(h, "i1", indices), Values: *lend(h, "u1", indices)}
		d := Data{Rows: len(starts) - 1, Matrix: m}
		if d.Check() != nil {
			return
		}
		r := MatrixReader{Reader: Reader{Memory: h}}
		rows, err := r.Entries(m, 0, d.Rows, 1)
		if err == nil {
			expand(t, rows, width)
		}
	})
}
