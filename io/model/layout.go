package model

import (
	"cmp"
	"math"

	"github.com/ringopt/ringopt/io/internal/modelfile"
	"github.com/ringopt/ringopt/io/internal/rows"
	"github.com/ringopt/ringopt/io/internal/table"
)

// A layout is a model as the exporters need it: its features go by index, not by name.
type layout struct {
	indices    []uint64 // of the features that have a weight, in rising order
	highest    uint64   // the highest index that the training data could have
	intercepts []float64
	// Only a model of a table has an encoder, and may have a column that gives offsets.
	// If that or another column is an exposure, exposure names it.
	encoder          *table.Encoder
	offset, exposure string
}

func (m *Model) layOut() (layout, error) {
	indices, encoder, err := m.indicesAndEncoder()
	if err != nil {
		return layout{}, err
	}
	l := layout{indices: indices, highest: m.Input.HighestIndex, intercepts: m.intercepts(), encoder: encoder}
	if encoder != nil {
		l.offset = encoder.Offset()
		l.exposure = cmp.Or(encoder.Names(table.ExposureType)...)
		l.highest = highestIndex(encoder)
	}
	for k, index := range indices {
		if k > 0 && index <= indices[k-1] {
			return layout{}, modelfile.ErrOrder
		}
		l.highest = max(l.highest, index)
	}
	return l, nil
}

// highestIndex returns the highest index that an encoder can give.
func highestIndex(encoder *table.Encoder) uint64 {
	if encoder.HashBits > 0 {
		return encoder.Named() + 1<<encoder.HashBits
	}
	return encoder.Named()
}

// noteTerms names the added terms, for an export that has their weights but cannot compute their features.
func (m *Model) noteTerms(export string) []string {
	if m.Encoding == nil || len(m.Encoding.Terms) == 0 {
		return nil
	}
	var names []string
	for k := range m.Encoding.Terms {
		names = append(names, m.Encoding.Terms[k].Name())
	}
	return []string{export + " has the weights of these terms, and cannot compute their features: " + table.List(names)}
}

// usesIndexZero reports whether the feature with index 0 has a weight.
func (l layout) usesIndexZero() bool { return len(l.indices) > 0 && l.indices[0] == 0 }

// wholeClasses returns the classes as numbers if all of them are whole numbers from
// -limit-1 to limit. Otherwise it returns nil.
func (m *Model) wholeClasses(limit float64) (whole []int64) {
	for _, class := range m.Classes {
		x := rows.ParseLabel(class).Number
		if x != math.Trunc(x) || x > limit || x < -limit-1 {
			return nil
		}
		whole = append(whole, int64(x))
	}
	return whole
}
