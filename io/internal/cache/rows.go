package cache

import (
	"io"
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/io/internal/rows"
	"github.com/ringopt/ringopt/io/internal/table"
)

// Packed is a block of rows in the least memory, as it is stored.
type Packed struct {
	// These are as in a rows.Block, in which a line is a row.
	Numbers []float64
	Words   []string
	Labels  rows.LabelSet
	// Ends has the end of each row's entries.
	Ends []uint32
	// Low and High are the halves of each index, and High is empty if all are 0.
	// With Alike, Low has those of one row, which all rows share.
	Low, High []uint32
	Alike     bool
	// The values are Values, or Book[code] for Codes, or else all 1.
	Values, Book []float64
	Codes        []byte
	Nonzeros     int
	// Mapped is the part of a mapped file that holds all this.
	Mapped []byte
}

// Entries returns the number of entries in all rows.
func (p *Packed) Entries() int { return int(p.Ends[len(p.Ends)-1]) }

// SetRows makes the block hold rows.
func (b *Block) SetRows(r *rows.Block, compress bool) error {
	var p Packed
	p.packIndices(r)
	p.packValues(r.Values)
	var texts []string
	var numbers []float64
	var places []int64
	for _, s := range r.Labels {
		row, _ := slices.BinarySearch(r.Lines, int32(s.Line))
		texts, numbers, places = append(texts, s.Text), append(numbers, s.Number), append(places, int64(row))
	}
	data := put(put(putStrings(b.plain[:0], texts), numbers), places)
	data = put(putStrings(put(data, r.Numbers), r.Words), p.Ends)
	data = put(put(put(put(put(data, p.Low), p.High), p.Values), p.Book), p.Codes)
	b.plain = put(data, []int64{int64(len(r.Values) - kernel.Count(r.Values, 0))})
	return b.seal(r.Len(), compress)
}

func (p *Packed) packIndices(r *rows.Block) {
	indices, width := r.Indices, 0
	if p.Alike = r.Len() > 1; p.Alike {
		width = r.Starts[1]
	}
	for i, end := range r.Starts[1:] {
		p.Ends, p.Alike = append(p.Ends, uint32(end)), p.Alike && end == (i+1)*width
	}
	wide := len(indices) > 0 && slices.Max(indices) > math.MaxUint32
	if p.Alike && !wide && slices.Equal(indices[width:], indices[:len(indices)-width]) {
		indices = indices[:width]
	}
	p.Low = make([]uint32, len(indices))
	kernel.Narrow(p.Low, indices)
	for k := 0; wide && k < len(indices); k++ {
		p.High = append(p.High, uint32(indices[k]>>32))
	}
}

func (p *Packed) packValues(values []float64) {
	if kernel.Count(values, 1) == len(values) {
		return
	}
	var distinct table.Dictionary
	for k, value := range values {
		code := distinct.Add(0, table.View(bytesOf(values[k:k+1])))
		if code > math.MaxUint8 {
			p.Values, p.Book, p.Codes = values, nil, nil
			return
		}
		if p.Codes = append(p.Codes, byte(code)); code == len(p.Book) {
			p.Book = append(p.Book, value)
		}
	}
}

// decode makes p a view of a block's arrays, with labels translated, each pair's
// first to its second.
func (p *Packed) decode(data []byte, n int, rename [][2]rows.Label) error {
	a := &arrays{data: data}
	texts, numbers, places := takeStrings(a), take[float64](a), take[int64](a)
	*p = Packed{Numbers: take[float64](a), Words: takeStrings(a), Ends: take[uint32](a), Low: take[uint32](a), High: take[uint32](a)}
	p.Values, p.Book, p.Codes = take[float64](a), take[float64](a), take[byte](a)
	counts := take[int64](a)
	if a.bad || n == 0 || len(numbers) != len(texts) || len(places) != len(texts) || len(texts) == 0 || len(counts) != 1 || !p.wellFormed(n) {
		return errMalformed
	}
	for k, text := range texts {
		p.Labels = append(p.Labels, rows.Sighting{Label: rows.Label{Text: text, Number: numbers[k]}, Line: places[k]})
	}
	if p.Nonzeros = int(counts[0]); len(rename) > 0 {
		p.translate(rename)
	}
	return nil
}

