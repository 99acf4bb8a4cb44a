// Package footprint is the model of a job's memory. It says what a rank needs at each stage, and
// whether the ranks of each host fit there together. A job is checked before each stage that
// allocates much: surveying columns, reading rows, listing features, and solving.
//
// The constants are fitted to measured peaks.
package footprint

import (
	"github.com/ringopt/ringopt/solvers/method"
)

// A Need is the bytes that a rank holds at the peak of a stage, by what they grow with.
type Need struct {
	Rows    int64 // grows with the rank's rows
	Weights int64 // grows with the features, and with the classes
	Margins int64 // grows with the rows times the classes
	Columns int64 // grows with a table's columns
	Pairs   int64 // grows with the square of the features, for standard errors
	// Idle is the part of Weights that a pass over the rows does not use, and that can therefore wait on disk.
	Idle int64
	// RowsAtRandom tells that the rows are read in no order, so that they cannot wait on disk.
	RowsAtRandom bool
	// Vacated was given back to the system, but still takes address space.
	Vacated int64
}

// ProgramBytes is what a process needs before it has any data.
const ProgramBytes = 22 << 20

// Bytes returns the memory in all, without [ProgramBytes].
func (n Need) Bytes() int64 { return n.Rows + n.Weights + n.Margins + n.Columns + n.Pairs }

// addressSpace returns what ulimit counts. Go reserves its heap 64 MB at a time and never unmaps it,
// and a large array seldom fits where smaller ones were.
func (n Need) addressSpace() int64 {
	const lastReservation = 96 << 20
	return n.Bytes()*5/4 + n.Vacated + min(n.Bytes(), lastReservation)
}

// rowBytes is a row's label, and the margins that a solver keeps for it.
const rowBytes = 40

// Rows returns the bytes that rows take while they are solved for, given those of their matrix.
func Rows(rows, matrixBytes int64) int64 { return rows*rowBytes + matrixBytes }

// Surveying returns what a rank needs for a table's columns. It has a tally of each from every rank.
func Surveying(columns int64, ranks int) Need {
	const columnBytes, tallyBytes = 1500, 1400
	return Need{Columns: columns * (columnBytes + tallyBytes*int64(ranks))}
}

// Naming returns what a rank needs to turn the categories of its rows into features.
func Naming(rowBytes, levels int64) Need {
	const levelBytes = 200
	return Need{Rows: rowBytes, Weights: levels * levelBytes}
}

// Counting returns what it takes to count distinct features in a hash table, when that has just grown.
func Counting(features int64) Need { return Need{Weights: 28 * features, Vacated: 24 * features} }

// Listing returns what a rank needs to give features their columns, and to copy its rows into a matrix.
// Its rows have mine of the total features.
func Listing(rowBytes, mine, total int64, ranks int, spread bool) Need {
	const sortedBytes, plannedBytes, gatheredBytes = 4, 8, 16
	need := Counting(mine)
	need.Rows = rowBytes
	need.Vacated += rowBytes
	need.Weights += sortedBytes * mine
	switch {
	case spread:
		need.Weights += plannedBytes * mine
	case ranks > 1:
		all := Counting(total)
		need.Weights += gatheredBytes*mine*int64(ranks) + all.Weights
		need.Vacated += all.Vacated
	}
	return need
}

// A Shape is one rank's part of a problem.
type Shape struct {
	Rows, Stored, MatrixBytes int64
	// KinkBytes is what the solver needs for a loss with a kink. See [method.Method.KinkBytes].
	KinkBytes int64
	// AllRows counts those of all ranks.
	AllRows int64
	// Features counts those whose weights the rank has, and Borrowed those whose weights other ranks lend it.
	Features, Borrowed int64
	// Merged counts the features that the solver does without, having merged them into others.
	Merged int64
	// Named is set if the features have names, as a table's do.
	Named bool
	// Outputs is the number of classes, or 1 for two classes or none.
	Outputs int
	// HistoryRanks is how many ranks divide one history of the Features.
	HistoryRanks int
	Threads      int
}

const (
	// A feature has an index and a column, and is listed again for the model. A name is in a dictionary too.
	featureBytes, nameBytes = 20, 100
	// A spread feature is in a message, and in two lists, while the model is sorted.
	sortingBytes = 56
	// Loading leaves buffers and partly used pages, as large as the matrix or at most so large.
	leftByLoading = 24 << 20
	// The model is copied so many times on its way from the solver to the file.
	modelCopies = 2
	// A borrowed weight has a place in a pass's two vectors, in a message, and in three of the preconditioner's.
	borrowedVectors = 6
	// A pass reads one vector of weights at random, and adds into another. A preconditioner's pass has two more.
	passVectors = 4
	// A row has so many numbers for each class.
	marginsPerClass = 4
)

