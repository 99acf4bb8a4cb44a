// Package libsvm parses LIBSVM text: on each line an optional label, then
// index:value pairs in any order. Comments, blank lines and qid are skipped.
// Every value is bit-equal to what strconv.ParseFloat gives.
package libsvm

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
	"unsafe"

	"github.com/ringopt/ringopt/io/internal/rows"
)

// A Parser reuses its memory from one block to the next.
type Parser struct {
	// Rename maps labels, each pair's first to its second.
	Rename [][2]rows.Label

	block   rows.Block
	text    []byte
	entries int
	last    uint64 // the index of the row's latest entry, plus 1
	sorted  bool
	pairs   []pair
}

type pair struct {
	index uint64
	value float64
}

// padding follows the text, so that a token always ends and loads of eight
// bytes stay inside the buffer.
const padding = "\n\n\n\n\n\n\n\n\n\n\n\n\n\n\n\n"

// Parse reads whole lines, and may write just beyond the end of text. The
// block is valid until the next call. An error is a *rows.SyntaxError.
func (p *Parser) Parse(text []byte) (*rows.Block, error) {
	b, end := &p.block, len(text)
	p.text, p.entries = append(text, padding...), 0
	room := end/4 + 1 // an entry takes at least "1:1 "
	*b = rows.Block{
		Numbers: b.Numbers[:0], Words: b.Words[:0], Starts: append(b.Starts[:0], 0), Lines: b.Lines[:0],
		Indices: slices.Grow(b.Indices[:0], room)[:room], Values: slices.Grow(b.Values[:0], room)[:room],
	}
	for at := 0; at < end; b.LineCount++ {
		var err error
		if at, err = p.line(at); err != nil {
			return nil, &rows.SyntaxError{Line: b.LineCount, Cause: err.Error()}
		}
		if p.text[at] == '\r' && p.text[at+1] == '\n' {
			at++
		}
		at++
	}
	b.Indices, b.Values = b.Indices[:p.entries], b.Values[:p.entries]
	return b, nil
}

// line reads the line that starts at a position, and returns where it ends.
func (p *Parser) line(at int) (int, error) {
	token, at := p.token(at)
	if token == "" {
		return at, nil
	}
	label := rows.Label{Number: math.NaN()}
	if strings.Contains(token, ":") {
		at -= len(token)
	} else if err := p.label(&label, token, at); err != nil {
		return 0, err
	}
	for p.last, p.sorted = 0, true; ; {
		if token, at = p.token(p.quickEntries(at)); token == "" {
			return at, p.finishRow(label)
		}
		if err := p.entry(token); err != nil {
			return 0, err
		}
	}
}

// token returns the next token, which shares the text's memory, and its end. At
// the end of a line it returns no token, and the position of the line break.
func (p *Parser) token(at int) (string, int) {
	for n := p.blank(at); n > 0; n = p.blank(at) {
		at += n
	}
	if p.text[at] == '#' {
		return "", at + bytes.IndexAny(p.text[at:], "\r\n")
	}
	start := at
	for c := p.text[at]; c != '\n' && c != '\r' && p.blank(at) == 0; c = p.text[at] {
		// A label such as C# is no comment.
		if c == '#' && bytes.IndexByte(p.text[start:at], ':') >= 0 {
			break
		}
		at++
	}
	return unsafe.String(&p.text[start], at-start), at
}

// blank returns the length of the white space at a position. That includes what
// editors leave unseen: a no-break space, a byte order mark and a DOS end mark.
func (p *Parser) blank(at int) int {
	switch c := p.text[at]; {
	case c == ' ' || c == '\t' || c == '\v' || c == '\f' || c == 0x1a:
		return 1
	case c == 0xc2 && p.text[at+1] == 0xa0:
		return 2
	case c == 0xef && p.text[at+1] == 0xbb && p.text[at+2] == 0xbf:
		return 3
	}
	return 0
}

func quote(token string) string {
	if len(token) > 40 {
		return strconv.Quote(token[:40]) + "..."
	}
	return strconv.Quote(token)
}

const form = "a LIBSVM line is a label and then index:value pairs"

