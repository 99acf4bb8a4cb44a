package csv

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/io/internal/number"
	"github.com/ringopt/ringopt/io/internal/rows"
	"github.com/ringopt/ringopt/io/internal/table"
	"github.com/ringopt/ringopt/io/internal/text"
)

// A Parser reads the rows of one file into a frame.
type Parser struct {
	scanner
	columns []column // of the file
	// names and marks are those of the frame's fields, which leave out skipped columns.
	names     []string
	marks     []table.Mark
	hasHeader bool
	headings  []string
	// mayBeNoRow is set for the bytes with which a blank line or a repeated header can start.
	mayBeNoRow [256]bool
	frame      *table.Frame
	spellings  table.Spellings
	stops      stopMap
	// words is used only if cachesWords is set.
	words       wordCache
	cachesWords bool
}

type column struct {
	kind table.Kind
	// mark is the decimal mark that an unquoted number may have, or noMark.
	mark  byte
	field int32 // in the frame
	// cachedRun counts the columns from this one on whose words are looked for in the cache.
	cachedRun int32
	// numberRun counts the Auto columns from this one on that have its mark, without the file's last.
	numberRun int32
}

// noMark is for a column whose decimals are in quotes or in doubt. They are read as words.
const noMark = 0

// NewParser returns a parser for a file with the given columns.
func NewParser(d *Dialect, outline *table.Outline, request table.Request) *Parser {
	p := &Parser{scanner: scanner{Dialect: d}, hasHeader: outline.Header}
	p.columns = make([]column, 0, len(outline.Names))
	p.names = make([]string, 0, len(outline.Names))
	for c := range ' ' + 1 {
		p.mayBeNoRow[c] = true
	}
	p.mayBeNoRow[text.ByteOrderMark[0]] = true
	for _, heading := range append([]string{d.Heading}, d.OtherHeadings...) {
		if heading != "" {
			p.headings = append(p.headings, heading)
			p.mayBeNoRow[heading[0]] = true
		}
	}
	for k, fileName := range outline.Names {
		name, kind := request(fileName)
		p.columns = append(p.columns, column{kind: kind, mark: d.unquotedMark(k), field: int32(len(p.names))})
		if kind == table.Skip {
			continue
		}
		p.names = append(p.names, name)
		if d.Marks != nil {
			p.marks = append(p.marks, d.Marks[k])
		}
	}
	if slices.Equal(p.names, outline.Names) {
		p.names = outline.Names // so that the frames of all parsers are quick to compare
	}
	// Where spaces separate, a field's first stop need not be its end.
	if d.Separator != ' ' {
		p.countRuns()
	}
	return p
}

func (p *Parser) countRuns() {
	var next column
	for k := len(p.columns) - 1; k >= 0; k-- {
		c := &p.columns[k]
		switch {
		case c.kind == table.Text:
			c.cachedRun = next.cachedRun + 1
			p.cachesWords = true
		case c.kind != table.Auto || k == len(p.columns)-1:
		case c.mark == next.mark:
			c.numberRun = next.numberRun + 1
		default:
			c.numberRun = 1
		}
		next = *c
	}
}

func (d *Dialect) unquotedMark(column int) byte {
	mark := byte('.')
	if d.Marks != nil {
		switch d.Marks[column] {
		case table.Comma:
			mark = ','
		case table.Either:
			mark = noMark
		}
	}
	if mark == d.Separator {
		return noMark
	}
	return mark
}

