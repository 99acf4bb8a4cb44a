package model

import (
	"encoding/binary"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"

	"github.com/zeebo/xxh3"

	"github.com/ringopt/ringopt/io/internal/terms"
)

// checksum covers the model's values and not their spelling, so that a model survives a
// JSON formatter or a change of line endings. Stored models depend on every byte that goes
// into it, so a new field may count only in a new version of the format.
func (m *Model) checksum(s Slices) (string, error) {
	d := &digest{hash: xxh3.New()}
	d.texts([]string{m.Loss, m.Input.Format, m.Training.Solver, m.Training.Status})
	d.texts(m.Classes)
	if err := d.features(s); err != nil {
		return "", err
	}
	err := s.visitWeights(m.Outputs(), func(weights []float64) error {
		d.floats(weights...)
		return nil
	})
	if err != nil {
		return "", err
	}
	for _, x := range []*float64{m.Intercept, &m.Training.L2, &m.Training.L1, m.Training.Objective, m.Training.Gap} {
		if x != nil {
			d.floats(*x)
		}
	}
	d.integer(m.Input.LowestIndex)
	d.integer(m.Input.HighestIndex)
	d.integer(uint64(m.Training.Rows))
	if m.version() >= classesVersion {
		d.floats(m.Training.Width)
		d.floats(m.Intercepts...)
	}
	if m.Encoding != nil {
		if err := d.encoding(m.Encoding, s); err != nil {
			return "", err
		}
	}
	if m.Encoding != nil && m.version() >= readingVersion {
		d.readingRules(m.Encoding)
	}
	if m.Training.GroupL1 != 0 {
		d.floats(m.Training.GroupL1)
	}
	if m.StdErrors != nil {
		d.stdErrors(m.StdErrors)
	}
	if m.Curvature != nil {
		d.curvature(m.Curvature)
	}
	d.flush()
	return fmt.Sprintf("%016x", d.hash.Sum64()), nil
}

// A digest collects values, and hashes them in large pieces.
type digest struct {
	hash    *xxh3.Hasher
	pending []byte
}

func (d *digest) flush() {
	d.hash.Write(d.pending)
	d.pending = d.pending[:0]
}

func (d *digest) flushIfFull() {
	if len(d.pending) > 1<<14 {
		d.flush()
	}
}

func (d *digest) integer(x uint64) {
	d.flushIfFull()
	d.pending = binary.LittleEndian.AppendUint64(d.pending, x)
}

func (d *digest) floats(numbers ...float64) {
	for _, x := range numbers {
		d.integer(math.Float64bits(positiveZero(x))) // a formatter may not keep the sign of a zero
	}
}

// positiveZero turns -0 into 0, and returns any other number unchanged.
func positiveZero(x float64) float64 { return x + 0 }

func (d *digest) texts(list []string) {
	d.integer(uint64(len(list)))
	d.items(list)
}

// items adds texts without their count.
func (d *digest) items(list []string) {
	for _, text := range list {
		d.integer(uint64(len(text)))
		d.pending = append(d.pending, text...)
	}
}

// features adds the features' names as one list of texts.
func (d *digest) features(s Slices) error {
	d.integer(uint64(s.Features))
	if s.EachNames != nil {
		return visitCounted(s.EachNames, s.Features, "features", func(names []string) error {
			d.items(names)
			return nil
		})
	}
	return visitCounted(s.EachIndices, s.Features, "features", func(indices []uint64) error {
		var digits [20]byte
		for _, index := range indices {
			name := strconv.AppendUint(digits[:0], index, 10)
			d.integer(uint64(len(name)))
			d.pending = append(d.pending, name...)
		}
		return nil
	})
}

// shortText adds a text as the columns of an encoding do, with a length of variable size.
func (d *digest) shortText(text string) {
	d.flushIfFull()
	d.pending = binary.AppendUvarint(d.pending, uint64(len(text)))
	d.pending = append(d.pending, text...)
}

func (d *digest) encoding(e *Encoding, s Slices) error {
	d.pending = fmt.Appendln(d.pending, e.Header, e.Sparse, e.DecimalComma, e.Unquoted, e.HashBits, []byte(e.Separator))
	err := s.visitColumns(e, func(run levelRun) error {
		if run.isFirst {
			c := &e.Columns[run.column]
			d.pending = fmt.Appendln(d.pending, c.Type, c.Optional, c.Log, c.Missing, c.Pooled, c.Pruned, s.levelCount(e, run.column))
			d.floats(c.Mean, c.Min, c.Max)
			d.shortText(c.Name)
		}
		for _, level := range run.levels {
			d.shortText(level)
		}
		return nil
	})
	for _, entry := range e.Terms {
		d.term(entry)
	}
	return err
}

// readingRules adds the fields that came with readingVersion.
func (d *digest) readingRules(e *Encoding) {
	d.texts(e.Missing)
	for k := range e.Columns {
		d.texts(e.Columns[k].Literal)
	}
	for k := range e.Columns {
		if e.Columns[k].Reference != "" {
			d.texts([]string{e.Columns[k].Name, e.Columns[k].Reference})
		}
	}
	for _, name := range slices.Sorted(maps.Keys(e.Vectors)) {
		d.shortText(name)
		d.integer(uint64(e.Vectors[name]))
	}
}

func (d *digest) stdErrors(e *StdErrors) {
	d.texts([]string{e.Kind, e.Cluster})
	d.integer(uint64(e.Clusters))
	d.floats(e.Rows, e.Parameters)
	d.optional(e.Dispersion)
	d.optional(e.Intercept)
	for _, list := range [][]FeatureError{e.Features, e.References} {
		d.integer(uint64(len(list)))
		for _, feature := range list {
			d.shortText(feature.Name)
			d.optional(feature.StdError)
			d.floats(feature.Rows)
		}
	}
}

// optional adds a number that may be absent.
func (d *digest) optional(x *float64) {
	if x == nil {
		d.floats(math.Inf(1)) // which JSON cannot hold
	} else {
		d.floats(*x)
	}
}

// term adds an added term. It needs no knowledge of the term's kind.
func (d *digest) term(entry terms.Entry) {
	d.texts([]string{entry.Kind})
	d.texts(entry.Columns)
	keys := slices.Sorted(maps.Keys(entry.Numbers))
	d.texts(keys)
	for _, key := range keys {
		d.integer(uint64(len(entry.Numbers[key])))
		d.floats(entry.Numbers[key]...)
	}
	keys = slices.Sorted(maps.Keys(entry.Words))
	d.texts(keys)
	for _, key := range keys {
		d.texts(entry.Words[key])
	}
}
