package terms

import "github.com/zeebo/xxh3"

// hashKind sends the categories of a text column to the hashed features, which all
// columns share. It needs no list of the categories.
var hashKind = Kind{
	Name:    "hash",
	Selects: func(c Column, hashBits int) bool { return c.Type == TextType && hashBits > 0 },
	Fit:     fitHash,
	Load:    loadHash,
}

// A hash term usually has no named features. But a model of a pipe lists the levels
// of a column that first had text after the survey, and they keep their indices.
type hash struct{ Indicators }

func fitHash(training *Training, _ Record) (Estimate, error) {
	rows := training.Columns[0].Present
	return Estimate{Entries: rows, Hashed: rows}, nil
}

func loadHash(from Record) (Term, error) {
	indicators, err := NewIndicators(from.Column.Levels)
	return &hash{indicators}, err
}

func (h *hash) Encode(cells []Cell, row *Row) error {
	row.AddHashed(levelOf(&cells[0]), 1)
	return nil
}

// AddHashed sets the hashed feature of a level. Its number is the low HashBits bits of
// XXH3-64 of "name=level". Stored models depend on that, so it must never change.
func (r *Row) AddHashed(level string, value float64) { r.AddIndex(r.FirstHashed+r.hash(level), value) }

func (r *Row) hash(level string) uint64 {
	r.key = append(r.key[:0], r.Name...)
	r.key = append(r.key, '=')
	r.key = append(r.key, level...)
	return xxh3.Hash(r.key) & (1<<r.HashBits - 1)
}
