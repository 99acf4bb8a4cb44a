package terms

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/ringopt/ringopt/internal/option"
)

// maxGrams bounds the distinct grams that a survey counts, which then take about 3 GB.
const maxGrams = 50_000_000

// A textLearner counts the rows that have each gram. With hashing it counts those of each hashed feature.
type textLearner struct {
	// The Value of a gram is where it starts in Text, in which a line break ends it. With hashing it is
	// the number of the feature. Both are empty if there were too many grams, and TooMany is then set.
	Grams   gramTable
	Text    []byte
	TooMany bool

	sizes gramSizes
	// scratch has the term's name and the number of bits, for hashing.
	scratch Row
	// inRow has the grams of the present row.
	inRow gramTable
}

func newTextLearner(entry *Entry, hashBits int) Learner {
	return &textLearner{sizes: sizesOf(entry), scratch: Row{Name: entry.Name(), HashBits: hashBits}}
}

func (l *textLearner) Observe(cells []Cell, _ float64) {
	s, isHashed := &l.scratch.splitter, l.scratch.HashBits > 0
	s.cut(cells[0].Text, l.sizes)
	l.Grams.reserve(len(s.grams))
	l.scratch.hashGrams(isHashed)
	s.warmth += l.Grams.warm(s.hashes)
	room := 4*len(s.grams) + 1
	l.inRow.Slots = slices.Grow(l.inRow.Slots[:0], room)[:room]
	clear(l.inRow.Slots)
	for k, hash := range s.hashes {
		repeat := l.inRow.slot(hash)
		if repeat.Hash != 0 {
			continue
		}
		repeat.Hash = hash
		slot := l.Grams.slot(hash)
		switch {
		case slot.Hash != 0:
			slot.Rows++
		case isHashed:
			l.take(slot, gramSlot{Hash: hash, Rows: 1, Value: s.indices[k]})
		default:
			l.take(slot, gramSlot{Hash: hash, Rows: 1, Value: l.store(s.gram(s.grams[k]))})
		}
	}
}

func (l *textLearner) Reset() {
	clear(l.Grams.Slots)
	l.Grams.Used, l.Text = 0, l.Text[:0]
}

func (l *textLearner) Bytes() int64 { return int64(slotBytes*len(l.Grams.Slots) + cap(l.Text)) }

func (l *textLearner) take(free *gramSlot, gram gramSlot) {
	*free = gram
	l.Grams.Used++
}

// store adds a gram to the text, and returns where it starts.
func (l *textLearner) store(gram string) uint32 {
	start := len(l.Text)
	l.Text = append(append(l.Text, gram...), '\n')
	return uint32(start)
}

func (l *textLearner) gramAt(start uint32) string {
	rest := l.Text[start:]
	return view(rest[:bytes.IndexByte(rest, '\n')])
}

func (l *textLearner) Merge(other Learner) {
	theirs := other.(*textLearner)
	if !l.TooMany {
		l.Grams.reserve(theirs.Grams.Used)
		for _, gram := range theirs.Grams.Slots {
			if gram.Hash != 0 {
				l.mergeGram(gram, theirs)
			}
		}
	}
	if theirs.TooMany || l.Grams.Used > maxGrams || int64(len(l.Text)) > math.MaxUint32 {
		l.Grams, l.Text, l.TooMany = gramTable{}, nil, true
	}
}

func (l *textLearner) mergeGram(gram gramSlot, theirs *textLearner) {
	slot := l.Grams.slot(gram.Hash)
	if slot.Hash != 0 {
		slot.Rows += min(gram.Rows, math.MaxUint32-slot.Rows)
		return
	}
	if l.scratch.HashBits == 0 {
		gram.Value = l.store(theirs.gramAt(gram.Value))
	}
	l.take(slot, gram)
}

