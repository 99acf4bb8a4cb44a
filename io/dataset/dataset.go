// Package dataset finds data files and reads their rows. The formats are LIBSVM
// text, delimited text, JSON Lines, Parquet and ringopt's own cache, plain or
// compressed with gzip, zstd, bzip2 or xz.
//
// A table is data with named columns, which is all of those but LIBSVM text and a
// cache made from it. An [Encoder] turns a table's columns into features.
//
// To read files in order on several threads, use [Find] and [Scan]. The rest of the
// package is for a team of ranks, each of which reads some blocks of every file: see [Input].
package dataset

import (
	"github.com/ringopt/ringopt/io/internal/libsvm"
	"github.com/ringopt/ringopt/io/internal/rows"
	"github.com/ringopt/ringopt/io/internal/table"
	"github.com/ringopt/ringopt/io/internal/terms"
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
	// A SyntaxError is a line of a block that cannot be read. [Scan] turns it into a [*RowError].
	SyntaxError = rows.SyntaxError
	// Columns say what a table's columns are for.
	Columns = table.Columns
	// An Encoder turns a table's rows into features. A model's Scorer has one.
	Encoder = table.Encoder
	// A TermKind is a kind of term that Columns.Terms may ask for.
	TermKind = terms.Offer
)

// TermKinds lists the kinds of term that Columns.Terms may ask for.
func TermKinds() []TermKind { return terms.Offers() }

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
	// Syntax overrides what is detected.
	Syntax Syntax

	// A table is read either by an Encoder, or with Columns in order to make an encoder.
	Encoder *Encoder
	Columns Columns
	// Unlabelled reads every row of a table, and no label. Otherwise a row
	// without one is skipped.
	Unlabelled bool
	// Keep names the columns to copy, as text, into each block's Kept.
	Keep []string
	// Live makes [Scan] pass on the lines of a pipe as they arrive, without waiting for a full block.
	Live bool
}

// A Parser turns LIBSVM text into rows, for one goroutine at a time.
type Parser struct{ libsvm libsvm.Parser }

// NewParser returns a parser. Of the options it uses only LabelMap.
func NewParser(options Options) *Parser {
	return &Parser{libsvm.Parser{Rename: newRenames(options.LabelMap)}}
}

// Parse reads whole lines. It may overwrite a few bytes of text's spare capacity. The
// block is valid until the next call. An error is a [*SyntaxError].
func (p *Parser) Parse(text []byte) (*Block, error) { return p.libsvm.Parse(text) }
