package design

import (
	"slices"
	"strings"
	"unicode"
)

// isProse reports whether the distinct texts of a column, which fill so many rows, are better read by their words.
// That is so for sentences, and for addresses or titles whose words recur. It is not for a few long names of
// categories, nor for ids that have several pieces.
func isProse(texts []string, rows int) bool {
	const (
		enoughTexts     = 2000
		rowsPerCategory = 10
		sentenceWords   = 4
		recurringShare  = 0.3
	)
	repeatsOften := rows >= rowsPerCategory*len(texts)
	if len(texts) < leastIDs/2 || repeatsOften && len(texts) < enoughTexts/10 {
		return false
	}
	texts = texts[:min(len(texts), enoughTexts)]
	textsWith := map[string]int{}
	var spaced int
	for _, text := range texts {
		spaced += len(strings.Fields(text))
		for _, word := range distinctWords(text) {
			textsWith[word]++
		}
	}
	// A word that nearly every text has, such as the "user" of user-17, tells nothing.
	var telling, recurring int
	for _, count := range textsWith {
		if float64(count) < idShare*float64(len(texts)) {
			telling += count
			if count > 1 {
				recurring += count
			}
		}
	}
	hasSeveralWords := 2*telling >= 3*len(texts) && !repeatsOften
	return spaced >= sentenceWords*len(texts) || hasSeveralWords && float64(recurring) > recurringShare*float64(telling)
}

// distinctWords cuts a text at all but letters and digits, and leaves out bare numbers. In a script that has
// no spaces, each character is a word.
func distinctWords(text string) (words []string) {
	isSeparator := func(r rune) bool { return !unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark) }
	isUnspaced := func(r rune) bool {
		return r > unicode.MaxLatin1 &&
			unicode.In(r, unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Thai, unicode.Lao, unicode.Khmer, unicode.Myanmar)
	}
	for word := range strings.FieldsFuncSeq(strings.ToLower(text), isSeparator) {
		if strings.ContainsFunc(word, isUnspaced) {
			words = append(words, strings.Split(word, "")...)
		} else if strings.ContainsFunc(word, unicode.IsLetter) {
			words = append(words, word)
		}
	}
	slices.Sort(words)
	return slices.Compact(words)
}