// Parse replaces a frame with the rows in whole lines of text. It may overwrite a few
// bytes of block's spare capacity. An error is a *rows.SyntaxError.
func (p *Parser) Parse(block []byte, f *table.Frame) error {
	f.Next()
	if p.cachesWords {
		p.words.prepare(f, len(block))
	}
	f.Names, f.Marks = p.names, p.marks
	p.text = append(block, number.Padding...)
	p.stops.mark(block, p.Separator)
	p.frame = f
	p.spellings = p.spellings[:0]
	p.quotedBreaks = 0

	records := 0  // so far; with the quoted line breaks, they make the lines
	lastRow := -1 // the start of the last row that has a first field
	for at := 0; at < len(block); at, records = p.nextLine(at), records+1 {
		start := at
		if p.mayBeNoRow[p.text[at]] {
			var found bool
			at, found = p.findRow(at)
			if !found {
				continue
			}
		}
		// The row has a cell to spare, for the skipped columns after the last field.
		used, breaks := len(f.Cells), p.quotedBreaks
		f.Cells = slices.Grow(f.Cells, len(p.names)+1)[:used+len(p.names)]
		end, fits, err := p.row(at, f.Cells[used:used+len(p.names)+1])
		if err == nil && !fits {
			f.Cells = f.Cells[:used]
			p.quotedBreaks = breaks
			end, err = p.skipMisfit(at)
		} else if err == nil && p.quotedBreaks > breaks {
			err = p.checkForHiddenRows(p.text[at:end+1], p.quotedBreaks-breaks, len(p.columns))
			if err != nil {
				p.quotedBreaks = breaks // so that the error names the record's first line
			}
		}
		if err != nil {
			return &rows.SyntaxError{Line: records + p.quotedBreaks, Cause: err.Error(), Unclosed: err == errUnclosed}
		}
		at = end
		if fits {
			f.Lines = append(f.Lines, int32(records+breaks))
			if p.text[start] != p.Separator {
				lastRow = start
			}
		}
	}
	f.LineCount = records + p.quotedBreaks
	f.Multiline = p.quotedBreaks > 0
	f.Totals = lastRow >= 0 && p.isTotalsRow(lastRow)
	return nil
}

// isTotalsRow reports whether a row's first field is a word such as "Total:" or "Sum".
func (p *Parser) isTotalsRow(at int) bool {
	first, _, _ := p.field(at) // it has been read before, so there is no error
	word := strings.ToLower(string(first[:min(len(first), 20)]))
	word = strings.TrimRight(word, "s:")
	return word == "sum" || word == "summe" || strings.HasSuffix(word, "total")
}

// findRow returns where the row on a line starts. If the line is blank or repeats the
// header, it returns the line's end, and false.
func (p *Parser) findRow(at int) (int, bool) {
	if bytes.HasPrefix(p.text[at:], []byte(text.ByteOrderMark)) {
		at += len(text.ByteOrderMark)
	}
	for _, heading := range p.headings {
		if !bytes.HasPrefix(p.text[at:], []byte(heading)) {
			continue
		}
		if end, ok := p.blankToLineEnd(at + len(heading)); ok {
			return end, false
		}
	}
	if end, ok := p.blankToLineEnd(at); ok {
		return end, false
	}
	return at, true
}

// blankToLineEnd reports whether a line is blank from a position on, and if so returns its end.
func (p *Parser) blankToLineEnd(at int) (int, bool) {
	for p.isBlank(p.text[at]) || p.text[at] == text.DOSEndMark {
		at++
	}
	return at, isLineBreak(p.text[at])
}

// row reads the record at a position into cells. It reports whether the record has as
// many fields as there are columns, and if so, returns the position of its line break.
func (p *Parser) row(at int, cells []float64) (end int, fits bool, err error) {
	data := p.text
	separator := p.Separator
	last := len(p.columns) - 1
	for k := 0; k <= last; k++ {
		c := &p.columns[k]
		switch {
		case c.cachedRun > 0:
			n, next, endsLine := p.knownWords(cells[c.field:][:c.cachedRun], c.field, at)
			if endsLine {
				return next, k+n-1 == last, nil
			}
			at = next
			if n == int(c.cachedRun) {
				k += n - 1
				continue
			}
			k += n
			c = &p.columns[k]
		case c.kind == table.Skip:
			if data[at] > '"' && k < last && separator != ' ' {
				end := p.stops.next(at)
				if data[end] == separator {
					at = end + 1
					continue
				}
			}
		case c.numberRun > 0:
			var n int
			n, at = p.plainNumbers(cells[c.field:][:c.numberRun], at, c.mark)
			if n > 0 {
				k += n - 1
				continue
			}
			fallthrough
		case c.kind != table.Text:
			// This is the quick path for a plain number that the separator or the line break follows at once.
			if data[at] == ' ' {
				at++
			}
			x, end := number.Quick(data, at, c.mark)
			if end >= 0 && (c.kind == table.Auto || p.spellings.Has(x)) {
				next := data[end]
				if next == separator && k < last && separator != ' ' {
					cells[c.field] = x
					at = end + 1
					continue
				}
				if k == last && isLineBreak(next) {
					cells[c.field] = x
					return end, true, nil
				}
			}
		}
		value, end, err := p.field(at)
		if err != nil {
			return 0, false, err
		}
		if c.kind != table.Skip {
			cells[c.field] = p.cell(*c, value)
		}
		if c.cachedRun > 0 {
			p.rememberWord(c.field, at, end, cells[c.field])
		}
		var more bool
		at, more = p.nextField(end)
		if !more {
			return at, k == last, nil
		}
	}
	// A separator follows the last column.
	for p.isBlank(data[at]) {
		at++
	}
	return at, p.Trailing && isLineBreak(data[at]), nil
}

