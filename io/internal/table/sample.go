package table

import "math"

// Sample fills in what a table's first rows show. Their columns must be Auto.
func (o *Outline) Sample(f *Frame) {
	meanings := f.interpret(nil)
	words, numbers := make([]int, len(f.Names)), make([]int, len(f.Names))
	for at, x := range f.Cells {
		field := at % len(f.Names)
		if f.Sparse() {
			field = int(f.Fields[at])
		}
		if x == x || meanings[Code(x)+1].isNumber() {
			numbers[field]++
		} else if meanings[Code(x)+1].class == Word {
			words[field]++
		}
	}
	for field, name := range f.Names {
		if 99*words[field] > numbers[field] {
			o.Wordy = append(o.Wordy, name)
		}
	}
	if o.Header || len(f.Names) < 2 {
		return
	}
	// A label has two values, or else a few words or whole numbers.
	const few = 20
	first, _ := f.distinct(0)
	end := len(f.Names) - 1
	if n, _ := f.distinct(end); n == 0 {
		o.Open, end = true, end-1
	}
	last, whole := f.distinct(end)
	if first > 2 && last > 0 && last < first && (last <= 2 || last <= few && (words[end] > 0 || whole && first > few)) || words[0] > 0 && first > few {
		o.LastLabel = f.Names[end]
	}
}

// distinct counts a field's values, and tells whether its numbers are whole.
func (f *Frame) distinct(field int) (n int, whole bool) {
	seen, whole := map[uint64]bool{}, true
	for i := range f.Len() {
		if x, _ := f.Cell(i, field); x == x || Code(x) >= 0 {
			seen[math.Float64bits(x)], whole = true, whole && (x != x || x == math.Trunc(x))
		}
	}
	return len(seen), whole
}