func (p *Packed) wellFormed(n int) bool {
	if len(p.Numbers) != n || len(p.Ends) != n || p.Words != nil && len(p.Words) != n || !rises(p.Ends, p.Entries()) {
		return false
	}
	entries := p.Entries()
	if p.Alike = len(p.Low) != entries; p.Alike {
		for i, end := range p.Ends {
			if int(end) != (i+1)*len(p.Low) {
				return false
			}
		}
	}
	fits := func(length int) bool { return length == 0 || length == entries }
	return fits(len(p.High)) && fits(len(p.Values)) && fits(len(p.Codes)) && len(p.Book) <= 256 && (p.High == nil || !p.Alike)
}

func (p *Packed) translate(rename [][2]rows.Label) {
	old := rows.Block{Numbers: p.Numbers, Words: p.Words}
	spelled := p.Labels
	p.Numbers, p.Words, p.Labels = make([]float64, old.Len()), nil, nil
	for i := range old.Len() {
		label := old.Label(i)
		if k := slices.IndexFunc(rename, func(pair [2]rows.Label) bool { return label.Is(pair[0]) }); k >= 0 {
			label = rename[k][1]
		}
		if p.Labels.Admits(label) {
			if k := slices.IndexFunc(spelled, func(s rows.Sighting) bool { return s.Is(label) }); label.Text == "" && k >= 0 {
				label = spelled[k].Label
			}
			p.Labels = append(p.Labels, rows.Sighting{Label: rows.Label{Text: label.String(), Number: label.Number}, Line: int64(i)})
		}
		if p.Numbers[i] = label.Number; !label.IsNumber() && !label.IsAbsent() {
			if p.Words == nil {
				p.Words = make([]string, old.Len())
			}
			p.Words[i] = label.Text
		}
	}
}

// An unpacker reuses the memory of a block.
type unpacker struct {
	packed Packed
	block  rows.Block
}

func (u *unpacker) unpack() *rows.Block {
	p, b, entries := &u.packed, &u.block, u.packed.Entries()
	*b = rows.Block{
		Numbers: p.Numbers, Words: p.Words, Labels: p.Labels, LineCount: len(p.Numbers), Starts: append(b.Starts[:0], 0), Lines: b.Lines[:0],
		Indices: slices.Grow(b.Indices[:0], entries)[:entries], Values: slices.Grow(b.Values[:0], entries)[:entries],
	}
	for i, end := range p.Ends {
		b.Starts, b.Lines = append(b.Starts, int(end)), append(b.Lines, int32(i))
	}
	for at := 0; at < entries; at += len(p.Low) {
		for k, low := range p.Low {
			b.Indices[at+k] = uint64(low)
		}
	}
	for k, high := range p.High {
		b.Indices[k] |= uint64(high) << 32
	}
	switch {
	case p.Values != nil:
		copy(b.Values, p.Values)
	case p.Codes != nil:
		var book [256]float64
		copy(book[:], p.Book)
		kernel.Decode(b.Values, p.Codes, &book)
	default:
		for k := range b.Values {
			b.Values[k] = 1
		}
	}
	return b
}

// Rows returns a block of a file, which source holds. It translates labels, each
// pair's first to its second.
func (r *Reader) Rows(f *File, source io.ReaderAt, block int, rename [][2]rows.Label) (*rows.Block, error) {
	data, err := r.read(f, source, block)
	if err == nil {
		err = r.packed.decode(data, int(f.index[block].Rows), rename)
	}
	if err != nil {
		return nil, err
	}
	return r.unpack(), nil
}
