package terms

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/io/internal/dictionary"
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
	// maxGrams bounds the distinct grams that a survey counts, which then take about 3 GB.
	maxGrams = 50_000_000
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

// A textLearner counts the rows that have each gram. With hashing it counts those of each hashed
// feature, whose number then stands in Grams as four bytes.
type textLearner struct {
	// Grams has no grams if there were too many, and TooMany is then set.
	Grams   dictionary.Dictionary
	Rows    []int64
	TooMany bool

	sizes gramSizes
	// scratch has the term's name and the number of bits, for hashing.
	scratch Row
	// latest has the last row that had each gram, and rows counts the rows so far.
	latest []int64
	rows   int64
}

func newTextLearner(entry *Entry, hashBits int) Learner {
	return &textLearner{sizes: sizesOf(entry), scratch: Row{Name: entry.Name(), HashBits: hashBits}}
}

func (l *textLearner) Observe(cells []Cell, _ float64) {
	l.rows++
	s := &l.scratch.splitter
	s.cut(cells[0].Text, l.sizes)
	for _, span := range s.grams {
		gram := s.gram(span)
		if l.scratch.HashBits > 0 {
			l.scratch.group = binary.BigEndian.AppendUint32(l.scratch.group[:0], uint32(l.scratch.hash(gram)))
			gram = view(l.scratch.group)
		}
		code := l.Grams.Add(0, gram)
		switch {
		case code == len(l.Rows):
			l.Rows = append(l.Rows, 1)
			l.latest = append(l.latest, l.rows)
		case l.latest[code] != l.rows:
			l.Rows[code]++
			l.latest[code] = l.rows
		}
	}
}

func (l *textLearner) Merge(other Learner) {
	theirs := other.(*textLearner)
	if !l.TooMany {
		for theirCode, rows := range theirs.Rows {
			code := l.Grams.Add(0, theirs.Grams.At(theirCode))
			if code == len(l.Rows) {
				l.Rows = append(l.Rows, 0)
			}
			l.Rows[code] += rows
		}
	}
	if theirs.TooMany || len(l.Rows) > maxGrams {
		l.Grams, l.Rows, l.TooMany = dictionary.Dictionary{}, nil, true
	}
}

func fitText(training *Training, into Record) (Estimate, error) {
	learner, entry := training.Learner.(*textLearner), into.Entry
	codes := learner.choose(entry, training)
	if learner.TooMany || len(codes) > maxFeatures {
		return Estimate{}, fmt.Errorf("the term %s has too many distinct grams; hash them with %s, or take shorter ones, as in %s=words1",
			entry.Name(), option.Field("Columns.HashBits").Set(22), entry.Columns[0])
	}
	var estimate Estimate
	var grams []string
	var rows, hashes []float64
	for _, code := range codes {
		gram := learner.Grams.At(code)
		if training.HashBits > 0 {
			hashes = append(hashes, float64(binary.BigEndian.Uint32([]byte(gram))))
		} else {
			grams = append(grams, gram)
		}
		rows = append(rows, float64(learner.Rows[code]))
		estimate.Entries += learner.Rows[code]
	}
	entry.Numbers["total"] = []float64{float64(training.Rows)}
	if rows != nil {
		entry.Numbers["rows"] = rows
	}
	if grams != nil {
		entry.Words["grams"] = grams
	}
	if hashes != nil {
		entry.Numbers["hashes"] = hashes
	}
	estimate.Features = len(grams)
	switch {
	case training.HashBits > 0 && training.Sampled:
		entry.Numbers["open"] = []float64{1}
		fallthrough
	case training.HashBits > 0:
		entry.Numbers[hashedKey] = []float64{1}
		estimate.Hashed = estimate.Entries
	case training.Sampled:
		estimate.Notes = []string{sampledNote(entry, "words")}
	case grams == nil:
		estimate.Notes = []string{fmt.Sprintf("warning: column %q has no words that occur in enough rows, and so gives no features",
			entry.Columns[0])}
	}
	return estimate, nil
}

