// Package jsonl parses JSON Lines: an object on each line. What is nested gets a
// dotted name, in which the items of a list count from 0. So do those of a Spark vector.
package jsonl

import (
	"bytes"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/valyala/fastjson"

	"github.com/ringopt/ringopt/io/internal/dictionary"
	"github.com/ringopt/ringopt/io/internal/number"
	"github.com/ringopt/ringopt/io/internal/rows"
	"github.com/ringopt/ringopt/io/internal/table"
	"github.com/ringopt/ringopt/io/internal/text"
)

// MaxDepth limits the nesting of objects and lists.
const MaxDepth = 64

// maxNameBytes keeps the names of a row's values from outgrowing the row by far.
const maxNameBytes = 1024

// A Parser reads the rows of one file into a frame.
type Parser struct {
	request table.Request
	json    fastjson.Parser
	// objects tells which objects are vectors. Until that is settled, the parser is only
	// sampling: the rows decide, and a faulty vector passes, since it may not be needed.
	objects table.Objects
	settled bool

	// keys numbers the dotted names that have been met, and columns has an item for each.
	keys    dictionary.Dictionary
	columns []column
	// lastKeys has the key of each value of the last row. Rows are usually alike, so
	// trying that first saves a look-up.
	lastKeys []int

	frame     *table.Frame
	frames    int // so far, which numbers the current one
	spellings table.Spellings

	// The state of the current row.
	path   []byte // the dotted name of the current value
	values int    // so far
	err    error

	padded []byte // a number's text, with padding
}

type column struct {
	name string
	kind table.Kind
	// The last frame that had the column, its field in that frame, and the last row that had it.
	frame, field, row int
}

// NewParser returns a parser for the columns that request asks for.
func NewParser(request table.Request) *Parser { return &Parser{request: request} }

// Following makes the parser read objects as the rest of a job does, and returns it.
func (p *Parser) Following(objects table.Objects) *Parser {
	p.objects, p.settled = objects, true
	return p
}

// IsComment reports whether a trimmed line is blank or a comment.
func IsComment(line []byte) bool {
	return len(line) == 0 || line[0] == '#' || bytes.HasPrefix(line, []byte("//")) || bytes.HasPrefix(line, []byte("```"))
}

// Trim removes the spaces around a line, a byte order mark and a DOS end mark.
func Trim(line []byte) []byte {
	const blanks = " \t" + string(rune(text.DOSEndMark))
	return bytes.Trim(bytes.TrimPrefix(line, []byte(text.ByteOrderMark)), blanks)
}

// Parse replaces a frame with the rows in whole lines of text. An error is a
// *rows.SyntaxError.
func (p *Parser) Parse(block []byte, f *table.Frame) error {
	err := p.parseLines(block, f)
	if err != nil || p.settled || len(f.Vectors) == 0 {
		return err
	}
	// An object is no vector if only some of the rows give it that form.
	p.objects = table.NewObjects(f.Names, nil)
	err = p.parseLines(block, f)
	if len(f.Names) == 0 {
		// Rows that have nothing but vectors of zeros are still rows of a table.
		for _, name := range slices.Sorted(maps.Keys(f.Vectors)) {
			f.Names = append(f.Names, table.ItemName(name, 0))
		}
	}
	return err
}

// begin empties a frame, and makes it the current one.
func (p *Parser) begin(f *table.Frame) {
	f.Reset()
	f.RealNulls = true
	f.Starts = append(f.Starts, 0)
	// A file whose keys keep changing must not fill the memory with them.
	if p.keys.Len() > table.MaxColumns/2 {
		p.keys.Reset()
		p.columns = p.columns[:0]
		p.lastKeys = p.lastKeys[:0]
	}
	p.frame = f
	p.frames++
	p.spellings = p.spellings[:0]
}

func (p *Parser) parseLines(block []byte, f *table.Frame) error {
	p.begin(f)
	hasReturns := bytes.IndexByte(block, '\r') >= 0
	for ; len(block) > 0; f.LineCount++ {
		var line []byte
		line, block = cutLine(block, hasReturns)
		line = Trim(line)
		if IsComment(line) {
			continue
		}
		if err := p.row(line); err != nil {
			return &rows.SyntaxError{Line: f.LineCount, Cause: err.Error()}
		}
	}
	return nil
}

// cutLine splits off the first line. That is quicker if the block is known to have no CR.
func cutLine(block []byte, hasReturns bool) (line, rest []byte) {
	var end int
	if hasReturns {
		end = bytes.IndexAny(block, "\r\n")
	} else {
		end = bytes.IndexByte(block, '\n')
	}
	switch {
	case end < 0:
		return block, nil
	case bytes.HasPrefix(block[end:], []byte("\r\n")):
		return block[:end], block[end+2:]
	}
	return block[:end], block[end+1:]
}

func (p *Parser) row(line []byte) error {
	if line[0] != '{' {
		return fmt.Errorf("the line starts with %s, and is not a JSON object; %s", table.Quote(string(line[:min(len(line), 12)])), lineForm)
	}
	// The JSON parser takes a hundred bytes for each value, so count them first.
	if len(line) > 2*table.MaxColumns && countCommas(line) > table.MaxColumns {
		return table.ErrTooWide
	}
	object, err := p.json.ParseBytes(line)
	if err != nil {
		return explain(line, err)
	}
	return p.addRow(object)
}

