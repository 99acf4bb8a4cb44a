// Package review compares predictions with labels in detail: by class, by group, and along curves.
// In all of it a row of weight 3 counts as three rows, and nil weights count every row once.
package review

import (
	"encoding/json"
	"math"
)

// A Number is NaN, and null in JSON, if the rows do not define it.
type Number float64

// MarshalJSON writes null for a number that is not finite.
func (x Number) MarshalJSON() ([]byte, error) {
	if math.IsNaN(float64(x - x)) {
		return []byte("null"), nil
	}
	return json.Marshal(float64(x))
}

// ratio is NaN where the divisor is 0.
func ratio(a, b float64) Number {
	if b == 0 {
		return Number(math.NaN())
	}
	return Number(a / b)
}

// weightOf returns an entry of a list that is nil if all its entries are 1.
func weightOf(weights []float64, row int) float64 {
	if weights == nil {
		return 1
	}
	return weights[row]
}
