package terms

import (
	"encoding/binary"

	"github.com/ringopt/ringopt/io/internal/dictionary"
	"github.com/ringopt/ringopt/io/internal/exact"
)

// A productLearner surveys the factors of a product, and counts the rows of its groups.
//
// While it works, neither a column's type nor the order of day and month need be known. So it counts
// by keys that have a piece for each factor, and fitProduct turns those into groups.
type productLearner struct {
	// Numbers and Dates have an entry for each factor.
	Numbers []sketch
	Dates   []dateSurvey
	// Keys has no keys if there were too many, and TooMany is then set.
	Keys    dictionary.Dictionary
	Rows    []int64
	TooMany bool
	// Sums has an entry for each key, as far as the last one whose rows have a product of raw numbers.
	Sums   []productSums
	Weight exact.Sum

	plans  []factorPlan
	isDate []bool
	hashes bool
	// mayBeAmounts tells that no factor is a basis other than a raw number.
	mayBeAmounts bool
	place        Place
	key, level   []byte
}

// productSums are the weighted sums of some values, and of their squares.
type productSums struct{ Values, Squares exact.Sum }

func (s *productSums) merge(other *productSums) {
	s.Values.Merge(other.Values)
	s.Squares.Merge(other.Squares)
}

// A piece of a key starts with one of these.
const (
	missingPiece = iota
	basisPiece
	// levelPiece is followed by a length, as a varint, and by that many bytes.
	levelPiece
	// cyclePiece is followed by the part's value under each of the two readings of the date, in two bytes each.
	cyclePiece
)

func newProductLearner(entry *Entry, hashBits int) Learner {
	plans := plansOf(entry)
	l := &productLearner{Numbers: make([]sketch, len(plans)), Dates: make([]dateSurvey, len(plans))}
	l.plans, l.hashes, l.mayBeAmounts = plans, hashBits > 0, true
	for _, plan := range plans {
		l.isDate = append(l.isDate, plan.isDate())
		l.mayBeAmounts = l.mayBeAmounts && (plan.kind == numberFactor || plan.kind == columnFactor || plan.isGrouping())
	}
	return l
}

func (p factorPlan) isGrouping() bool { return p.kind == categoryFactor || p.cycle() != nil }

func (l *productLearner) SetPlace(place Place) { l.place = place }

func (l *productLearner) Observe(cells []Cell, weight float64) {
	key := l.key[:0]
	product, hasNumber, hasCategory := 1.0, false, false
	for k := range cells {
		cell, plan := &cells[k], &l.plans[k]
		switch {
		case l.isDate[k]:
			key = l.Dates[k].observe(key, cell, plan, l.place)
		case cell.Missing:
			l.Numbers[k].Missing++
			key = append(key, missingPiece)
		case cell.Text != "" || plan.kind == categoryFactor:
			l.level = appendCategory(l.level[:0], cell)
			key = binary.AppendUvarint(append(key, levelPiece), uint64(len(l.level)))
			key = append(key, l.level...)
			hasCategory = true
		default:
			l.Numbers[k].add(cell.Number)
			key = append(key, basisPiece)
			product *= cell.Number
			hasNumber = true
		}
	}
	l.key = key
	if l.mayBeAmounts {
		l.Weight.Add(weight)
	}
	if l.hashes && hasCategory {
		return
	}
	code := l.count(view(key), 1)
	if l.mayBeAmounts && hasNumber && code >= 0 {
		sums := l.sumsOf(code)
		sums.Values.AddProduct(weight, product)
		sums.Squares.AddProduct(weight*product, product)
	}
}

// count adds rows to a key, and returns its code. That is -1 if there are too many keys.
func (l *productLearner) count(key string, rows int64) int {
	if l.TooMany {
		return -1
	}
	code := l.Keys.Add(0, key)
	if code == maxFeatures {
		l.giveUp()
		return -1
	}
	if code == len(l.Rows) {
		l.Rows = append(l.Rows, 0)
	}
	l.Rows[code] += rows
	return code
}

func (l *productLearner) Bytes() int64 {
	const bytesPerKey, bytesPerSums = 60, 100
	return int64(cap(l.Keys.Text) + bytesPerKey*len(l.Rows) + bytesPerSums*len(l.Sums))
}

func (l *productLearner) giveUp() {
	l.Keys, l.Rows, l.Sums, l.TooMany = dictionary.Dictionary{}, nil, nil, true
}

func (l *productLearner) sumsOf(code int) *productSums {
	for len(l.Sums) <= code {
		l.Sums = append(l.Sums, productSums{})
	}
	return &l.Sums[code]
}

func (l *productLearner) Merge(other Learner) {
	theirs := other.(*productLearner)
	for k := range l.plans {
		l.Numbers[k].merge(&theirs.Numbers[k])
		l.Dates[k].merge(&theirs.Dates[k])
	}
	l.Weight.Merge(theirs.Weight)
	if theirs.TooMany {
		l.giveUp()
	}
	for theirCode, rows := range theirs.Rows {
		code := l.count(theirs.Keys.At(theirCode), rows)
		if code >= 0 && theirCode < len(theirs.Sums) {
			l.sumsOf(code).merge(&theirs.Sums[theirCode])
		}
	}
}
