package dataset

import (
	"fmt"

	"github.com/ringopt/ringopt/io/internal/cache"
	"github.com/ringopt/ringopt/io/internal/csv"
	"github.com/ringopt/ringopt/io/internal/jsonl"
	"github.com/ringopt/ringopt/io/internal/parquet"
	"github.com/ringopt/ringopt/io/internal/table"
)

// A Reader parses the blocks of an input, for one goroutine at a time. What it
// returns is valid until its next call, and it may write just beyond the end of a
// block's text. An error in the data is a [*SyntaxError].
type Reader struct {
	in      *Input
	libsvm  *Parser
	frame   Frame
	tools   map[*shape]*tools
	parquet parquet.Reader
	cache   cache.Reader
}

// tools read the files of one shape.
type tools struct {
	parser interface {
		Parse(text []byte, into *Frame) error
	}
	request table.Request
	coder   *table.Coder
}

// NewReader returns a reader.
func (in *Input) NewReader() *Reader {
	return &Reader{in: in, libsvm: NewParser(in.options), tools: map[*shape]*tools{}}
}

func (r *Reader) toolsFor(file int) *tools {
	h := r.in.shapes[file]
	t := r.tools[h]
	if t == nil {
		if len(r.tools) >= 64 {
			clear(r.tools)
		}
		t = &tools{request: r.in.request(h)}
		if r.tools[h] = t; h.Format == CSV {
			t.parser = csv.NewParser(&h.Dialect, &h.Outline, t.request)
		} else if h.Format == JSONL {
			t.parser = jsonl.NewParser(t.request)
		}
	}
	return t
}

// Rows returns the rows in a block of a file. A table needs an encoder.
func (r *Reader) Rows(file int, text []byte) (*Block, error) {
	switch s := &r.in.Sources[file]; {
	case s.Format == "" || len(text) == 0:
		return r.libsvm.Parse(nil)
	case s.Format == LIBSVM:
		return r.libsvm.Parse(text)
	case !s.Table:
		return r.cachedRows(file, text)
	case r.in.options.Encoder == nil:
		return nil, fmt.Errorf("%v is a table (%s), and the model was trained on LIBSVM rows; give those, or --format libsvm if this is them", s.File, s.Describe())
	}
	f, err := r.Frame(file, text)
	if err != nil {
		return nil, err
	}
	return r.Encode(file, f)
}

// Frame returns the rows in a block of a table.
func (r *Reader) Frame(file int, text []byte) (*Frame, error) {
	s, f := &r.in.Sources[file], &r.frame
	if s.Format == "" || len(text) == 0 {
		f.Reset()
		return f, nil
	}
	if t := r.toolsFor(file); t.parser != nil {
		return f, t.parser.Parse(text, f)
	}
	return f, r.binaryFrame(file, text)
}

// Encode turns a frame of a file into rows, by the input's encoder.
func (r *Reader) Encode(file int, f *Frame) (*Block, error) {
	if r.in.shapes[file] == nil {
		return r.libsvm.Parse(nil)
	}
	t, o := r.toolsFor(file), &r.in.options
	if t.coder == nil {
		t.coder = o.Encoder.NewCoder(r.in.use, o.renames(), r.in.shapes[file].keep, &r.in.Remarks)
	}
	b, err := t.coder.Encode(f)
	if err == nil {
		err = o.Encoder.Overgrown()
	}
	return b, err
}

// A Surveyor adds frames to a survey, for one goroutine.
type Surveyor = table.Surveyor

// NewSurveyor returns a surveyor that reads labels as the input's readers do.
func (in *Input) NewSurveyor(s *Survey) *Surveyor { return s.NewSurveyor(in.options.renames()) }
