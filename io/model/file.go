package model

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"

	"github.com/zeebo/xxh3"

	"github.com/ringopt/ringopt/internal/atomicfile"
	"github.com/ringopt/ringopt/internal/liblinear"
)

const (
	format = "ringopt-model"
	// Version is the newest format version that this package reads. It writes the
	// oldest that holds the model: 2 added a table's encoding, and 3 the weights of
	// several classes and the loss's width.
	Version = 3
)

type header struct {
	Format  string `json:"format"`
	Version int    `json:"version"`
}

type document struct {
	header
	Checksum string `json:"checksum"`
	Model
}

// checksum covers the values and not their spelling, so that a model
// survives a JSON formatter or a change of line endings.
func (m *Model) checksum() string {
	hash, data := xxh3.New(), []byte(nil)
	number := func(x uint64) {
		if len(data) > 1<<14 {
			hash.Write(data)
			data = data[:0]
		}
		data = binary.LittleEndian.AppendUint64(data, x)
	}
	for _, list := range [][]string{{m.Loss, m.Input.Format, m.Training.Solver, m.Training.Status}, m.Classes, m.Features} {
		number(uint64(len(list)))
		for _, text := range list {
			number(uint64(len(text)))
			data = append(data, text...)
		}
	}
	// Adding 0 turns -0, which a formatter may not keep, into 0.
	for _, w := range m.Weights {
		number(math.Float64bits(w + 0))
	}
	for _, x := range []*float64{m.Intercept, &m.Training.L2, &m.Training.L1, m.Training.Objective, m.Training.Gap} {
		if x != nil {
			number(math.Float64bits(*x + 0))
		}
	}
	for _, x := range []uint64{m.Input.LowestIndex, m.Input.HighestIndex, uint64(m.Training.Rows)} {
		number(x)
	}
	if m.version() >= 3 {
		for _, x := range append([]float64{m.Training.Width}, m.Intercepts...) {
			number(math.Float64bits(x + 0))
		}
	}
	hash.Write(data)
	if m.Encoding != nil {
		hashEncoding(hash, m.Encoding)
	}
	return fmt.Sprintf("%016x", hash.Sum64())
}

func (m *Model) version() int {
	switch {
	case m.Outputs() > 1 || m.Training.Width != 0:
		return 3
	case m.Encoding != nil:
		return 2
	}
	return 1
}

// Encode writes the model as JSON. Equal models give equal bytes.
func (m *Model) Encode(w io.Writer) error {
	if err := m.check(); err != nil {
		return fmt.Errorf("the model is not valid: %w", err)
	}
	head := document{header{format, m.version()}, m.checksum(), *m}
	head.Features, head.Weights, head.Encoding = nil, nil, nil
	text, err := json.MarshalIndent(head, "", "  ")
	if err != nil {
		return err
	}
	if _, err := w.Write(bytes.TrimSuffix(text, []byte("\n}"))); err != nil {
		return err
	}
	if err := writeEncoding(w, m.Encoding); err != nil {
		return err
	}
	if err := writeList(w, "features", m.Features, appendName); err != nil {
		return err
	}
	if err := writeList(w, "weights", m.Weights, appendWeight); err != nil {
		return err
	}
	_, err = io.WriteString(w, "\n}\n")
	return err
}

// Decode reads what Encode wrote, in this version or an earlier one, or a model of
// LIBLINEAR's. Of two classes in that, the larger label becomes the positive one.
func Decode(data []byte) (*Model, error) {
	if liblinear.Is(data) {
		return decodeLIBLINEAR(data)
	}
	data = bytes.TrimPrefix(data, []byte("\xef\xbb\xbf"))
	if d := decodeQuickly(data); d != nil {
		return &d.Model, nil
	}
	var d document
	err := json.Unmarshal(data, &d)
	switch {
	case d.Format != format && !bytes.Contains(data[:min(len(data), 256)], []byte(format)):
		return nil, errors.New("it is not a ringopt model; name a file that train wrote")
	case d.Version > Version:
		return nil, fmt.Errorf("it has format version %d, and this ringopt reads up to %d; use a newer ringopt", d.Version, Version)
	case err != nil:
	case d.Version < 1:
		err = errors.New("it has no format version")
	case d.Checksum != d.checksum():
		err = errors.New("its checksum does not match")
	default:
		err = d.check()
	}
	if err != nil {
		return nil, fmt.Errorf("the model is damaged (%w); restore it from a copy, or train it again", err)
	}
	return &d.Model, nil
}

// Save writes the model to a file, whole or not at all.
func (m *Model) Save(path string) error { return atomicfile.Write(path, m.Encode) }

// Load reads a model from a file.
func Load(path string) (*Model, error) {
	data, err := os.ReadFile(path)
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("%s: %w; name a model that train wrote", path, inner.Err)
	}
	m, err := Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return m, nil
}
