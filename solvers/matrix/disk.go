package matrix

import (
	"math/bits"
	"math/rand/v2"

	"github.com/ringopt/ringopt/internal/pages"
)

// Under a limit on memory, a matrix's arrays may be mapped from files. Every method that reads rows
// announces them first, so that the pages behind a sweep are dropped and those ahead of it are fetched.

// touch announces count rows from first on.
func (m *Matrix) touch(first, count int) {
	if pages.Limited() {
		m.touchArrays(first, first+count)
	}
}

// touchSome announces as many of count rows from first on as should be read at once, and returns how many.
func (m *Matrix) touchSome(first, count int) int {
	if !pages.Limited() {
		return count
	}
	return m.touchPiece(first, count)
}

func (m *Matrix) touchPiece(first, count int) int {
	// The kernels take rows in fours or eights. A piece that cut such a group would change the bits.
	const leastRows, pieceEntries = 8, 1 << 15
	if count > leastRows {
		rowEntries := 1 + m.Stored()/int64(m.rows)
		count = min(count, max(int(pieceEntries/rowEntries)&^(leastRows-1), leastRows))
	}
	m.touchArrays(first, first+count)
	return count
}

func (m *Matrix) touchArrays(lo, hi int) {
	switch {
	case m.coded != nil:
		pages.Touch(m.coded.codes[lo*m.columns : hi*m.columns])
	case m.IsDense():
		pages.Touch(m.values[lo*m.columns : hi*m.columns])
	default:
		pages.Touch(m.starts[lo : hi+1])
		pages.Touch(m.indices[m.starts[lo]:m.starts[hi]])
		if m.values != nil {
			pages.Touch(m.values[m.starts[lo]:m.starts[hi]])
		}
	}
}

// stretchesPerLimit makes a stretch of rows so small that several threads' stretches stay resident together.
const stretchesPerLimit = 64

// Shuffle puts some distinct rows of m in a random order. If m is too large for the job's limit on memory, rows
// that lie close together stay together, so that visiting them all reads the disk once.
func Shuffle[T int | int32](m *Matrix, random *rand.Rand, rows []T) {
	shuffle := func(rows []T) { random.Shuffle(len(rows), func(i, j int) { rows[i], rows[j] = rows[j], rows[i] }) }
	limit := pages.Limit()
	if limit == 0 || m.Bytes() <= limit/8 {
		shuffle(rows)
		return
	}
	listed := pages.Make[uint64](m.rows/64 + 1)
	defer pages.Release(listed)
	for _, row := range pages.All(rows) {
		listed[row/64] |= 1 << (row % 64)
	}
	// A stretch is so many words of the list.
	length := int(float64(len(listed))*float64(limit/stretchesPerLimit)/float64(m.Bytes())) + 1
	placed := rows[:0]
	for _, stretch := range random.Perm((len(listed) + length - 1) / length) {
		first := len(placed)
		for k := stretch * length; k < min((stretch+1)*length, len(listed)); k++ {
			for word := listed[k]; word != 0; word &= word - 1 {
				placed = append(placed, T(64*k+bits.TrailingZeros64(word)))
			}
		}
		shuffle(placed[first:])
		pages.Pace()
	}
}
