package terms

import "github.com/ringopt/ringopt/io/internal/rows"

// A Cell is the value of one column in one row. In a text column, Text is set unless
// the value is missing. A key that a row lacks is 0 in a column of numbers, and
// missing in a column of text.
type Cell struct {
	// Number is the value after the column's Transform.
	Number float64
	// Text is valid only during the call that gets the cell. Clone it to keep it.
	Text    string
	Missing bool
}

// A Row receives the features that a term makes. A term calls its methods, and may
// read Training. The other fields belong to the encoder.
type Row struct {
	// Training tells that this is a training row, and not one to score.
	Training bool

	// Block gets the indices and values.
	Block *rows.Block
	// Name is the name of the term's column, or that of the added term.
	Name string
	// First is the index of the term's feature 0.
	First uint64
	// Scales divide the values of the term's first features.
	Scales []float64
	// There are 2^HashBits hashed features, whose indices start at FirstHashed.
	HashBits    int
	FirstHashed uint64
	// Admit returns an index for a category that the survey did not see. It is nil
	// unless the encoder takes new categories.
	Admit func(column, level string) uint64
	// Unseen counts the calls of CountUnseen.
	Unseen int64

	// These are scratch space: a text to hash or to look up, a product's group and grid, and a text's grams.
	key, group      []byte
	grid, spareGrid []gridValue
	splitter        splitter
	date            latestDate
}

// Add sets one of the term's features. Features may come in any order, and values
// for the same feature add up. An own term must add its features in rising order.
func (r *Row) Add(feature int, value float64) {
	if feature < len(r.Scales) {
		value /= r.Scales[feature]
	}
	r.AddIndex(r.First+uint64(feature), value)
}

// AddIndex sets a feature by its index among those of all terms.
func (r *Row) AddIndex(index uint64, value float64) {
	if value != 0 {
		r.Block.Indices = append(r.Block.Indices, index)
		r.Block.Values = append(r.Block.Values, value)
	}
}

// CountUnseen records a category that the training rows did not have. The user gets
// a note with the count.
func (r *Row) CountUnseen() { r.Unseen++ }
