package kernel

import "math"

// The generator has the offsets of the fields of these four structs.

// A CodedBlock is some rows of a table, whose entries are still to be written. The assembly checks nothing in it:
// whoever builds it must.
type CodedBlock struct {
	// A row has Words of the Codes and Numbers of the Cells. A code of 0 and a cell of NaN are missing values.
	Codes          []uint16
	Cells          []float64
	Words, Numbers int
	// Table gives each code's index, or NoIndex. Its value is 1.
	Table []uint32
	// Runs lists the fields that give entries, in the order of those.
	Runs []CodedRun
	// Longest is at least the number of entries in any row.
	Longest int
	// EveryWordCounts tells that no code in the runs is 0 or gives NoIndex.
	EveryWordCounts bool
}

// A CodedRun is some neighbouring fields of a row: so many Words, or else one number, which gives no entry if it is 0.
type CodedRun struct {
	// First is the position in the row's codes or cells.
	First, Words int
	// Index is that of a number.
	Index uint32
	// Missing has, for each field, the entries that a missing value gives.
	Missing [][]Entry
}

// An Entry is an index with its value.
type Entry struct {
	Index uint32
	Value float64
}

// A Pick names a row of a block.
type Pick struct{ Block, Row uint32 }

// NoIndex stands for a word that gives no entry.
const NoIndex = math.MaxUint32

// Put writes a row's entries to the start of indices and values, and returns how many it has. values may be nil.
func (b *CodedBlock) Put(row int, indices []uint32, values []float64) (n int) {
	put := func(index uint32, value float64) {
		indices[n] = index
		if values != nil {
			values[n] = value
		}
		n++
	}
	for r := range b.Runs {
		run := &b.Runs[r]
		if run.Words == 0 {
			x := b.Cells[row*b.Numbers+run.First]
			if x != x {
				for _, e := range run.Missing[0] {
					put(e.Index, e.Value)
				}
			} else if x != 0 {
				put(run.Index, x)
			}
			continue
		}
		for k, code := range b.Codes[row*b.Words+run.First:][:run.Words] {
			if code == 0 {
				for _, e := range run.Missing[k] {
					put(e.Index, e.Value)
				}
			} else if b.Table[code] != NoIndex {
				put(b.Table[code], 1)
			}
		}
	}
	return n
}

const (
	// picksAhead is how many rows before it is written a row is prefetched.
	picksAhead = 24
	// spareEntries is how far beyond a row's end the assembly may write.
	spareEntries = 4
)

// GatherCoded writes the picked rows one after another, from position at of indices and values on. It sets ends[k] to the
// position after the k'th, for as many as ends has room for. values may be nil. What follows the last row in those two is spoilt.
func GatherCoded(ends []int64, indices []uint32, values []float64, at int, blocks []CodedBlock, picks []Pick) {
	need(len(ends) <= len(picks) && at >= 0 && (values == nil || len(values) == len(indices)))
	quick := max(min(len(ends), len(picks)-picksAhead), 0)
	done := active.tables.gatherCoded(ends[:quick], indices, values, at, blocks, picks)
	if done > 0 {
		at = int(ends[done-1])
	}
	gatherCodedGo(ends[done:], indices, values, at, blocks, picks[done:])
}

// gatherCodedGo returns how many rows it wrote. The assembly stops at a row that may be too near the end of indices.
func gatherCodedGo(ends []int64, indices []uint32, values []float64, at int, blocks []CodedBlock, picks []Pick) int {
	for k, p := range picks[:len(ends)] {
		var rest []float64
		if values != nil {
			rest = values[at:]
		}
		at += blocks[p.Block].Put(int(p.Row), indices[at:], rest)
		ends[k] = int64(at)
	}
	return len(ends)
}
