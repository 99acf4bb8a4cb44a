package table

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/zeebo/xxh3"
)

// novelBit is set in the index of a feature that an open encoder met late.
const novelBit = 1 << 63

// Novelties are what an open encoder has met beyond its columns and levels.
type Novelties struct {
	Features map[uint64]Feature
	// Excused has the required columns that some row lacked.
	Excused map[int]bool
}

type novelties struct {
	Novelties
	schema *Schema
	mu     sync.RWMutex
}

// Open makes the encoder take new categories and keys as they come, for data of
// which only the start was surveyed. All ranks give them the same indices.
func (f *Fit) Open(schema *Schema) (*Encoder, error) {
	for k := range f.Encoding.Columns {
		if c := &f.Encoding.Columns[k]; c.Type == NumberType {
			c.Missing, c.Min, c.Max = true, 0, 0
		}
	}
	e, err := NewEncoder(f.Encoding)
	if err == nil {
		e.novel = &novelties{Novelties: Novelties{map[uint64]Feature{}, map[int]bool{}}, schema: schema}
	}
	return e, err
}

// admit returns a feature's index, or 0 if the encoder is not open.
func (n *novelties) admit(f Feature) uint64 {
	if n == nil {
		return 0
	}
	index := novelBit | xxh3.HashStringSeed(f.Level, xxh3.HashString(f.Column))>>2
	if n.feature(index).Column == "" {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.Features[index] = Feature{f.Column, strings.Clone(f.Level)}
	}
	return index
}

func (n *novelties) feature(index uint64) Feature {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return n.Features[index]
}

func (n *novelties) excuse(column int) {
	if n != nil {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.Excused[column] = true
	}
}

// Overgrown reports an open encoder that has met too many categories.
func (e *Encoder) Overgrown() error {
	if e.novel == nil {
		return nil
	}
	e.novel.mu.RLock()
	defer e.novel.mu.RUnlock()
	if len(e.novel.Features) > MaxCategories {
		return fmt.Errorf("there are more distinct categories than the limit of %d; hash them with --hash-bits 24, or leave columns out with --ignore", MaxCategories)
	}
	return nil
}

// Novelties returns a copy of what the encoder has met.
func (e *Encoder) Novelties() Novelties {
	if e.novel == nil {
		return Novelties{}
	}
	e.novel.mu.RLock()
	defer e.novel.mu.RUnlock()
	return Novelties{maps.Clone(e.novel.Features), maps.Clone(e.novel.Excused)}
}

// Learn adds what another rank's encoder has met.
func (e *Encoder) Learn(o Novelties) {
	for _, f := range o.Features {
		e.novel.admit(f)
	}
	for column := range o.Excused {
		e.novel.excuse(column)
	}
}

// Divide makes the encoder divide each column's numbers by its scale, unless that
// is 0. It must come before any use.
func (e *Encoder) Divide(scales []float64) {
	for _, scale := range scales {
		e.scales = append(e.scales, cmp.Or(scale, 1))
	}
}

// Scale returns what a feature's values are divided by.
func (e *Encoder) Scale(index uint64) float64 {
	if e.scales == nil || index > e.Named() || !e.IsNumber(index) {
		return 1
	}
	return e.scales[e.column(index)]
}

// A Weighting is the nonzero weights of a model of a table.
type Weighting struct {
	Encoding *Encoding
	Names    []string
	Weights  []float64
	Notes    []string
}

