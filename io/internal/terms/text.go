package terms

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// textKind replaces prose with the tf-idf values of its grams: words, runs of words, and runs of characters.
// A gram that occurs c times in a row, and in d of the n training rows, gets (1 + log c) (1 + log((1+n)/(1+d))).
// A row's values are then divided by their Euclidean length.
var textKind = Kind{
	Name: textName,
	Help: "read these as prose, and use their words and word pairs, with tf-idf; " +
		"COLUMNS=words1+chars3-5 takes single words and runs of 3 to 5 characters",
	Reads:      TextType,
	Replaces:   true,
	Plan:       planText,
	NewLearner: newTextLearner,
	Fit:        fitText,
	Load:       loadText,
}

const (
	textName = "text"
	// maxGramSize bounds the words or the characters of a gram.
	maxGramSize = 9
)

// planText reads a setting such as words2+chars3-5+min2+top50000.
func planText(request Request) ([]Entry, error) {
	numbers := map[string][]float64{"words": {2}}
	for word := range settingWords(request.Settings[0]) {
		name := strings.TrimRight(word, "0123456789-")
		low, high, ok := parseRange(word[len(name):])
		switch {
		case word == "chars":
			numbers[name] = []float64{3, 5}
		case ok && name == "chars" && low >= 1 && high <= maxGramSize:
			numbers[name] = []float64{low, high}
		case ok && name == "words" && (low == high || low == 1) && high <= maxGramSize:
			numbers[name] = []float64{high}
		case ok && (name == "min" || name == "top") && low == high && low >= 1:
			numbers[name] = []float64{low}
		default:
			return nil, fmt.Errorf("%q is not expected; give any of words2, chars3-5, min2 and top50000, with other numbers if you like, "+
				"and with + between them; a gram has at most %d words or characters", word, maxGramSize)
		}
	}
	entry := Entry{Kind: textName, Columns: request.Columns, Numbers: numbers}
	if sizesOf(&entry) == (gramSizes{}) {
		return nil, errors.New("that leaves no grams; add some, as in words0+chars3-5")
	}
	return []Entry{entry}, nil
}

// parseRange reads 3 or 3-5.
func parseRange(text string) (low, high float64, ok bool) {
	from, to, isRange := strings.Cut(text, "-")
	if !isRange {
		to = from
	}
	first, firstErr := strconv.ParseUint(from, 10, 31)
	last, lastErr := strconv.ParseUint(to, 10, 31)
	return float64(first), float64(last), firstErr == nil && lastErr == nil && first <= last
}

func sizesOf(entry *Entry) gramSizes {
	size := func(x float64) int { return int(min(max(x, 0), maxGramSize)) }
	sizes := gramSizes{words: size(entry.number("words"))}
	chars := entry.Numbers["chars"]
	if len(chars) == 2 {
		sizes.fewestChars, sizes.mostChars = size(chars[0]), size(chars[1])
	}
	return sizes
}

// A text is a fitted term of textKind.
type text struct {
	sizes gramSizes
	// grams is in order, and is empty if isHashed.
	grams    []string
	isHashed bool
	total    float64
	// known has the rows and the feature of each gram that training saw. It is made when it is first needed.
	known func() *gramTable
	// isOpen gives other hashed features a value too, because the survey saw only the first rows.
	isOpen bool
	// rarities has the result of rarity for the first counts, which most grams have.
	rarities []float64
}

