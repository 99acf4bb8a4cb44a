package model

import (
	"math"
	"testing"
)

// The sample has every kind of term. How each reads its cells is part of the format.
func TestStoredTermsKeepTheirMeaning(t *testing.T) {
	m, err := Load("testdata/terms.model")
	check(t, err)
	s, err := m.Scorer()
	check(t, err)
	r, err := s.RowScorer([]string{"note", "when", "size", "age", "city"})
	check(t, err)
	row := []string{"VERY good, 很好!", "06/04/2024 14:30", "3", "33", "Oslo"}
	margin, err := r.Margin(row)
	const want = 4.419877202790911
	if err != nil || math.Abs(margin-want) > 1e-12 {
		t.Errorf("the margin is %v, not %v (%v)", margin, want, err)
	}
}
