// Package terms defines how a table's columns become features.
//
// A term reads one or more columns, learns something from the training rows, and
// makes any number of features. A [Kind] describes one sort of term, and [Table]
// lists the kinds. There are two ways for a model to get a term:
//
//   - Every column of numbers or text has its own term, which is the one that its
//     type and options select. That term is stored in the model's [Column].
//   - The user asks for an added term, by its kind and its columns. That term is
//     stored in an [Entry].
//
// To add a kind, write a file with its Kind and its [Term], and give it a row in
// Table. The flag, the option, training on any number of ranks, the model file and
// prediction all follow from that row.
package terms

// Table lists the kinds of term.
var Table = []*Kind{
	&numberKind,
	&logKind,
	&oneHotKind,
	&hashKind,
	&textKind,
	&dateKind,
	&splineKind,
	&binsKind,
	&crossKind,
}

// A Kind is a sort of term. A kind of own term sets Selects, and a kind of added
// term sets Help.
type Kind struct {
	// Name identifies the kind. For added terms it is also the name of the flag,
	// and it is stored in models, so it must never change.
	Name string

	// Selects reports whether a column's own term is of this kind. It must be true
	// of exactly one kind for each column of numbers or text.
	Selects func(column Column, hashBits int) bool
	// Transform, if set, is applied to the column's numbers before any term sees them.
	// It must be an increasing function.
	Transform func(x float64) float64
	// Direct promises that a known number becomes the value of the term's first
	// feature, and nothing else. The encoder then copies numbers without calling the term.
	Direct bool
	// CountsLevels asks the survey to count the rows of each distinct text.
	CountsLevels bool

	// Help is the usage text of the flag.
	Help string
	// Reads is NumberType or TextType, and gives that type to the columns that an
	// added term reads. If it is empty, their values decide their type.
	Reads Type
	// Joins tells that a term reads two or more columns, which the user writes as A:B.
	// Otherwise each column that the user names gets a term.
	Joins bool
	// Replaces tells that the columns lose the features of their own terms.
	Replaces bool
	// Needs, if set, takes the place of Reads and Replaces, where those differ from column to column.
	Needs func(entry *Entry, column int) (reads Type, replaces bool)
	// HasPart, if set, reports whether a word may follow a joined column and a point, as in when.hour.
	// Parts lists those words, for a message.
	HasPart func(part string) bool
	Parts   string
	// Plan is set if a kind takes settings or parts. It returns the terms that a request stands for,
	// with the settings in their entries. An error says what is wrong with a setting.
	Plan func(request Request) ([]Entry, error)
	// NewLearner is set if an added term needs to learn more than its columns' summaries tell.
	NewLearner func(entry *Entry, hashBits int) Learner

	// Fit writes what a term learned into its record. An error tells the user why
	// the table cannot be trained on.
	Fit func(training *Training, into Record) (Estimate, error)
	// Load makes a term from its record. The record may come from any file, so Load
	// must check it. Its error continues a sentence, as in "has no edges".
	Load func(from Record) (Term, error)
	// Open, if set, changes a record that was learned from only the first rows, so
	// that the term is ready for what later rows may bring.
	Open func(record Record)
}

// A Term turns the cells of a row into features, which it numbers from 0. Any number
// of goroutines may use it.
type Term interface {
	// Len returns the number of features, not counting hashed ones.
	Len() int
	// Level returns the part of a feature's name that follows "=". Each feature has
	// a different level, and one of them may be empty.
	Level(feature int) string
	// Find returns the feature that has a level, or -1.
	Find(level string) int
	// IsNumber reports whether a feature is an amount, which standardising rescales.
	// An indicator is not.
	IsNumber(feature int) bool
	// Encode adds a row's features to row. It gets a cell for each of the term's
	// columns. An error says what is wrong with the cells, and how to correct them.
	//
	// Equal cells must give equal features, because the encoder reuses an answer when a
	// value repeats. For that, the own term of a text column must also add at most one
	// feature, with the value 1.
	Encode(cells []Cell, row *Row) error
}

// A Pruner is a term that can be stored more briefly when some features have no weight.
type Pruner interface {
	// Prune drops from a copy of the term's record what no prediction needs. It must
	// replace the record's slices and maps, and not write into them.
	Prune(record Record, hasWeight func(feature int) bool)
}

// A Filler is a term that fills in a missing value with one that it learned.
type Filler interface {
	// Fill reports whether a feature marks the rows that were filled in. If so, it
	// returns the feature that was filled, and the value.
	Fill(marker int) (feature int, value float64, ok bool)
}

// Own returns the kind of a column's own term, or nil if the column gives no features.
func Own(column Column, hashBits int) *Kind {
	for _, kind := range Table {
		if kind.Selects != nil && kind.Selects(column, hashBits) {
			return kind
		}
	}
	return nil
}

// Added returns the kind of added term that has a name, or nil.
func Added(name string) *Kind {
	for _, kind := range Table {
		if kind.Help != "" && kind.Name == name {
			return kind
		}
	}
	return nil
}

// An Offer is a kind of term that a user can ask for.
type Offer struct {
	// Name is the key in Columns.Terms, and the name of the flag.
	Name string
	// Value is the form of what to give: COLUMNS, or A:B for a kind that joins columns.
	Value string
	// Help says what the term does.
	Help string
}

// Offers lists the kinds of added term.
func Offers() (offers []Offer) {
	for _, kind := range Table {
		if kind.Help == "" {
			continue
		}
		offer := Offer{Name: kind.Name, Value: "COLUMNS", Help: kind.Help}
		if kind.Joins {
			offer.Value = "A:B"
		}
		offers = append(offers, offer)
	}
	return offers
}
