package table

import (
	"math"

	"github.com/ringopt/ringopt/io/internal/rows"
	"github.com/ringopt/ringopt/io/internal/terms"
)

// KeptValues are the meanings of some texts that were copied from a column.
type KeptValues struct {
	// Levels has each text as a category, which is "(missing)" for a missing value.
	Levels []string
	// Numbers is set if all values are numbers, or all are dates. It has NaN for a missing value.
	Numbers []float64
	// AreTimes tells that the numbers are seconds since 1970.
	AreTimes bool
	// AreCodes tells that the model takes the column's values as categories.
	AreCodes bool
}

// ReadKept reads the texts of a column by an encoder's rules. The column need not be one of the encoder's.
func ReadKept(e *Encoder, column string, texts []string) KeptValues {
	mark := Point
	if e.DecimalComma {
		mark = Comma
	}
	values := KeptValues{Levels: make([]string, len(texts)), Numbers: make([]float64, len(texts))}
	var present []string
	var positions, markers []int
	areNumbers := true
	for k, text := range texts {
		m := meaning{level: Normal(text)}
		m.class, m.value = Classify(m.level, mark)
		values.Levels[k], values.Numbers[k] = m.level, math.NaN()
		switch e.missing.classOf(&m, column) {
		case Blank:
			values.Levels[k] = terms.MissingLevel
			continue
		case None:
			markers = append(markers, k)
			continue
		case Numeral:
			values.Numbers[k] = m.value
		default:
			areNumbers = false
		}
		present = append(present, m.level)
		positions = append(positions, k)
	}
	k, known := e.byName[column]
	values.AreCodes = known && e.Columns[k].Type == TextType && e.terms[k].Term != nil
	isDate := known && e.Columns[k].Type == TextType && !values.AreCodes
	if isDate || !areNumbers {
		var seconds []float64
		seconds, values.AreTimes = terms.ReadTimes(present, column, e.Terms)
		for at, x := range seconds {
			values.Numbers[positions[at]] = x
		}
	}
	if len(present) == 0 || !areNumbers && !values.AreTimes {
		values.Numbers = nil
		return values
	}
	for _, k := range markers {
		values.Levels[k] = terms.MissingLevel
	}
	if values.AreTimes || values.AreCodes {
		return values
	}
	for _, k := range positions { // 3 and 3.0 are one value
		if _, ok := rows.ParseNumber(values.Levels[k]); ok {
			values.Levels[k] = Format(values.Numbers[k])
		}
	}
	return values
}
