// Package dataset finds data files and reads their rows. The format is LIBSVM
// text, plain or compressed with gzip, zstd, bzip2 or xz.
//
// [Scan] reads files in order on several threads. The rest of the package is
// for a team of ranks, each of which reads some blocks of every file.
package dataset

import (
	"maps"
	"slices"

	"github.com/ringopt/ringopt/io/internal/libsvm"
	"github.com/ringopt/ringopt/io/internal/rows"
)

type (
	// A Block holds the rows in one piece of a file.
	Block = rows.Block
	// A Label is a number, a word, or absent.
	Label = rows.Label
	// A LabelSet lists distinct labels in order of appearance.
	LabelSet = rows.LabelSet
	// A Sighting is a label with the first line that has it.
	Sighting = rows.Sighting
	// A SyntaxError is a line of a block that cannot be read.
	SyntaxError = rows.SyntaxError
)

// MaxLabels is the most distinct labels that a LabelSet is sure to list.
const MaxLabels = rows.MaxLabels

// ParseLabel reads text as a number if it is one, and otherwise as a word.
func ParseLabel(text string) Label { return rows.ParseLabel(text) }

// Options say how rows are read.
type Options struct {
	// LabelMap replaces each label that is a key with that key's value.
	LabelMap map[string]string
	// Threads is the number of blocks that are parsed at once.
	Threads int
}

// A Parser turns text into rows, for one goroutine at a time.
type Parser struct{ libsvm libsvm.Parser }

// NewParser returns a parser.
func NewParser(options Options) *Parser {
	p := &Parser{}
	for _, from := range slices.Sorted(maps.Keys(options.LabelMap)) {
		p.libsvm.Rename = append(p.libsvm.Rename, [2]Label{ParseLabel(from), ParseLabel(options.LabelMap[from])})
	}
	return p
}

// Parse reads whole lines, and may write just beyond the end of text. The
// block is valid until the next call. An error is a [*SyntaxError].
func (p *Parser) Parse(text []byte) (*Block, error) { return p.libsvm.Parse(text) }