// Solving returns what a rank needs to hold a problem, solve it once and write the model.
func Solving(s Shape, kept method.Keeps) Need {
	need := run(s, kept)
	need.Rows += Rows(s.Rows, s.MatrixBytes)
	need.Rows += min(s.MatrixBytes, leftByLoading)

	// The model is written after the solver's vectors have gone.
	writing := 8 * modelCopies * s.Features * int64(s.Outputs)
	if s.Borrowed > 0 {
		writing += s.Features * sortingBytes
	}
	need.Idle += max(writing-need.Weights, 0)
	need.Weights = max(need.Weights, writing) + (s.Features+s.Borrowed)*featureBytes
	if s.Named {
		need.Weights += (s.Features + s.Borrowed) * nameBytes
	}
	return need
}

// run returns what one run of a solver adds to its problem.
func run(s Shape, kept method.Keeps) Need {
	outputs := int64(s.Outputs)
	vector := 8 * outputs * (s.Features - s.Merged)
	need := Need{
		Rows:    int64(kept.RowCopies*float64(s.MatrixBytes)) + max(hessianBytes(s, kept), exactBytes(s, kept), s.KinkBytes),
		Weights: vector*int64(kept.Vectors) + vector*2*int64(kept.Pairs)/int64(max(s.HistoryRanks, 1)),
	}
	need.RowsAtRandom = kept.DrawsRows
	need.Idle = max(need.Weights-passVectors*vector, 0)
	if s.Stored < s.Rows*(s.Features+s.Borrowed) {
		need.Rows += kept.SparseEntryBytes * s.Stored
	}
	need.Weights += 8 * outputs * s.Borrowed * borrowedVectors
	// Each further thread sums into a vector of its own, but only if it has enough entries to work on.
	const entriesPerThread = 1 << 16
	further := min(int64(max(s.Threads, 1)-1), s.Stored/entriesPerThread)
	need.Weights += further * (vector + 8*outputs*s.Borrowed)
	if s.Merged > 0 {
		need.Rows += s.MatrixBytes
	}
	if outputs > 1 {
		need.Margins = 8 * marginsPerClass * outputs * s.Rows
	}
	return need
}

// hessianBytes is for a sampled Hessian and its factor, which are sized to cost about a pass.
func hessianBytes(s Shape, kept method.Keeps) int64 {
	const mostBytes, bytesPerEntry, bytesPerPair = 32 << 20, 8, 32
	const classBytes = 16 << 20 // the solvers take more only if it is spare
	block := min(s.Features+s.Borrowed, 1<<12) * int64(s.Outputs)
	bytes := min(max(mostBytes, kept.HessianBytes), bytesPerEntry*s.Stored+kept.HessianBytes/8)
	if s.Outputs > 1 {
		bytes = max(bytes, classBytes) // each class has a block, however few the rows are
	}
	return min(bytes, bytesPerPair*block*block)
}

// exactBytes is for the matrices of exact Newton steps, which take the sampled Hessian's place.
func exactBytes(s Shape, kept method.Keeps) int64 {
	if s.Outputs > 1 {
		return 0
	}
	return kept.ExactBytes(int(min(s.AllRows, s.Features+s.Borrowed)), s.Threads)
}

// CrossValidating is [Solving] for so many folds, of which some are fitted at once.
// Each fold keeps its latest weights, and each fit gives the rows weights of its own.
func CrossValidating(s Shape, kept method.Keeps, folds, atOnce int) Need {
	s.Merged = 0 // a path is followed on all the columns
	s.Threads = max(1, s.Threads/atOnce)
	need, one := Solving(s, kept), run(s, kept)
	others := int64(atOnce - 1)
	need.Rows += others*(one.Rows+s.Rows*rowBytes) + int64(atOnce)*16*s.Rows
	need.Margins += others * one.Margins
	latest := int64(folds+1) * 8 * s.Features * int64(s.Outputs)
	need.Weights += others*one.Weights + latest
	need.Idle += others*one.Idle + latest
	return need
}

// Streaming returns what a rank needs to learn from a stream that has had so many features. The
// minibatch has some of those, and so many entries on this rank.
func Streaming(features, inBatch, entries int64, kept method.Keeps) Need {
	const slotBytes, entryBytes = 240, 40
	return Need{
		Rows:    entries * entryBytes,
		Weights: features*slotBytes + 8*inBatch*int64(kept.Vectors),
	}
}

// Slotting returns what a stream needs to number so many features, before it learns from them. Small
// indices are looked up in a table of that length, which is copied as it grows.
func Slotting(features, tableLength int64) Need {
	const numberBytes, stateBytes = 150, 16
	return Need{Weights: features * numberBytes, Vacated: 3 * tableLength * stateBytes}
}
