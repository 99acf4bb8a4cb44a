package table

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/ringopt/ringopt/io/internal/terms"
)

// A solver knows features by index, and a model knows them by name. This file goes
// from one to the other.

// A Weighting is the nonzero weights of a model of a table.
type Weighting struct {
	Encoding *Encoding
	Names    []string
	Weights  []float64
	// Positions has, for each name, its place among the indices that were given.
	Positions []int
	Notes     []string
}

// Settle turns a solver's weights into a model's: it names them, and undoes any
// standardising. The indices must rise, and each has the same number of weights.
//
// The result's encoding includes the late features of an open encoder. With prune,
// it leaves out the levels that no prediction needs.
func (e *Encoder) Settle(indices []uint64, weights []float64, prune bool) (*Weighting, error) {
	if e.partial != nil {
		return nil, errors.New("the encoder has only this rank's categories, and cannot name all features")
	}
	encoding := e.copyEncoding()
	w := &Weighting{Encoding: encoding}
	if prune {
		e.prune(encoding, indices)
	}
	if e.open != nil {
		w.Notes = e.addLateFeatures(encoding, indices)
	}
	// Either change gives the features new indices.
	final := e
	if prune || e.open != nil {
		var err error
		final, err = NewEncoder(encoding)
		if err != nil {
			return nil, err
		}
	}
	type move struct {
		to   uint64 // the final index
		from int    // the position in indices
	}
	moves := make([]move, 0, len(indices))
	for k, index := range indices {
		if final != e {
			index = final.Index(e.Feature(index))
		}
		if index != 0 {
			moves = append(moves, move{to: index, from: k})
		}
	}
	slices.SortFunc(moves, func(a, b move) int { return cmp.Compare(a.to, b.to) })

	outputs := len(weights) / max(len(indices), 1)
	for _, m := range moves {
		w.Names = append(w.Names, final.Name(m.to))
		w.Positions = append(w.Positions, m.from)
		scale := e.Scale(indices[m.from])
		for _, weight := range weights[m.from*outputs:][:outputs] {
			w.Weights = append(w.Weights, weight/scale)
		}
	}
	return w, nil
}

// prune lets each term shorten its record in a copy of the encoding.
func (e *Encoder) prune(encoding *Encoding, weighted []uint64) {
	for k, t := range e.terms {
		if pruner, ok := t.Term.(terms.Pruner); ok {
			pruner.Prune(encoding.record(k), func(feature int) bool {
				_, found := slices.BinarySearch(weighted, e.first[k]+uint64(feature))
				return found
			})
		}
	}
}

// addLateFeatures adds the late features that have a weight to a copy of the encoding,
// as new levels and new columns. It returns notes for the user.
func (e *Encoder) addLateFeatures(encoding *Encoding, weighted []uint64) (notes []string) {
	for k := range e.Novelties().Excused {
		encoding.Columns[k].Optional = true
	}
	lateLevels := map[string][]string{}
	for _, index := range weighted {
		if index >= lateBit {
			f := e.Feature(index)
			lateLevels[f.Column] = append(lateLevels[f.Column], f.Level)
		}
	}
	isCategory := func(level string) bool { return level != "" && level != terms.MissingLevel }
	for _, name := range slices.Sorted(maps.Keys(lateLevels)) {
		k, known := e.byName[name]
		if !known {
			k = len(encoding.Columns)
			encoding.Columns = append(encoding.Columns, Column{Name: name, Optional: true})
		}
		c, levels := &encoding.Columns[k], lateLevels[name]
		if c.Type != TextType && !slices.ContainsFunc(levels, isCategory) {
			optional := c.Optional
			*c = e.open.schema.newColumn(name, NumberType)
			c.Optional = optional
			openRecord(terms.Own(*c, e.HashBits), terms.Record{Column: c})
			continue
		}
		slices.Sort(levels)
		if levels[0] == "" {
			levels = levels[1:]
			notes = append(notes, fmt.Sprintf("warning: column %s had no value in the first rows, and then both numbers and text; "+
				"its numbers are left out, which %v prevents", Quote(name), categoricalOption))
		}
		c.Type = TextType
		c.Levels = slices.Concat(c.Levels, levels)
		slices.Sort(c.Levels)
	}
	return notes
}

// Translate takes the names of another encoder's features, and returns their indices
// here. It gives 0 for a feature that this encoder lacks, or that means something else.
func (e *Encoder) Translate(other *Encoder, names []string) []uint64 {
	indices, _ := other.Indices(names) // a scorer has checked them
	for k, f := range e.Counterparts(other, indices) {
		indices[k] = e.Index(f)
	}
	return indices
}

// Counterparts takes the indices of another encoder's features, and yields the position of each
// with what it would be here. That is the zero Feature, whose index is 0, if it would mean something else.
func (e *Encoder) Counterparts(other *Encoder, indices []uint64) iter.Seq2[int, Feature] {
	return func(yield func(int, Feature) bool) {
		ourNames := Match(other.Names(), e.Names())
		for k, index := range indices {
			theirs := other.Feature(index)
			ours := Feature{Column: cmp.Or(ourNames[theirs.Column], theirs.Column), Level: theirs.Level}
			if !e.canTake(ours, other, theirs) {
				ours = Feature{}
			}
			if !yield(k, ours) {
				return
			}
		}
	}
}

// canTake reports whether another encoder's feature would mean the same here.
func (e *Encoder) canTake(ours Feature, other *Encoder, theirs Feature) bool {
	if theirs.Column == "" {
		return other.HashBits == e.HashBits
	}
	theirColumn, isOwn := other.byName[theirs.Column]
	if !isOwn {
		_, alsoAdded := e.addedByName[ours.Column]
		return alsoAdded
	}
	ourColumn, known := e.byName[ours.Column]
	if !known {
		return e.Sparse // an open encoder may yet meet the key
	}
	if ours.Level != "" {
		return true
	}
	// A number must have the same transform. Our column may have had no values so far.
	asNumber := e.Columns[ourColumn]
	asNumber.Type = NumberType
	return terms.Own(asNumber, e.HashBits) == other.terms[theirColumn].kind
}