func (p *Parser) label(label *rows.Label, token string, end int) error {
	label.Text = token
	if number, stop := quickNumber(p.text, end-len(token)); stop == end {
		label.Number = number
	} else if number, ok := rows.ParseNumber(token); ok && !math.IsInf(number, 0) {
		label.Number = number
	} else if ok || isNotFinite(token) {
		return fmt.Errorf("the label %s is not a finite number; correct the row or remove it", quote(token))
	} else if strings.ContainsAny(token, ",;") {
		return fmt.Errorf("the label %s has several parts, as in multi-label data or a table; %s, with a point for decimals", quote(token), form)
	} else if strings.ContainsFunc(token, func(r rune) bool { return r < ' ' }) {
		return fmt.Errorf("the label %s has control characters, as in a binary or damaged file; %s", quote(token), form)
	} else if !utf8.ValidString(token) {
		label.Text = fromLatin1(token)
	}
	for _, rename := range p.Rename {
		if label.Is(rename[0]) {
			*label = rename[1]
			break
		}
	}
	return nil
}

func isNotFinite(token string) bool {
	token = strings.TrimLeft(token, "+-")
	return strings.EqualFold(token, "nan") || strings.EqualFold(token, "inf") || strings.EqualFold(token, "infinity")
}

func fromLatin1(token string) string {
	runes := make([]rune, len(token))
	for i := range runes {
		runes[i] = rune(token[i])
	}
	return string(runes)
}

// entry reads any token that follows the label.
func (p *Parser) entry(token string) error {
	name, text, found := strings.Cut(token, ":")
	if !found {
		return fmt.Errorf("%s has no colon, so the line is cut short or in another format; %s", quote(token), form)
	}
	if name == "qid" && !strings.Contains(text, ":") {
		return nil
	}
	index, err := strconv.ParseUint(strings.TrimPrefix(name, "+"), 10, 64)
	if err != nil {
		return fmt.Errorf("the index in %s is not a whole number from 0 to 2^64-1; %s", quote(token), form)
	}
	value, ok := rows.ParseNumber(text)
	switch {
	case text == "":
		return fmt.Errorf("%s has no value, so the line is cut short or has a stray space; %s", quote(token), form)
	case math.IsInf(value, 0) || !ok && isNotFinite(text):
		return fmt.Errorf("the value in %s is not a finite number; replace it, or leave the pair out for zero", quote(token))
	case !ok:
		return fmt.Errorf("the value in %s is not a number; write it like 0.5 or 5e-1, with spaces between pairs", quote(token))
	}
	p.block.Indices[p.entries], p.block.Values[p.entries] = index, value
	p.entries++
	p.sorted = p.sorted && index >= p.last && index < math.MaxUint64
	p.last = index + 1
	return nil
}

func (p *Parser) finishRow(label rows.Label) error {
	b := &p.block
	b.Starts = append(b.Starts, p.entries)
	if !p.sorted {
		if err := p.sortRow(b.Row(b.Len())); err != nil {
			return err
		}
	}
	if b.Labels.Admits(label) {
		b.Labels = append(b.Labels, rows.Sighting{Label: rows.Label{Text: strings.Clone(label.Text), Number: label.Number}, Line: int64(b.LineCount)})
	}
	if isWord := !label.IsNumber() && !label.IsAbsent(); isWord || len(b.Words) > 0 {
		b.Words = append(b.Words, make([]string, b.Len()+1-len(b.Words))...)
		if isWord {
			b.Words[b.Len()] = p.keep(label)
		}
	}
	b.Numbers, b.Lines = append(b.Numbers, label.Number), append(b.Lines, int32(b.LineCount))
	return nil
}

// keep returns a word in memory that outlasts the text.
func (p *Parser) keep(word rows.Label) string {
	for _, seen := range p.block.Labels {
		if seen.Is(word) {
			return seen.Text
		}
	}
	return strings.Clone(word.Text)
}

func (p *Parser) sortRow(indices []uint64, values []float64) error {
	p.pairs = p.pairs[:0]
	for k, index := range indices {
		p.pairs = append(p.pairs, pair{index, values[k]})
	}
	slices.SortFunc(p.pairs, func(a, b pair) int { return cmp.Compare(a.index, b.index) })
	for k, entry := range p.pairs {
		if indices[k], values[k] = entry.index, entry.value; k > 0 && indices[k-1] == entry.index {
			return fmt.Errorf("the index %d appears twice; keep one value, or their sum", entry.index)
		}
	}
	return nil
}
