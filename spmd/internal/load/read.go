package load

import (
	"context"
	"errors"
	"io"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/io/dataset"
)

// A task is a block to parse: text from a stream, or else a range of a file.
type task struct {
	piece
	text []byte
}

// A fault is the reason why a block could not be read.
type fault struct {
	At    address
	Line  int // in the block, or -1 if the cause names its own place
	Cause string
	// Unclosed tells that the block ends inside quotes.
	Unclosed bool
}

// A reader parses one rank's blocks on several threads.
type reader struct {
	*Plan
	ctx     context.Context
	comm    *collective.Comm
	tasks   chan task
	spare   chan []byte
	sampled bool
	budget  *budget

	failed atomic.Bool
	mu     sync.Mutex
	blocks []*block
	faults []fault
}

// A parser makes a block of some text, on one thread.
type parser func(at address, text []byte) (*block, error)

// Read parses this rank's blocks. If any rank meets an error, all return the
// one that comes first in the input. A table that has no encoder in the options
// needs [Table.Fit] next.
func (p *Plan) Read(ctx context.Context, comm *collective.Comm, options dataset.Options) (*Table, error) {
	if p.given != nil {
		return p.readGiven(ctx, comm, options.Threads)
	}
	if err := p.Open(ctx, comm, options); err != nil {
		return nil, err
	}
	if p.Input.IsTable() && p.Input.Encoder() == nil {
		return p.survey(ctx, comm, options.Threads, nil, false)
	}
	for k := range p.sources {
		p.sources[k].Record(p.Input.IsTable() && len(p.sources) > 1)
	}
	for {
		p.Input.Remarks.Reset()
		t, err := p.read(ctx, comm, options.Threads, false, func() parser {
			reader, memory := p.Input.NewReader(), &arena{}
			return func(at address, text []byte) (*block, error) {
				if packed, err := reader.Packed(at.File, text); err != nil {
					return nil, err
				} else if packed != nil {
					return memory.adoptPacked(at, packed), nil
				}
				rows, err := reader.Rows(at.File, text)
				if err != nil {
					return nil, err
				}
				return memory.keep(at, rows), nil
			}
		})
		if err != errMiscut {
			return t, err
		}
	}
}

// read goes through the files once. With sampled, a pipe ends with what was detected.
func (p *Plan) read(ctx context.Context, comm *collective.Comm, threads int, sampled bool, newParser func() parser) (*Table, error) {
	threads = max(1, threads)
	r := &reader{Plan: p, ctx: ctx, comm: comm, sampled: sampled, budget: p.newBudget(), tasks: make(chan task, 4*threads), spare: make(chan []byte, 6*threads)}
	var group sync.WaitGroup
	for range threads {
		group.Go(func() { r.parse(newParser()) })
	}
	var err error
	for file := 0; file < len(p.sources) && err == nil; file++ {
		switch s := &p.sources[file]; {
		case !p.reads(s) || s.Format == "" || sampled && s.Unseen:
		case s.Seekable:
			r.seek(file)
		case s.Finder == p.rank:
			err = r.deal(file)
		default:
			err = r.receive(file)
		}
	}
	close(r.tasks)
	if group.Wait(); err != nil {
		return nil, err
	}
	slices.SortFunc(r.blocks, func(a, b *block) int { return a.compare(b.address) })
	t := &Table{plan: p, threads: threads, blocks: r.blocks}
	return t, t.merge(ctx, comm, r.faults)
}

// stopped tells the producer to queue no more. What is queued is still parsed,
// so every block before a fault has its lines counted.
func (r *reader) stopped() bool { return r.failed.Load() || r.ctx.Err() != nil }

func (r *reader) fail(at address, err error) {
	f := fault{At: at, Line: -1, Cause: err.Error()}
	if syntax, ok := errors.AsType[*dataset.SyntaxError](err); ok {
		f.Line, f.Cause, f.Unclosed = syntax.Line, syntax.Cause, syntax.Unclosed
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.faults = append(r.faults, f)
	r.failed.Store(true)
}

func (r *reader) parse(parse parser) {
	var buffer []byte
	for t := range r.tasks {
		text, err := t.text, error(nil)
		if text == nil {
			text, err = r.sources[t.File].ReadBlock(t.lo, t.hi, &buffer)
		}
		var b *block
		if err == nil {
			b, err = parse(t.address, text)
		}
		if err == nil {
			err = r.budget.spend(b, r.sources[t.File].CountBytes(text))
		}
		if r.recycle(t.text); err != nil {
			r.fail(t.address, err)
			continue
		}
		r.mu.Lock()
		r.blocks = append(r.blocks, b)
		r.mu.Unlock()
	}
}

func (r *reader) recycle(text []byte) {
	if text != nil {
		select {
		case r.spare <- text:
		default:
		}
	}
}

func (r *reader) buffer() []byte {
	select {
	case text := <-r.spare:
		return text
	default:
		return nil
	}
}

func (r *reader) seek(file int) {
	for p := range r.pieces(file) {
		if p.lo >= r.sources[file].Extent() || r.stopped() {
			return
		}
		if p.owner == r.rank {
			r.tasks <- task{piece: p}
		}
	}
}

// deal reads a stream and sends each block to its owner: its number and length,
// then its text. A number of -1 ends the stream.
func (r *reader) deal(file int) error {
	err := r.dealBlocks(file)
	for _, peer := range r.readers(&r.sources[file]) {
		if peer != r.rank && err == nil {
			err = collective.Send(r.ctx, r.comm, []int64{-1, 0}, peer)
		}
	}
	return err
}

func (r *reader) dealBlocks(file int) error {
	if r.stopped() {
		return nil
	}
	stream, err := r.sources[file].Open()
	if err != nil {
		r.fail(address{file, 0}, err)
		return nil
	}
	defer stream.Close()
	end := int64(math.MaxInt64)
	if s := &r.sources[file]; r.sampled && !s.Rereadable() {
		end = s.Surveyed
	}
	for p := range r.pieces(file) {
		text, err := stream.Next(min(p.hi, end), r.buffer())
		switch {
		case err == io.EOF || r.stopped() || p.lo >= end:
			return nil
		case err != nil:
			r.fail(p.address, err)
			return nil
		case len(text) == 0:
		case p.owner == r.rank:
			r.tasks <- task{p, text}
		default:
			err := errors.Join(
				collective.Send(r.ctx, r.comm, []int64{int64(p.Block), int64(len(text))}, p.owner),
				collective.Send(r.ctx, r.comm, text, p.owner))
			if r.recycle(text); err != nil {
				return r.comm.Err()
			}
		}
	}
	return nil
}

// padding after a block's text lets the parser work in place.
const padding = 64

func (r *reader) receive(file int) error {
	from := r.sources[file].Finder
	for header := make([]int64, 2); ; {
		if _, err := collective.Recv(r.ctx, r.comm, header, from); err != nil || header[0] < 0 {
			return err
		}
		text := slices.Grow(r.buffer()[:0], int(header[1])+padding)[:header[1]]
		if _, err := collective.Recv(r.ctx, r.comm, text, from); err != nil {
			return err
		}
		if r.stopped() {
			r.recycle(text)
		} else {
			r.tasks <- task{piece{address: address{file, int(header[0])}}, text}
		}
	}
}