// choose returns the codes of the grams that get a feature, in the order of their text.
//
// By default every word gets one, and another gram must occur in two rows. Most pairs occur once, and
// those would make the model several times as large, and no better.
func (l *textLearner) choose(entry *Entry, training *Training) (codes []int) {
	fewest := cmp.Or(int64(entry.number("min")), int64(training.MinCount))
	for code, rows := range l.Rows {
		if rows >= cmp.Or(fewest, 2) || fewest == 0 && (training.HashBits > 0 || isOneWord(l.Grams.At(code))) {
			codes = append(codes, code)
		}
	}
	byText := func(a, b int) int { return strings.Compare(l.Grams.At(a), l.Grams.At(b)) }
	top := int(entry.number("top"))
	if top > 0 && len(codes) > top {
		slices.SortFunc(codes, func(a, b int) int { return cmp.Or(cmp.Compare(l.Rows[b], l.Rows[a]), byText(a, b)) })
		codes = codes[:top]
	}
	slices.SortFunc(codes, byText)
	return codes
}

// isOneWord takes up to two characters of a script without spaces for a word.
func isOneWord(gram string) bool {
	if gram[0] == '[' || strings.IndexByte(gram, ' ') >= 0 {
		return false
	}
	first, _ := utf8.DecodeRuneInString(gram)
	return classOf(first) != unspaced || utf8.RuneCountInString(gram) <= 2
}

// A text is a fitted term of textKind.
type text struct {
	Indicators
	sizes gramSizes
	// rarities has the second factor of each gram's value.
	rarities []float64
	// byHash is nil unless the grams are hashed. It has the rarity of each hashed feature that training
	// saw. Others have unseen, which is 0 unless the survey saw only the first rows.
	byHash map[int32]float64
	unseen float64
}

func loadText(from Record) (Term, error) {
	entry := from.Entry
	grams, hashes, rows, total := entry.Words["grams"], entry.Numbers["hashes"], entry.Numbers["rows"], entry.number("total")
	isOutside := func(count float64) bool { return !(count >= 0 && count <= total) }
	listed := len(grams)
	if entry.Hashes() {
		listed = len(hashes)
	}
	if len(rows) != listed || total < 0 || slices.ContainsFunc(rows, isOutside) {
		return nil, errors.New("has no proper count of rows for each gram")
	}
	features, err := NewIndicators(grams)
	t := &text{Indicators: features, sizes: sizesOf(entry), rarities: make([]float64, len(rows))}
	rarity := func(rows float64) float64 { return 1 + math.Log((1+total)/(1+rows)) }
	for k, count := range rows {
		t.rarities[k] = rarity(count)
	}
	if entry.Hashes() {
		t.byHash = make(map[int32]float64, len(hashes))
		for k, hash := range hashes {
			t.byHash[int32(hash)] = t.rarities[k]
		}
		t.rarities = nil
	}
	if entry.number("open") != 0 {
		t.unseen = rarity(0)
	}
	return t, err
}

func (t *text) Encode(cells []Cell, row *Row) error {
	s := &row.splitter
	s.cut(cells[0].Text, t.sizes)
	found := s.indices[:0]
	for _, span := range s.grams {
		if t.byHash != nil {
			found = append(found, int32(row.hash(s.gram(span))))
			continue
		}
		feature := t.Find(s.gram(span))
		if feature >= 0 {
			found = append(found, int32(feature))
		}
	}
	slices.Sort(found)
	s.indices = found

	first, start := row.First, len(row.Block.Values)
	if t.byHash != nil {
		first = row.FirstHashed
	}
	squares := 0.0
	for at := 0; at < len(found); {
		feature, count := found[at], 0
		for ; at < len(found) && found[at] == feature; at++ {
			count++
		}
		value := t.rarity(feature)
		if count > 1 {
			value *= 1 + math.Log(float64(count))
		}
		squares += float64(value * value)
		row.AddIndex(first+uint64(feature), value)
	}
	values, scale := row.Block.Values[start:], 1/math.Sqrt(squares)
	for k := range values {
		values[k] *= scale
	}
	return nil
}

func (t *text) rarity(feature int32) float64 {
	if t.byHash != nil {
		return cmp.Or(t.byHash[feature], t.unseen)
	}
	return t.rarities[feature]
}
