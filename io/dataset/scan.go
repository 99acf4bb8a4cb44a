package dataset

import (
	"context"
	"errors"
	"io"
	"slices"
)

// Scan reads the files' rows in constant memory, a block at a time.
//
// Several goroutines call work at once, each with a block and a T for its result. The T
// is zero, or is left over from an earlier block so that its memory can be reused. Then
// emit gets the same two, in the order of the files, on the caller's goroutine.
//
// If either returns a [*SyntaxError], Scan returns a [*RowError] with the file and the
// line in it. A table needs an Encoder in the options.
func Scan[T any](ctx context.Context, files []File, options Options, work func(*Block, *T) error, emit func(*Block, *T) error) error {
	in, err := Open(ctx, files, options)
	if err != nil {
		return err
	}
	return ScanInput(ctx, in, work, emit)
}

// ScanInput is [Scan] for files that are open already.
func ScanInput[T any](ctx context.Context, in *Input, work func(*Block, *T) error, emit func(*Block, *T) error) error {
	type parsed struct {
		block  *Block
		result T
	}
	s := scanner[parsed]{
		in:              in,
		firstBlockBytes: MaxBlockBytes,
		work: func(r *Reader, file int, text []byte, p *parsed) (err error) {
			p.block, err = r.Rows(file, text)
			if err != nil {
				return err
			}
			return work(p.block, &p.result)
		},
		emit: func(p *parsed) (int, error) { return p.block.LineCount, emit(p.block, &p.result) },
	}
	return s.run(ctx)
}

// Position returns the file and the first line of the block that is being emitted.
func (in *Input) Position() (File, int64) { return in.Sources[in.scanFile].File, in.scanLine }

// A scanner works on the blocks of an input in parallel, and emits the results in order.
type scanner[T any] struct {
	in *Input
	// Blocks start at this size, and grow with the file up to MaxBlockBytes.
	firstBlockBytes int64
	work            func(r *Reader, file int, text []byte, result *T) error
	// emit returns the number of lines in the block.
	emit func(result *T) (int, error)

	// A slot moves from free to started when its work starts, and back when it is emitted.
	free, started chan *slot[T]
	fetcher       scanFetcher
}

// A slot carries one block through a scan.
type slot[T any] struct {
	reader *Reader
	file   int
	text   []byte
	result T
	err    error
	done   chan struct{} // gets a value when the work is done
}

func (s *scanner[T]) run(ctx context.Context) error {
	slots := 2*max(1, s.in.options.Threads) + 1
	s.free = make(chan *slot[T], slots)
	s.started = make(chan *slot[T], slots)
	for range slots {
		s.free <- &slot[T]{reader: s.in.NewReader(), done: make(chan struct{}, 1)}
	}
	ctx, cancel := context.WithCancel(ctx)
	// On return, wait for the work that has started. Do not wait for the goroutine that
	// reads, which may be stuck on a pipe.
	defer func() {
		cancel()
		for len(s.started) > 0 {
			unfinished := <-s.started
			<-unfinished.done
		}
	}()
	s.fetcher.in = s.in
	var readErr error
	go func() {
		defer close(s.started)
		for file := 0; file < len(s.in.Sources) && readErr == nil; file++ {
			readErr = s.read(ctx, file)
		}
	}()
	if err := s.emitAll(ctx); err != nil {
		return err
	}
	return readErr
}

// emitAll emits each block when its work is done. It returns nil once reading has ended.
func (s *scanner[T]) emitAll(ctx context.Context) error {
	in := s.in
	in.scanFile, in.scanLine = 0, 1
	var lines int // in the block before
	for {
		var next *slot[T]
		select {
		case next = <-s.started:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		if next == nil {
			return nil
		}
		<-next.done
		in.scanLine += int64(lines)
		if next.file != in.scanFile {
			in.scanFile, in.scanLine = next.file, 1
		}
		err := next.err
		if err == nil {
			lines, err = s.emit(&next.result)
		}
		if syntax, ok := errors.AsType[*SyntaxError](err); ok {
			return LineError(in.Sources[next.file].File, in.scanLine+int64(syntax.Line), syntax.Cause)
		}
		if err != nil {
			return err
		}
		s.free <- next
	}
}

// read cuts a file into blocks, and starts the work on each.
func (s *scanner[T]) read(ctx context.Context, file int) error {
	source := &s.in.Sources[file]
	s.fetcher.reach(file, 0)
	stream, err := source.Open()
	if err != nil {
		return err
	}
	defer stream.Close()
	var text []byte
	// Lines of nothing but separators are held back until a row with values follows,
	// because those at the end of a file are no rows.
	var heldBack []byte
	var hi int64
	for {
		if !stream.isPaused() {
			hi += min(max(hi/128, s.firstBlockBytes), MaxBlockBytes)
		}
		text, err = stream.Next(hi, text)
		if err == io.EOF {
			return nil
		}
		if err != nil {
			return err
		}
		if source.Binary() {
			s.fetcher.reach(file, decodeBlockNumber(text))
		}
		if source.Format == CSV {
			n := source.Dialect.TrimBare(text)
			if n < len(text) && stream.isPaused() && source.live.staysSilent() {
				n = len(text) // this is not the end, and the writer may be waiting for an answer
			}
			if n == 0 {
				heldBack = append(heldBack, text...)
				continue
			}
			trimmed := slices.Clone(text[n:])
			text = slices.Insert(text[:n], 0, heldBack...)
			heldBack = trimmed
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case next := <-s.free:
			next.file = file
			next.text, text = text, next.text // the slot's old text is the next buffer
			s.started <- next
			go func() {
				next.err = s.work(next.reader, file, next.text, &next.result)
				next.done <- struct{}{}
			}()
		}
	}
}
