package load

import (
	"context"
	"errors"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/io/dataset"
)

// A place is a line, which may still have to be counted: see [Stream.Locate].
type place struct {
	File         int
	Offset, Line int64
}

// A parsed parcel keeps its rows until minibatches have taken them all.
type parsed struct {
	*block
	place
	pass, bytes int
	taken       int
	serial      int64
	digest      uint64
	fault       string // with Line -1 if it names its own place
}

// A supply parses the rows of the next minibatch while this one is in use.
type supply struct {
	*Plan
	feed feed // nil on a rank that rank 0 deals to
	// dealt tells that all ranks' text comes from rank 0's feed.
	dealt   bool
	owed    []int // lines that each rank has ordered and not got
	drained bool
	parsers []*dataset.Reader
	keep    func(address, int) bool // whether a row is wanted; nil for all

	pending chan []*parsed
	ready   []*parsed

	marking, ordered bool
	taken            Cursor // since the last mark
}

// order starts on so many more lines for each rank. It is a collective if dealt.
func (s *supply) order(ctx context.Context, comm *collective.Comm, lines int) (err error) {
	var parcels []*parcel
	if s.dealt {
		if parcels, err = s.deal(ctx, comm, lines); err != nil {
			return err
		}
	}
	s.pending = make(chan []*parsed, 1)
	go func() {
		if !s.dealt {
			parcels = s.gather(lines)[0]
		}
		s.pending <- s.parse(parcels)
	}()
	return nil
}

// gather takes parcels from the feed, each for the rank that is owed most.
func (s *supply) gather(lines int) [][]*parcel {
	parcels := make([][]*parcel, len(s.owed))
	for rank := range s.owed {
		s.owed[rank] += lines
	}
	for !s.drained && slices.Max(s.owed) > 0 {
		next, rank := s.feed(false), slices.Index(s.owed, slices.Max(s.owed))
		if s.drained = next == nil || next.Fault != ""; next != nil && next.Idle {
			break
		} else if next != nil {
			parcels[rank], s.owed[rank] = append(parcels[rank], next), s.owed[rank]-max(next.Lines, 1)
		}
	}
	return parcels
}

// deal sends each rank its parcels: a header, which is empty at the end, and the text.
func (s *supply) deal(ctx context.Context, comm *collective.Comm, lines int) (mine []*parcel, err error) {
	if s.rank != 0 {
		for header := make([]int64, 7); ; {
			if n, err := collective.Recv(ctx, comm, header, 0); n <= 1 || err != nil {
				s.drained = n == 1
				return mine, err
			}
			next := &parcel{At: address{int(header[0]), int(header[1])}, Pass: int(header[2]), Before: header[3], Serial: header[5], Taken: int(header[6])}
			next.Text = make([]byte, header[4], header[4]+padding)
			if _, err := collective.Recv(ctx, comm, next.Text, 0); err != nil {
				return nil, err
			}
			mine = append(mine, next)
		}
	}
	all := s.gather(lines)
	var end []int64
	if mine = all[0]; s.drained {
		end = []int64{0}
	}
	for rank := 1; rank < s.ranks && err == nil; rank++ {
		for _, p := range all[rank] {
			if p.Fault != "" {
				mine = append(mine, p)
			} else if err == nil {
				header := []int64{int64(p.At.File), int64(p.At.Block), int64(p.Pass), p.Before, int64(len(p.Text)), p.Serial, int64(p.Taken)}
				err = errors.Join(collective.Send(ctx, comm, header, rank), collective.Send(ctx, comm, p.Text, rank))
			}
		}
		err = errors.Join(err, collective.Send(ctx, comm, end, rank))
	}
	return mine, comm.Err()
}

func (s *supply) parse(parcels []*parcel) []*parsed {
	results := make([]*parsed, len(parcels))
	parallel.Do(len(s.parsers), func(thread int) {
		memory := arena{exact: true}
		var wanted dataset.Block
		for k := thread; k < len(parcels); k += len(s.parsers) {
			p := parcels[k]
			r := &parsed{block: &block{}, place: place{p.At.File, p.Offset, p.Before}, pass: p.Pass, bytes: s.sources[p.At.File].CountBytes(p.Text)}
			if r.serial = p.Serial; s.marking && s.digested(p.Serial) {
				r.digest = digest(p)
			}
			rows, err := s.parsers[thread].Rows(p.At.File, p.Text)
			if syntax, ok := errors.AsType[*dataset.SyntaxError](err); ok {
				r.fault, r.Line = syntax.Cause, r.Line+int64(syntax.Line)
			} else if p.Fault != "" {
				r.fault, r.Line = p.Fault, -1
			} else if err != nil {
				r.fault, r.Line = err.Error(), -1
			} else if r.block = memory.keep(p.At, rows); s.keep != nil {
				reset(&wanted)
				for i := range r.rows() {
					if s.keep(p.At, i) {
						r.appendRow(&wanted, i)
					}
				}
				wanted.Labels = r.labels
				r.block = memory.keep(p.At, &wanted)
			}
			r.taken = min(p.Taken, r.rows())
			if results[k], p.Text = r, nil; p.buffer != nil {
				buffers.Put(p.buffer)
			}
		}
	})
	return results
}

// collect waits for the last order, and returns what it brought.
func (s *supply) collect(ctx context.Context) ([]*parsed, error) {
	select {
	case fresh := <-s.pending:
		s.ready = append(s.ready, fresh...)
		return fresh, nil
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

// A run is some rows of a block.
type run struct {
	*parsed
	lo, hi int
}

// take removes up to n rows from those that are ready.
func (s *supply) take(n int) (runs []run) {
	for len(s.ready) > 0 {
		r := s.ready[0]
		count := min(n, r.rows()-r.taken)
		runs, r.taken, n = append(runs, run{r, r.taken, r.taken + count}), r.taken+count, n-count
		if s.note(r); r.taken < r.rows() {
			break
		}
		s.ready[0], s.ready = nil, s.ready[1:]
	}
	return runs
}
