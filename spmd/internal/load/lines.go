package load

import (
	"slices"

	"github.com/ringopt/ringopt/io/dataset"
)

// rowLines tells on which line of its block each row is, for messages. It lists only the rows
// that are not on the line after the row before, so it is nearly always empty.
type rowLines []lineJump

type lineJump struct{ row, line int32 }

func newRowLines(lines []int32) (jumps rowLines) {
	if len(lines) == 0 || int(lines[len(lines)-1]) == len(lines)-1 {
		return nil
	}
	expected := int32(0)
	for row, line := range lines {
		if line != expected {
			jumps = append(jumps, lineJump{int32(row), line})
		}
		expected = line + 1
	}
	return jumps
}

// of returns a row's line. Both count from 0.
func (jumps rowLines) of(row int) int {
	after, _ := slices.BinarySearchFunc(jumps, row+1, func(j lineJump, row int) int { return int(j.row) - row })
	if after == 0 {
		return row
	}
	last := jumps[after-1]
	return int(last.line-last.row) + row
}

// Find returns the first of this rank's rows in a minibatch whose label is wanted, or nil. The
// minibatch must not have been encoded. Finding the line may mean reading the file again.
func (s *Stream) Find(b *Batch, wanted func(dataset.Label) bool) (*Row, error) {
	for _, r := range b.runs {
		for i := r.lo; i < r.hi; i++ {
			if !wanted(r.label(i)) {
				continue
			}
			source := &s.sources[r.place.File]
			before, err := source.countLinesBefore(r.place.Offset)
			line := before + r.place.Line + int64(r.rowLines.of(i)) + 1
			return &Row{File: source.File, Line: line, Label: r.label(i)}, err
		}
	}
	return nil, nil
}