// Settle turns weights by index into those of a model, in the user's units. Its
// encoding has what the encoder met late, and with prune, lacks the levels that
// no prediction needs.
// Each index may have several weights, the same number for all.
func (e *Encoder) Settle(indices []uint64, weights []float64, prune bool) (*Weighting, error) {
	encoding := e.Encoding
	w := &Weighting{Encoding: &encoding}
	encoding.Columns = slices.Clone(e.Columns)
	if prune {
		e.prune(w, indices)
	}
	if e.novel != nil {
		e.extend(w, indices)
	}
	final := e
	if prune || e.novel != nil {
		var err error
		if final, err = NewEncoder(&encoding); err != nil {
			return nil, err
		}
	}
	type place struct {
		index uint64
		from  int
	}
	pairs, each := make([]place, 0, len(indices)), len(weights)/max(len(indices), 1)
	for k, index := range indices {
		p := place{index, k}
		if final != e {
			p.index = final.Index(e.Feature(index))
		}
		if p.index != 0 {
			pairs = append(pairs, p)
		}
	}
	slices.SortFunc(pairs, func(a, b place) int { return cmp.Compare(a.index, b.index) })
	for _, p := range pairs {
		w.Names = append(w.Names, final.Name(p.index))
		for _, weight := range weights[p.from*each:][:each] {
			w.Weights = append(w.Weights, weight/e.Scale(indices[p.from]))
		}
	}
	return w, nil
}

func (e *Encoder) prune(w *Weighting, indices []uint64) {
	weighted := func(index uint64) bool {
		_, found := slices.BinarySearch(indices, index)
		return found
	}
	for k := range w.Encoding.Columns {
		c := &w.Encoding.Columns[k]
		// A level that is not listed would get the pool's weight.
		if c.Pooled && weighted(e.Index(Feature{c.Name, OtherLevel})) {
			continue
		}
		var levels []string
		for code, level := range c.Levels {
			if weighted(e.first[k] + uint64(code)) {
				levels = append(levels, level)
			}
		}
		c.Levels, c.Pruned = levels, len(levels) < len(c.Levels)
	}
}

func (e *Encoder) extend(w *Weighting, indices []uint64) {
	met := map[string][]string{}
	for _, index := range indices {
		if index >= novelBit {
			f := e.Feature(index)
			met[f.Column] = append(met[f.Column], f.Level)
		}
	}
	for k := range e.Novelties().Excused {
		w.Encoding.Columns[k].Optional = true
	}
	for _, name := range slices.Sorted(maps.Keys(met)) {
		k, known := e.byName[name]
		if !known {
			k, w.Encoding.Columns = len(w.Encoding.Columns), append(w.Encoding.Columns, Column{Name: name, Optional: true})
		}
		c, levels := &w.Encoding.Columns[k], met[name]
		if c.Type != TextType && !slices.ContainsFunc(levels, func(level string) bool { return level != "" && level != MissingLevel }) {
			c.Type, c.Missing, c.Log = NumberType, true, e.novel.schema.role(name)&logged != 0
			continue
		}
		if slices.Sort(levels); levels[0] == "" {
			w.Notes = append(w.Notes, fmt.Sprintf("warning: column %s had no value in the first rows, and then both numbers and text; its numbers are left out, which --categorical prevents", Quote(name)))
			levels = levels[1:]
		}
		c.Type, c.Levels = TextType, slices.Sorted(slices.Values(slices.Concat(c.Levels, levels)))
	}
}

// IsOpen reports whether the encoder takes new categories and keys.
func (e *Encoder) IsOpen() bool { return e.novel != nil }

// Translate returns the index here of each named feature of another encoder, or 0
// if it means something else here, or nothing.
func (e *Encoder) Translate(other *Encoder, names []string) []uint64 {
	indices, _ := other.Indices(names) // a scorer has checked them
	columns := Match(other.Names(), e.Names())
	for k, index := range indices {
		f := other.Feature(index)
		if f.Column == "" && other.HashBits != e.HashBits {
			indices[k] = 0
			continue
		}
		theirs, name := other.Columns[other.byName[f.Column]], cmp.Or(columns[f.Column], f.Column)
		if ours, known := e.byName[name]; known && f.Level == "" && theirs.Log != e.Columns[ours].Log || !known && f.Column != "" && !e.Sparse {
			indices[k] = 0
		} else {
			indices[k] = e.Index(Feature{name, f.Level})
		}
	}
	return indices
}