func loadText(from Record) (Term, error) {
	entry := from.Entry
	t := &text{sizes: sizesOf(entry), grams: entry.Words["grams"], isHashed: entry.Hashes(), total: entry.number("total")}
	t.isOpen = t.isHashed && entry.number("open") != 0
	hashes, rows := entry.Numbers["hashes"], entry.Numbers["rows"]
	listed := len(t.grams)
	if t.isHashed {
		listed, t.grams = len(hashes), nil
	}
	isOutside := func(count float64) bool { return !(count >= 1 && count <= min(t.total, math.MaxUint32)) }
	if len(rows) != listed || t.total < 0 || slices.ContainsFunc(rows, isOutside) {
		return nil, errors.New("has no proper count of rows for each gram")
	}
	for k := 1; k < len(t.grams); k++ {
		if t.grams[k-1] >= t.grams[k] {
			return nil, fmt.Errorf("has the gram %q twice, or out of order", t.grams[k])
		}
	}
	for count := range uint32(min(t.total, 4096)) {
		t.rarities = append(t.rarities, t.rarity(count))
	}
	t.known = sync.OnceValue(func() *gramTable {
		table := &gramTable{}
		table.reserve(listed)
		for k, count := range rows {
			var hash uint64
			if t.isHashed {
				hash = featureHash(uint32(hashes[k]))
			} else {
				hash = gramHash(t.grams[k])
			}
			*table.slot(hash) = gramSlot{Hash: hash, Rows: uint32(count), Value: uint32(k)}
		}
		return table
	})
	return t, nil
}

func (t *text) Len() int                 { return len(t.grams) }
func (t *text) Level(feature int) string { return t.grams[feature] }
func (t *text) IsNumber(int) bool        { return false }

func (t *text) Find(level string) int {
	slot := t.known().slot(gramHash(level))
	if slot.Hash == 0 || t.isHashed {
		return -1
	}
	return int(slot.Value)
}

// rarity returns the second factor of the value of a gram that so many training rows have.
func (t *text) rarity(rows uint32) float64 {
	if uint64(rows) < uint64(len(t.rarities)) {
		return t.rarities[rows]
	}
	return 1 + math.Log((1+t.total)/(1+float64(rows)))
}

// featureHash stands in for gramHash where grams are hashed. It differs for each feature.
func featureHash(feature uint32) uint64 { return (2*uint64(feature) + 1) * 0x9e3779b97f4a7c15 }

// hashGrams fills in the hashes of the splitter's grams, and with isHashed their features too.
func (r *Row) hashGrams(isHashed bool) {
	s := &r.splitter
	s.hashes, s.indices = s.hashes[:0], s.indices[:0]
	for _, span := range s.grams {
		if !isHashed {
			s.hashes = append(s.hashes, gramHash(s.gram(span)))
			continue
		}
		feature := uint32(r.hash(s.gram(span)))
		s.indices = append(s.indices, feature)
		s.hashes = append(s.hashes, featureHash(feature))
	}
}

// findGrams returns a number for each gram of a text that has a feature, in order. Its high half is the
// feature, and its low half the training rows. It uses the memory of the splitter's hashes.
func (t *text) findGrams(text string, row *Row) []uint64 {
	s, known := &row.splitter, t.known()
	s.cut(text, t.sizes)
	row.hashGrams(t.isHashed)
	s.warmth += known.warm(s.hashes)
	found := s.hashes[:0]
	for k, hash := range s.hashes {
		slot := known.slot(hash)
		feature := slot.Value
		if t.isHashed {
			feature = s.indices[k]
		}
		if slot.Hash != 0 || t.isOpen {
			found = append(found, uint64(feature)<<32|uint64(slot.Rows))
		}
	}
	slices.Sort(found)
	return found
}

func (t *text) Encode(cells []Cell, row *Row) error {
	found := t.findGrams(cells[0].Text, row)
	first, start := row.First, len(row.Block.Values)
	if t.isHashed {
		first = row.FirstHashed
	}
	squares := 0.0
	for at := 0; at < len(found); {
		gram, count := found[at], 0
		for ; at < len(found) && found[at] == gram; at++ {
			count++
		}
		value := t.rarity(uint32(gram))
		if count > 1 {
			value *= 1 + math.Log(float64(count))
		}
		squares += float64(value * value)
		row.AddIndex(first+gram>>32, value)
	}
	values, scale := row.Block.Values[start:], 1/math.Sqrt(squares)
	for k := range values {
		values[k] *= scale
	}
	return nil
}