func fitText(training *Training, into Record) (Estimate, error) {
	learner, entry := training.Learner.(*textLearner), into.Entry
	chosen := learner.choose(entry, training)
	if learner.TooMany || len(chosen) > maxFeatures {
		return Estimate{}, fmt.Errorf("the term %s has too many distinct grams; hash them with %s, or take shorter ones, as in %s=words1",
			entry.Name(), option.Field("Columns.HashBits").Set(22), entry.Columns[0])
	}
	var estimate Estimate
	for _, gram := range chosen {
		estimate.Entries += int64(gram.rows)
	}
	entry.Numbers["total"] = []float64{float64(training.Rows)}
	learner.list(chosen, entry)
	estimate.Features = len(entry.Words["grams"])
	switch {
	case training.HashBits > 0:
		entry.Numbers[hashedKey] = []float64{1}
		estimate.Hashed = estimate.Entries
		if training.Sampled {
			entry.Numbers["open"] = []float64{1}
		}
	case training.Sampled:
		estimate.Notes = []string{sampledNote(entry, "words")}
	case chosen == nil:
		estimate.Notes = []string{fmt.Sprintf("warning: column %q has no words that occur in enough rows, and so gives no features",
			entry.Columns[0])}
	}
	return estimate, nil
}

// A chosenGram is a gram that gets a feature.
type chosenGram struct {
	// order is the gram's first eight bytes, which settle most comparisons, or the number of a hashed feature.
	order       uint64
	rows, value uint32
}

// choose returns the grams that get a feature, in the order of their text.
//
// By default every word gets one, and another gram must occur in two rows. Most pairs occur once, and
// those would make the model several times as large.
func (l *textLearner) choose(entry *Entry, training *Training) (chosen []chosenGram) {
	fewest := cmp.Or(int64(entry.number("min")), int64(training.MinCount))
	isHashed := training.HashBits > 0
	for _, slot := range l.Grams.Slots {
		gram := chosenGram{order: uint64(slot.Value), rows: slot.Rows, value: slot.Value}
		if int64(slot.Rows) < max(fewest, 1) {
			continue
		}
		if !isHashed {
			text := l.gramAt(slot.Value)
			if fewest == 0 && slot.Rows == 1 && !isOneWord(text) {
				continue
			}
			var start [8]byte
			copy(start[:], text)
			gram.order = binary.BigEndian.Uint64(start[:])
		}
		chosen = append(chosen, gram)
	}
	byText := func(a, b chosenGram) int {
		if a.order != b.order || isHashed {
			return cmp.Compare(a.order, b.order)
		}
		return strings.Compare(l.gramAt(a.value), l.gramAt(b.value))
	}
	top := int(entry.number("top"))
	if top > 0 && len(chosen) > top {
		slices.SortFunc(chosen, func(a, b chosenGram) int { return cmp.Or(cmp.Compare(b.rows, a.rows), byText(a, b)) })
		chosen = chosen[:top]
	}
	slices.SortFunc(chosen, byText)
	return chosen
}

// isOneWord takes up to two characters of a script without spaces for a word.
func isOneWord(gram string) bool {
	if gram[0] == '[' || strings.IndexByte(gram, ' ') >= 0 {
		return false
	}
	first, _ := utf8.DecodeRuneInString(gram)
	return classOf(first) != unspaced || utf8.RuneCountInString(gram) <= 2
}

// list stores the chosen grams. It copies their text, so that the rest of the learner's can be freed.
func (l *textLearner) list(chosen []chosenGram, entry *Entry) {
	if chosen == nil {
		return
	}
	rows := make([]float64, len(chosen))
	var hashes []float64
	var text []byte
	for k, gram := range chosen {
		rows[k] = float64(gram.rows)
		if l.scratch.HashBits > 0 {
			hashes = append(hashes, float64(gram.value))
		} else {
			text = append(append(text, l.gramAt(gram.value)...), '\n')
		}
	}
	entry.Numbers["rows"] = rows
	if hashes != nil {
		entry.Numbers["hashes"] = hashes
	} else {
		entry.Words["grams"] = strings.Split(view(text[:len(text)-1]), "\n")
	}
}
