package load

import (
	"context"
	"errors"
	"maps"
	"math"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/ringopt/ringopt/io/dataset"
)

// A Mark is a place between two minibatches, from which a stream on as many ranks
// can go on. Checkpoints store it, under the names of its fields.
type Mark struct {
	Cursors []Cursor // for each rank's feed
	Indices []uint64
	Sighted []sighting

	Size, Passes            int
	Rows, Nonzeros          int64
	AllRows, Entries, Bytes float64
}

// A Cursor tells which rows of a feed are taken. Parcels are numbered in turn.
type Cursor struct {
	// All parcels below this are taken whole. Of some others, so many Rows are.
	Below int64
	Rows  map[int64]int
	// Sum adds up the digests of the whole ones.
	Sum uint64
}

const whole = math.MaxInt32

// digested tells whether a parcel's text is compared when a stream resumes. What is
// read in order must be read again anyway. Of the rest, a sample is.
func (s *supply) digested(serial int64) bool { return s.ordered || serial < 256 }

func digest(p *parcel) uint64 { return xxh3.HashSeed(p.Text, uint64(p.Serial)) }

// note records that a minibatch has taken rows of a parcel.
func (s *supply) note(p *parsed) {
	if !s.marking {
		return
	}
	if s.taken.Rows[p.serial] = p.taken; p.taken == p.rows() {
		s.taken.Rows[p.serial], s.taken.Sum = whole, s.taken.Sum+p.digest
	}
}

// Mark returns the place after the last minibatch, in two rounds. The stream's
// options must ask for marks.
func (s *Stream) Mark(ctx context.Context) (Mark, error) {
	all, err := Share(ctx, s.comm, s.taken)
	s.taken = Cursor{Rows: map[int64]int{}}
	for rank, taken := range all {
		c := &s.cursors[rank]
		if s.dealt {
			c = &s.cursors[0]
		}
		maps.Copy(c.Rows, taken.Rows)
		for c.Sum += taken.Sum; c.Rows[c.Below] == whole; c.Below++ {
			delete(c.Rows, c.Below)
		}
	}
	return Mark{s.cursors, s.Indices, s.sighted, s.size, s.passes, s.Rows, s.Nonzeros, s.rows, s.entries, s.bytes}, err
}

// ErrOtherRows tells that a stream does not begin as the one that was marked did.
var ErrOtherRows = errors.New("it is of other data: the rows that it has learned from have changed")

// resume takes the stream to a mark, and numbers its parcels.
func (s *Stream) resume(m *Mark) error {
	s.cursors = make([]Cursor, s.ranks)
	if m != nil {
		if len(m.Cursors) != s.ranks || m.Size < 1 || slices.ContainsFunc(m.Sighted, func(l sighting) bool { return uint(l.Place.File) >= uint(len(s.sources)) }) {
			return ErrOtherRows
		}
		s.cursors, s.sighted, s.size, s.passes = m.Cursors, m.Sighted, m.Size, m.Passes
		s.Rows, s.Nonzeros, s.rows, s.entries, s.bytes = m.Rows, m.Nonzeros, m.AllRows, m.Entries, m.Bytes
		for _, l := range s.sighted {
			s.Labels, s.LabelFiles = append(s.Labels, dataset.Sighting{Label: l.Label}), append(s.LabelFiles, s.sources[l.Place.File].File)
		}
		for _, index := range m.Indices {
			s.Admit(index)
		}
	}
	for rank := range s.cursors {
		if s.cursors[rank].Rows == nil {
			s.cursors[rank].Rows = map[int64]int{}
		}
	}
	s.marking, s.ordered, s.taken.Rows = s.options.Marks, !s.Shuffled, map[int64]int{}
	if s.feed == nil {
		return nil
	}
	return s.skip(s.cursors[s.rank])
}

// skip moves the feed past what a cursor has taken, without parsing that.
func (s *supply) skip(c Cursor) error {
	var left []*parcel
	var serial int64
	var sum uint64
	feed, end := s.feed, c.Below
	for touched := range c.Rows {
		end = max(end, touched+1)
	}
	for ; serial < end; serial++ {
		done := serial < c.Below || c.Rows[serial] == whole
		p := feed(done && !s.digested(serial))
		switch {
		case p == nil:
			return ErrOtherRows
		case p.Idle:
			return ErrStopped
		case p.Fault != "":
			return errors.New(p.Fault)
		}
		if p.Serial, p.Taken = serial, c.Rows[serial]; !done {
			p.Lines, left = p.Lines-p.Taken, append(left, p)
		} else if s.digested(serial) {
			sum += digest(p)
		}
	}
	if sum != c.Sum {
		return ErrOtherRows
	}
	s.feed = func(bool) (p *parcel) {
		if len(left) > 0 {
			p, left = left[0], left[1:]
		} else if p = feed(false); p != nil && !p.Idle {
			p.Serial, serial = serial, serial+1
		}
		return p
	}
	return nil
}
