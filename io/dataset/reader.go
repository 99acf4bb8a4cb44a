package dataset

import (
	"cmp"
	"fmt"

	"github.com/ringopt/ringopt/io/internal/cache"
	"github.com/ringopt/ringopt/io/internal/csv"
	"github.com/ringopt/ringopt/io/internal/jsonl"
	"github.com/ringopt/ringopt/io/internal/lentrows"
	"github.com/ringopt/ringopt/io/internal/libsvm"
	"github.com/ringopt/ringopt/io/internal/parquet"
	"github.com/ringopt/ringopt/io/internal/table"
)

// A Reader parses the blocks of an input, for one goroutine at a time. What it
// returns is valid until its next call. It may overwrite a few bytes of the spare
// capacity of a block's text. An error in the data is a [*SyntaxError].
//
// Its methods take a file by its position in the input's Sources.
type Reader struct {
	in      *Input
	libsvm  libsvm.Parser
	parquet parquet.Reader
	cache   cache.Reader
	lent    lentrows.Reader
	frame   Frame
	// lastFile is the file whose rows the frame has.
	lastFile int
	tables   map[*matching]*tableReader
}

type (
	// A PackedFrame is a frame in the form in which it waits for the encoder.
	PackedFrame = table.PackedFrame
	// An Unpacker turns packed frames into frames.
	Unpacker = table.Unpacker
	// CodedRows are the entries of a packed frame's rows, which share its memory.
	CodedRows = table.CodedRows
)

// maxTableReaders bounds a Reader's memory where many files differ in their layouts.
const maxTableReaders = 64

// A tableReader holds what is needed to read the tables of one layout.
type tableReader struct {
	request table.Request
	// parser is nil for a binary format.
	parser interface {
		Parse(text []byte, into *Frame) error
	}
	coder *table.Coder
}

// NewReader returns a reader.
func (in *Input) NewReader() *Reader {
	r := &Reader{in: in, libsvm: libsvm.Parser{Rename: in.renames}, tables: map[*matching]*tableReader{}}
	r.parquet.Objects = in.objects()
	return r
}

func (r *Reader) tableReader(file int) *tableReader {
	m := r.in.matchings[file]
	if t, ok := r.tables[m]; ok {
		return t
	}
	t := &tableReader{request: r.in.request(m)}
	switch m.Format {
	case CSV:
		t.parser = csv.NewParser(&m.Dialect, &m.own.Outline, t.request)
	case JSONL:
		t.parser = jsonl.NewParser(t.request).Following(r.parquet.Objects)
	}
	if len(r.tables) >= maxTableReaders {
		clear(r.tables)
	}
	r.tables[m] = t
	return t
}

func (r *Reader) noRows() (*Block, error) { return r.libsvm.Parse(nil) }

// Rows returns the rows in a block of a file. A table needs an encoder.
func (r *Reader) Rows(file int, text []byte) (*Block, error) {
	s := &r.in.Sources[file]
	switch {
	case s.isEmpty() || len(text) == 0:
		return r.noRows()
	case s.Format == LIBSVM:
		return r.libsvm.Parse(text)
	case !s.Table:
		return r.cachedRows(file, decodeBlockNumber(text))
	case r.in.options.Encoder == nil:
		return nil, fmt.Errorf("%v is a table (%s), and the model was trained on LIBSVM rows; give those, or %s if this is them",
			s.File, s.Describe(), formatOption.Set(LIBSVM))
	}
	frame, err := r.readFrame(file, text, file == r.lastFile, false)
	if err != nil {
		return nil, err
	}
	return r.Encode(file, frame)
}

// Frame returns the rows in a block of a table, before they are encoded.
func (r *Reader) Frame(file int, text []byte) (*Frame, error) {
	return r.readFrame(file, text, false, false)
}

// NextFrame is Frame, but the frame may keep the words of the file's earlier ones. A surveyor or an
// encoder then looks at each word once, and not once for each frame. The frame may also be split, so
// its cells must be read through its methods.
func (r *Reader) NextFrame(file int, text []byte) (*Frame, error) {
	return r.readFrame(file, text, file == r.lastFile, r.in.constants[file] == nil)
}

func (r *Reader) readFrame(file int, text []byte, keepWords, maySplit bool) (*Frame, error) {
	r.frame.KeepWords, r.frame.MaySplit = keepWords, maySplit
	r.lastFile = file
	s := &r.in.Sources[file]
	if s.isEmpty() || len(text) == 0 {
		r.frame.Reset()
		return &r.frame, nil
	}
	t := r.tableReader(file)
	var err error
	if s.Binary() {
		err = r.readBinaryFrame(file, decodeBlockNumber(text))
	} else {
		err = t.parser.Parse(text, &r.frame)
	}
	constants := r.in.constants[file]
	if err == nil && constants != nil {
		r.frame.AddConstants(constants, t.request)
	}
	return &r.frame, err
}

// Encode turns a frame of a file into rows, by the input's encoder.
func (r *Reader) Encode(file int, f *Frame) (*Block, error) {
	if r.in.matchings[file] == nil {
		return r.noRows()
	}
	block, err := r.coder(file).Encode(f)
	return block, cmp.Or(err, r.in.options.Encoder.Overgrown())
}

// EncodePacked is Encode for a frame that has rows, and in which a surveyor has found a label in every one.
// It returns only their features, and either as coded rows or else as a block. With coded rows, it fills
// ends with where each row's entries end.
func (r *Reader) EncodePacked(file int, p *PackedFrame, u *Unpacker, ends []uint32) (*CodedRows, *Block, error) {
	coder := r.coder(file)
	coded := coder.EncodePacked(p, u, ends)
	if coded != nil {
		return coded, nil, nil
	}
	block, err := coder.EncodeFeatures(u.Unpack(p))
	return nil, block, cmp.Or(err, r.in.options.Encoder.Overgrown())
}

func (r *Reader) coder(file int) *table.Coder {
	t, m := r.tableReader(file), r.in.matchings[file]
	if t.coder == nil {
		t.coder = r.in.options.Encoder.NewCoder(r.in.use, r.in.renames, m.kept, &r.in.Remarks)
		t.coder.ReadWeights(m.weight)
	}
	return t.coder
}
