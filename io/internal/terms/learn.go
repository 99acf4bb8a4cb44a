package terms

import "github.com/ringopt/ringopt/io/internal/dictionary"

// Training is what a survey found in the training rows, for one term. Where data is
// read only once, as from a pipe, those are the first rows.
type Training struct {
	// Rows is the number of training rows.
	Rows int64
	// Columns has a summary of each column that the term reads.
	Columns []Summary
	// Learner has seen the rows of all ranks. It is nil if the kind has no NewLearner.
	// WholeLearner has also seen any rows that are held out, and is only for deciding how cells are read.
	Learner, WholeLearner Learner
	// MinCount and HashBits are the user's options for categories.
	MinCount, HashBits int
	// Sampled tells that these are only the first rows. Standardize tells that Deviations are wanted.
	// References asks for no features that add up to the intercept.
	Sampled, Standardize, References bool
	// Locate gives a place as file:line.
	Locate func(Place) string
}

// A Summary describes one column of the training rows.
type Summary struct {
	Name string
	Type Type
	// Replaced tells that the column has lost its own term. Reference is as in a [Column].
	Replaced  bool
	Reference string
	// Present counts the rows that have the column, and Missing those of them that have
	// no value. Nonzeros counts the numbers other than zero.
	Present, Missing, Nonzeros int64

	// These describe numbers, after the column's Transform. Mean and Deviation go by the
	// rows' weights, and Deviation is only measured when the encoder will standardise.
	//
	// The last bits of Mean and Deviation depend on where the files were cut, and so on
	// the number of ranks. A term that needs the same bits everywhere uses a Learner.
	Min, Max, Mean, Deviation float64

	// Levels lists the distinct texts in no fixed order, and LevelRows counts the rows
	// of each. They are filled only if the column keeps an own term with CountsLevels.
	Levels    *dictionary.Dictionary
	LevelRows []int64
}

// A Learner collects what an added term needs to know about the training rows. Each
// piece of the input gets a new learner, and the learners are then merged.
//
// The outcome must not depend on how the rows were divided, nor on the order of the
// merges: use counts, extremes and exact.Sum, and never a float64 sum. A learner travels
// between ranks by encoding/gob, so it is a pointer to a struct with exported fields.
type Learner interface {
	// Observe takes in a row, which has a cell for each of the term's columns.
	Observe(cells []Cell, weight float64)
	// Merge takes in another learner of the same kind.
	Merge(other Learner)
}

// A Place is a line of a block of a file, each counted from 0.
type Place struct{ File, Block, Line int }

// A PlacedLearner is told where each row is before it observes the row, so that its term can name a bad value's place.
type PlacedLearner interface {
	SetPlace(place Place)
}

// A ReusableLearner can forget its rows and keep its memory, and so serve for another piece of the input.
type ReusableLearner interface {
	Reset()
}

// A GrowingLearner is one whose memory grows with the rows.
type GrowingLearner interface {
	// Bytes estimates that memory.
	Bytes() int64
}

// An Estimate tells how large the training data will be once a term has encoded it.
type Estimate struct {
	// Features is what the term's Len will return.
	Features int
	// Entries is about how many nonzero values the term makes in all rows. Hashed of
	// them go to hashed features.
	Entries, Hashed int64
	// Deviations has the standard deviations of the first features, as far as the last
	// one that IsNumber. Streaming solvers standardise by them. A 0 means no rescaling.
	Deviations []float64
	// Notes are for the user.
	Notes []string
}
