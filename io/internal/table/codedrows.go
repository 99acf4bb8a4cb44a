package table

import "github.com/ringopt/ringopt/internal/kernel"

// Rows of categories take three to six times the memory once their entries are written out. So they stay
// in their packed frame, beside a table from codes to features, until each row is written to its final place.

// CodedRows are the entries of a packed frame's rows. They share the frame's memory, and never change it. No value is 0.
type CodedRows struct {
	// LargestIndex is the largest that a row has, and HasValues tells that some value is not 1.
	LargestIndex uint64
	HasValues    bool

	// A row has so many codes and cells.
	words, numbers int
	codes          []uint16
	cells          []float64
	// uses is as in a packed frame.
	uses []int32
	// everyWordCounts tells that every word of the runs gives a feature, and that none of their cells is empty.
	everyWordCounts bool
	// longest is the most entries that a row has.
	longest int
	// counted has the features of the numbers and of the missing values, with how many rows have each. It is nil if the rows are few.
	counted []featureCount

	plan     *codedPlan
	features *wordFeatures
}

type featureCount struct{ index, rows uint32 }

// A codedPlan lists the fields of a packed row that give features, by rising index.
type codedPlan struct {
	runs []kernel.CodedRun
	// fields has, for each run, an item for each word, or one for the number.
	fields       [][]packedField
	isRenumbered bool
	// It is for frames that have these names and fields of text.
	names      []string
	textFields []int32
}

// A packedField is a field of a run. What a missing value gives there is found out once a row has one.
type packedField struct {
	field        int
	knowsMissing bool
	// unseen is how many unknown categories a missing value counts as.
	unseen int64
}

// wordFeatures gives the feature of each word of a vocabulary. It is indexed by a packed frame's codes.
type wordFeatures struct {
	indices      []uint32
	isRenumbered bool
}

// These stand in place of a word's feature.
const (
	noIndex      = kernel.NoIndex
	unknownIndex = noIndex - 1
)

// Codes and Cells return the memory that the rows lie in.
func (r *CodedRows) Codes() []uint16  { return r.codes }
func (r *CodedRows) Cells() []float64 { return r.cells }

// Block returns the rows in the form that writes their entries. It is valid until any rows of the same coder are encoded.
func (r *CodedRows) Block() kernel.CodedBlock {
	return kernel.CodedBlock{
		Codes: r.codes, Cells: r.cells, Words: r.words, Numbers: r.numbers,
		Table: r.features.indices, Runs: r.plan.runs, Longest: r.longest, EveryWordCounts: r.everyWordCounts,
	}
}

// isFeature returns 0 for noIndex and otherwise 1, without a branch.
func isFeature(index uint32) int { return int((uint64(index) - noIndex) >> 63) }

// Count adds the number of rows that have each feature to counts, by index.
func (r *CodedRows) Count(counts []uint32) {
	table := r.features.indices
	for code, uses := range r.uses {
		// Whether a word is used is hard to guess, so that is not asked. A word beyond counts has no feature, or no row.
		index := table[code]
		if uint64(index) < uint64(len(counts)) {
			counts[index] += uint32(uses)
		}
	}
	for _, c := range r.counted {
		counts[c.index] += c.rows
	}
	for k := range r.plan.runs {
		run := &r.plan.runs[k]
		switch {
		case run.Words == 0 && r.counted == nil:
			r.countNumbers(run, counts)
		case run.Words > 0 && (r.uses == nil || r.counted == nil && r.uses[0] > 0):
			r.countWords(run, counts)
		}
	}
}

// count notes that some rows have the feature of a number or of a missing value.
func (r *CodedRows) count(index uint32, rows int) {
	r.LargestIndex = max(r.LargestIndex, uint64(index))
	if r.counted != nil {
		r.counted = append(r.counted, featureCount{index, uint32(rows)})
	}
}

func (r *CodedRows) countNumbers(run *kernel.CodedRun, counts []uint32) {
	nonzeros := 0
	for at := run.First; at < len(r.cells); at += r.numbers {
		x := r.cells[at]
		if isNumeric(x) {
			nonzeros += isNonzero(x)
		} else {
			countEach(counts, run.Missing[0])
		}
	}
	if nonzeros > 0 {
		counts[run.Index] += uint32(nonzeros)
	}
}

// countWords counts the empty cells unless r.counted has those, and the words unless r.uses has those.
func (r *CodedRows) countWords(run *kernel.CodedRun, counts []uint32) {
	table := r.features.indices
	for at := run.First; at < len(r.codes); at += r.words {
		for k, code := range r.codes[at:][:run.Words] {
			if code == 0 && r.counted == nil {
				countEach(counts, run.Missing[k])
			} else if r.uses == nil && table[code] != noIndex {
				counts[table[code]]++
			}
		}
	}
}

func countEach(counts []uint32, entries []kernel.Entry) {
	for _, e := range entries {
		counts[e.Index]++
	}
}

// Renumber replaces each index k with numbers[k]. Rows from one coder share their tables, so all of
// them must be renumbered, once and in the same way, before any is used again.
func (r *CodedRows) Renumber(numbers []uint32) {
	renumber := func(index uint32) uint32 {
		if uint64(index) < uint64(len(numbers)) {
			return numbers[index]
		}
		return index // no row has it
	}
	if !r.features.isRenumbered {
		for code, index := range r.features.indices {
			r.features.indices[code] = renumber(index)
		}
	}
	if !r.plan.isRenumbered {
		for k := range r.plan.runs {
			renumberRun(&r.plan.runs[k], renumber)
		}
	}
	r.features.isRenumbered, r.plan.isRenumbered = true, true
}

func renumberRun(run *kernel.CodedRun, renumber func(uint32) uint32) {
	run.Index = renumber(run.Index)
	for _, entries := range run.Missing {
		for k, e := range entries {
			entries[k].Index = renumber(e.Index)
		}
	}
}
