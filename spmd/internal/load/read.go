package load

import (
	"context"
	"errors"
	"io"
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
}

// A reader parses one rank's blocks on several threads.
type reader struct {
	*Plan
	ctx   context.Context
	comm  *collective.Comm
	tasks chan task
	spare chan []byte

	failed atomic.Bool
	mu     sync.Mutex
	blocks []*block
	faults []fault
}

// Read parses this rank's blocks. If any rank meets an error, all return the
// one that comes first in the input.
func (p *Plan) Read(ctx context.Context, comm *collective.Comm, options dataset.Options) (*Table, error) {
	threads := max(1, options.Threads)
	r := &reader{Plan: p, ctx: ctx, comm: comm, tasks: make(chan task, 4*threads), spare: make(chan []byte, 6*threads)}
	var group sync.WaitGroup
	for range threads {
		group.Go(func() { r.parse(dataset.NewParser(options)) })
	}
	var err error
	for file := 0; file < len(p.sources) && err == nil; file++ {
		switch s := p.sources[file]; {
		case s.Private && s.Finder != p.rank:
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
	f := fault{at, -1, err.Error()}
	if syntax, ok := errors.AsType[*dataset.SyntaxError](err); ok {
		f.Line, f.Cause = syntax.Line, syntax.Cause
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.faults = append(r.faults, f)
	r.failed.Store(true)
}

func (r *reader) parse(parser *dataset.Parser) {
	var buffer []byte
	var memory arena
	for t := range r.tasks {
		text, err := t.text, error(nil)
		if text == nil {
			text, err = r.sources[t.File].ReadBlock(t.lo, t.hi, &buffer)
		}
		var rows *dataset.Block
		if err == nil {
			rows, err = parser.Parse(text)
		}
		if r.recycle(t.text); err != nil {
			r.fail(t.address, err)
			continue
		}
		b := memory.keep(t.address, rows)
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
		if p.lo >= r.sources[file].Size || r.stopped() {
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
	for peer := 0; peer < r.ranks && err == nil && !r.sources[file].Private; peer++ {
		if peer != r.rank {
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
	for p := range r.pieces(file) {
		text, err := stream.Next(p.hi, r.buffer())
		switch {
		case err == io.EOF || r.stopped():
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
