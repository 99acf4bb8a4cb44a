package model

import (
	"errors"
	"math"

	"github.com/ringopt/ringopt/io/internal/rows"
	"github.com/ringopt/ringopt/io/internal/table"
)

// A layout is a model as other programs need it, whose features go by number.
type layout struct {
	indices    []uint64 // of the model's features, rising
	highest    uint64   // of all that the training data had
	intercepts []float64
	// These two are of a table.
	encoder *table.Encoder
	offset  string
}

func (m *Model) layOut() (l layout, err error) {
	var s Scorer
	if err = m.check(); err == nil {
		l.indices, err = s.number(m)
	}
	if err != nil {
		return l, err
	}
	if l.encoder, l.highest = s.encoder, m.Input.HighestIndex; l.encoder != nil {
		if l.offset, l.highest = l.encoder.Offset(), l.encoder.Named(); l.encoder.HashBits > 0 {
			l.highest += 1 << l.encoder.HashBits
		}
	}
	for k, index := range l.indices {
		if l.highest = max(l.highest, index); k > 0 && index <= l.indices[k-1] {
			return l, errors.New("the model's features are not in rising order; sort them")
		}
	}
	l.intercepts = make([]float64, m.Outputs())
	if copy(l.intercepts, m.Intercepts); m.Intercept != nil {
		l.intercepts[0] = *m.Intercept
	}
	return l, nil
}

// wholeClasses returns the classes if all are whole numbers within a limit, or nil.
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
