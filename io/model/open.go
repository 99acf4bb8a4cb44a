package model

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/ringopt/ringopt/internal/storage"
	"github.com/ringopt/ringopt/io/internal/modelfile"
	"github.com/ringopt/ringopt/io/internal/table"
)

// A File is a model that has been opened for use. Any number of goroutines may use it.
//
// A binary model stays in its file, which is mapped into memory, and each part is checked when
// it is first used. If a part is damaged or gone, margins are NaN from then on, and [File.Err]
// says why. To replace a model that is open, rename a new file over it: do not write into it.
type File struct {
	path    string
	head    *Model
	encoder *table.Encoder

	// A binary model has stored, and any other has indices and weights.
	stored  *modelfile.File
	indices []uint64
	weights []float64
}

// Open opens a model of any format that [Load] reads. It reads less than 1% of a large binary
// model. It reads all of any other, and all of a pipe or of a model at an s3:// or https:// address.
func Open(path string) (*File, error) {
	path = storage.Conceal(path)
	stored, err := modelfile.Map(path)
	var data []byte
	if stored == nil && err == nil {
		data, err = readFile(path)
		if err == nil && modelfile.Is(data) {
			stored, err = modelfile.Read(data)
		}
	}
	var f *File
	switch {
	case err != nil:
	case stored == nil:
		f, err = newTextFile(data)
	default:
		f, err = newBinaryFile(stored)
		if err != nil {
			stored.Close()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	f.path = path
	return f, nil
}

func newTextFile(data []byte) (*File, error) {
	m, err := Decode(data)
	if err != nil {
		return nil, err
	}
	indices, encoder, err := m.indicesAndEncoder()
	if err != nil {
		return nil, err
	}
	f := &File{head: m, encoder: encoder, indices: indices, weights: m.Weights}
	m.Features, m.Weights = nil, nil
	return f, nil
}

// Head returns the model without its Features and Weights. In a binary model, a column of many
// levels also lacks its Levels. The result must not be changed.
func (f *File) Head() *Model { return f.head }

// Encoder is [Scorer.Encoder].
func (f *File) Encoder() *table.Encoder { return f.encoder }

// Err returns nil if everything that came from the file so far was right. It costs a system
// call, because it also makes sure that nothing has written into the file.
func (f *File) Err() error {
	if f.stored == nil {
		return nil
	}
	return f.withPath(f.stored.Err())
}

func (f *File) withPath(err error) error {
	if err == nil || f.path == "" {
		return err
	}
	return fmt.Errorf("%s: %w", f.path, err)
}

// Close frees the file. Its scorers must not be used afterwards.
func (f *File) Close() error {
	if f.stored == nil {
		return nil
	}
	return f.stored.Close()
}

// Each visits the features in the model's order, a slice at a time, with [Model.Outputs]
// weights for each index. visit must neither keep nor change the slices. Its error ends the walk.
func (f *File) Each(visit func(indices []uint64, weights []float64) error) error {
	if f.stored != nil {
		return f.eachStored(math.MaxUint64, visit)
	}
	outputs := f.head.Outputs()
	weights := f.weights
	for indices := range slices.Chunk(f.indices, max(sliceLength/outputs, 1)) {
		if err := visit(indices, weights[:len(indices)*outputs]); err != nil {
			return err
		}
		weights = weights[len(indices)*outputs:]
	}
	return nil
}

// eachStored is Each for the features of a binary model up to an index.
func (f *File) eachStored(highest uint64, visit func(indices []uint64, weights []float64) error) error {
	var visitErr error
	err := f.stored.Each(highest, func(indices []uint64, weights []float64) error {
		if !allFinite(weights) {
			return modelfile.Damaged(errNotFinite)
		}
		if f.encoder != nil && (indices[0] == 0 || indices[len(indices)-1] > highestIndex(f.encoder)) {
			return modelfile.Damaged(errors.New("a feature is not among its columns"))
		}
		visitErr = visit(indices, weights)
		return visitErr
	})
	if visitErr != nil {
		return visitErr
	}
	return f.withPath(err)
}

// Slices returns the long lists that [File.Head] lacks. Together they can be written in either format.
func (f *File) Slices() Slices {
	s := Slices{Features: len(f.indices)}
	if f.stored != nil {
		s.Features = f.stored.Features
	}
	s.EachIndices = func(visit func([]uint64) error) error {
		return f.Each(func(indices []uint64, _ []float64) error { return visit(indices) })
	}
	s.EachWeights = func(visit func([]float64) error) error {
		return f.Each(func(_ []uint64, weights []float64) error { return visit(weights) })
	}
	if f.encoder == nil {
		return s
	}
	s.EachNames = func(visit func([]string) error) error {
		return s.EachIndices(func(indices []uint64) error {
			names := f.appendNames(nil, indices)
			if err := f.Err(); err != nil {
				return err
			}
			return visit(names)
		})
	}
	if f.stored != nil {
		s.EachLevels = f.eachLevels
		for k, column := range f.head.Encoding.Columns {
			s.LevelCounts = append(s.LevelCounts, len(column.Levels))
			if list, ok := f.stored.Levels[k]; ok {
				s.LevelCounts[k] = list.Len()
			}
		}
	}
	return s
}

// eachLevels is [Slices.EachLevels] for a binary model.
func (f *File) eachLevels(visit func(column int, levels []string) error) error {
	for k, column := range f.head.Encoding.Columns {
		var err error
		if list, ok := f.stored.Levels[k]; ok {
			err = list.Each(func(levels []string) error { return visit(k, levels) })
		} else {
			err = visit(k, column.Levels)
		}
		if err != nil {
			return cmp.Or(f.Err(), err)
		}
	}
	return nil
}

// appendNames appends the names of some features. LIBSVM names share one string's memory.
func (f *File) appendNames(names []string, indices []uint64) []string {
	if f.encoder != nil {
		for _, index := range indices {
			names = append(names, f.encoder.Name(index))
		}
		return names
	}
	var text []byte
	for _, index := range indices {
		text = strconv.AppendUint(text, index, 10)
		text = append(text, ' ')
	}
	return slices.AppendSeq(names, strings.FieldsSeq(string(text)))
}
