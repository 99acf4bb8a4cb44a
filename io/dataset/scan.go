package dataset

import (
	"context"
	"errors"
	"fmt"
	"io"
)

// A slot carries one block through Scan.
type slot[T any] struct {
	parser *Parser
	text   []byte
	file   int
	block  *Block
	result T
	err    error
	done   chan struct{}
}

// Scan reads the files' rows in constant memory. Several goroutines call work,
// each with a block and a T, which is zero or else left over from an earlier
// block. Then emit gets the two, in the order of the files, on the caller's
// goroutine. A [*SyntaxError] from either comes back with its file and true line.
func Scan[T any](ctx context.Context, files []File, options Options, work func(*Block, *T) error, emit func(*Block, *T) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	slots := 2*max(1, options.Threads) + 1
	free, queue := make(chan *slot[T], slots), make(chan *slot[T], slots)
	for range slots {
		free <- &slot[T]{parser: NewParser(options), done: make(chan struct{}, 1)}
	}
	// Nobody waits for the reader, which may be stuck on a pipe.
	var failure error
	go func() {
		defer close(queue)
		for i := 0; i < len(files) && failure == nil; i++ {
			failure = feed(ctx, files[i], i, free, queue, work)
		}
	}()
	defer func() {
		for cancel(); len(queue) > 0; {
			<-(<-queue).done
		}
	}()

	for file, line := 0, int64(1); ; {
		var s *slot[T]
		select {
		case s = <-queue:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		if s == nil {
			return failure
		}
		if <-s.done; s.file != file {
			file, line = s.file, 1
		}
		if s.err == nil {
			s.err = emit(s.block, &s.result)
		}
		if syntax, ok := errors.AsType[*SyntaxError](s.err); ok {
			return LineError(files[file], line+int64(syntax.Line), syntax.Cause)
		} else if s.err != nil {
			return s.err
		}
		line += int64(s.block.LineCount)
		free <- s
	}
}

func feed[T any](ctx context.Context, file File, number int, free <-chan *slot[T], queue chan<- *slot[T], work func(*Block, *T) error) error {
	stream, err := file.Open()
	if err != nil {
		return err
	}
	defer stream.Close()
	var text []byte
	for hi := int64(MaxBlockBytes); ; hi += MaxBlockBytes {
		if text, err = stream.Next(hi, text); err == io.EOF {
			return nil
		} else if err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case s := <-free:
			s.file, s.text, text = number, text, s.text
			queue <- s
			go func() {
				if s.block, s.err = s.parser.Parse(s.text); s.err == nil {
					s.err = work(s.block, &s.result)
				}
				s.done <- struct{}{}
			}()
		}
	}
}

// LineError returns an error about a line of a file, counting from 1.
func LineError(file File, line int64, cause string) error {
	return fmt.Errorf("%v:%d: %s", file, line, cause)
}