func (p *Parser) addRow(object *fastjson.Value) error {
	p.path = p.path[:0]
	p.values = 0
	p.err = nil
	p.walk(object, 1)
	f := p.frame
	f.Starts = append(f.Starts, int32(len(f.Cells)))
	f.Lines = append(f.Lines, int32(f.LineCount))
	return p.err
}

// countCommas counts the commas that are outside strings.
func countCommas(line []byte) int {
	commas, inString := 0, false
	for at := 0; at < len(line); at++ {
		switch line[at] {
		case '\\':
			at++
		case '"':
			inString = !inString
		case ',':
			if !inString {
				commas++
			}
		}
	}
	return commas
}

// walk adds a value, or all the values inside it, to the row. p.path is its name.
func (p *Parser) walk(value *fastjson.Value, depth int) {
	if p.err != nil {
		return
	}
	parent := len(p.path)
	kind := value.Type()
	switch {
	case kind != fastjson.TypeObject && kind != fastjson.TypeArray:
		p.addValue(value)
	case depth > MaxDepth:
		p.err = errTooDeep
	case kind == fastjson.TypeObject && depth > 1 && p.takeVector(value.GetObject()):
	case kind == fastjson.TypeObject:
		value.GetObject().Visit(func(key []byte, member *fastjson.Value) {
			p.path = p.path[:parent]
			if depth > 1 {
				p.path = append(p.path, '.')
			}
			p.path = append(p.path, key...)
			p.walk(member, depth+1)
		})
	default:
		for k, item := range value.GetArray() {
			p.path = append(p.path[:parent], '.')
			p.path = strconv.AppendInt(p.path, int64(k), 10)
			p.walk(item, depth+1)
		}
	}
}

// nextColumn returns the column for the row's next value, whose name is p.path.
func (p *Parser) nextColumn() *column {
	path := table.View(p.path)
	position := p.values
	p.values++
	if position == len(p.lastKeys) {
		p.lastKeys = append(p.lastKeys, p.keys.Add(0, path))
	} else if p.keys.At(p.lastKeys[position]) != path {
		p.lastKeys[position] = p.keys.Add(0, path)
	}
	key := p.lastKeys[position]
	if key == len(p.columns) {
		name := strings.Clone(table.Normal(path))
		if name == "" {
			name = "(unnamed)"
		}
		name, kind := p.request(name)
		p.columns = append(p.columns, column{name: name, kind: kind})
	}
	return &p.columns[key]
}

// addValue adds a value that is no object or list to the row.
func (p *Parser) addValue(value *fastjson.Value) {
	if len(p.path) > maxNameBytes {
		p.err = fmt.Errorf("the key %s is longer than the limit of %d bytes; shorten it", table.Quote(string(p.path)), maxNameBytes)
		return
	}
	c := p.nextColumn()
	if c.kind == table.Skip {
		return
	}
	f := p.frame
	if c.frame != p.frames {
		c.frame = p.frames
		c.field = len(f.Names)
		c.row = -1
		f.Names = append(f.Names, c.name)
		f.Strings = append(f.Strings, false)
	}
	if c.row == f.Len() {
		p.err = fmt.Errorf("the key %s appears twice; keep one value", table.Quote(c.name))
	}
	c.row = f.Len()
	f.Cells = append(f.Cells, p.cell(c, value))
	f.Fields = append(f.Fields, uint32(c.field))
}

func (p *Parser) cell(c *column, value *fastjson.Value) float64 {
	switch value.Type() {
	case fastjson.TypeNull:
		return table.Empty()
	case fastjson.TypeString:
		p.frame.Strings[c.field] = true
		return p.frame.Word(c.field, table.View(value.GetStringBytes()))
	}
	p.padded = append(value.MarshalTo(p.padded[:0]), number.Padding...)
	word := table.View(p.padded[:len(p.padded)-len(number.Padding)])
	// NaN is no JSON, but Python writes it for a missing value, among strings too.
	if len(word) == 3 && strings.EqualFold(word, "NaN") {
		return table.Empty()
	}
	if c.kind == table.Text || value.Type() != fastjson.TypeNumber {
		return p.frame.Word(c.field, word)
	}
	x, end := number.Quick(p.padded, 0, '.')
	if end != len(word) {
		var ok bool
		x, ok = rows.ParseNumber(word)
		// inf is no JSON, but some writers produce it. It becomes a word.
		if !ok && !strings.ContainsAny(word, "nN") {
			p.err = fmt.Errorf("the value %s of %s is not valid JSON; correct the number, or put text in quotes",
				table.Quote(word), table.Quote(c.name))
		}
		// A whole number that Quick declines may be an identifier, so it keeps its digits.
		isWhole := !strings.ContainsAny(word, ".eE")
		if !ok || isWhole || math.IsInf(x, 0) {
			return p.frame.Word(c.field, word)
		}
	}
	if c.kind == table.Spelled && p.spellings.Wants(x) {
		return p.frame.Word(c.field, word)
	}
	return x
}