// cell returns the cell for a value that has lost its quotes.
func (p *Parser) cell(c column, value []byte) float64 {
	word := table.View(value)
	if c.kind == table.Text || !p.mayBeNumber(value) {
		return p.frame.Word(int(c.field), word)
	}
	x, end := number.Quick(value, 0, c.mark)
	isNumber := end == len(value)
	if !isNumber && c.mark == '.' && strings.IndexByte(word, '.') >= 0 {
		x, isNumber = rows.ParseNumber(word)
		isNumber = isNumber && !math.IsInf(x, 0)
	}
	if !isNumber || c.kind == table.Spelled && p.spellings.Wants(x) {
		return p.frame.Word(int(c.field), word)
	}
	return x
}

// mayBeNumber reports whether a value is worth giving to number.Quick. One that had
// escaped quotes is no number, and lacks the padding that Quick needs.
func (p *Parser) mayBeNumber(value []byte) bool {
	if len(value) == 0 || value[0]-'0' > 9 && value[0] != '-' && value[0] != '.' {
		return false
	}
	return len(p.unescaped) == 0 || &value[0] != &p.unescaped[0]
}

// skipMisfit returns the end of a record with the wrong number of fields, if it is a
// comment or holds nothing. Any other such record is an error.
func (p *Parser) skipMisfit(at int) (int, error) {
	breaks := p.quotedBreaks
	fields, hasValues := 0, false
	end, err := p.record(at, func(value []byte) {
		fields++
		hasValues = hasValues || len(value) > 0
	})
	if err != nil {
		return 0, err
	}
	written := p.text[at : end+1]
	err = p.checkForHiddenRows(written, p.quotedBreaks-breaks, len(p.columns))
	isComment := startsLikeComment(written) && isSurelyComment(written, fields)
	if err == nil && (!hasValues || isComment) {
		return end, nil
	}
	p.quotedBreaks = breaks // so that the error names the record's first line
	if err != nil {
		return 0, err
	}
	return 0, p.misfitError(written, fields)
}

// misfitError explains a record that has the wrong number of fields.
func (p *Parser) misfitError(written []byte, fields int) error {
	noun := "fields"
	if fields == 1 {
		noun = "field"
	}
	pattern := "the first row"
	if p.hasHeader {
		pattern = "the header"
	}
	remedy := "quote a value that holds the separator, or correct the row"
	if fields < len(p.columns) {
		remedy = "complete the row, with an empty field for a missing value, or remove it"
	}
	firstLine, _ := cutLine(written)
	if bytes.Count(firstLine, []byte{p.Separator}) == len(p.columns)-1 && bytes.IndexByte(firstLine, '"') >= 0 {
		remedy = fmt.Sprintf("correct its quotes, or give %s if quotes are plain text in this file", quoteOption.Set("none"))
	}
	return fmt.Errorf("the row has %d %s, and %s has %d; %s", fields, noun, pattern, len(p.columns), remedy)
}

func startsLikeComment(line []byte) bool {
	return bytes.HasPrefix(line, []byte("#")) || bytes.HasPrefix(line, []byte("```"))
}

// isSurelyComment tells a comment from a row whose first value starts with #. A comment
// has no separator, or has a space after its #.
func isSurelyComment(line []byte, fields int) bool { return fields == 1 || line[1] == ' ' }
