package terms

import (
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// A splitter cuts text into words and grams, in memory that it reuses. Stored models depend on how it cuts.
//
// A word is a run of letters, digits and accents, in lower case. A sign of currency, an emoji, ! and ? are
// words of their own. So is each character of a script that puts no spaces between its words.
type splitter struct {
	// text has the words with a space before and after each, but none between two characters of such a script.
	text  []byte
	words []wordSpan
	// grams lists a text's grams, as parts of text.
	grams []gramSpan
	// hashes and indices have an entry for each gram. Row.hashGrams fills them in.
	hashes  []uint64
	indices []uint32
	// These are scratch space. warmth takes the results of gramTable.warm.
	normal []byte
	starts []int32
	warmth uint64
}

type wordSpan struct {
	start, end int32
	unspaced   bool
}

type gramSpan struct{ start, end int32 }

// gramSizes say which grams to take: runs of up to so many words, and runs of characters within a word.
type gramSizes struct{ words, fewestChars, mostChars int }

// A charClass is what a character does in a text.
type charClass uint8

const (
	breaking charClass = iota
	letter
	accent
	sign
	unspaced
	invisible
)

// asciiLetters has the lower case of each letter and digit, and 0 for other bytes.
var asciiLetters = func() (table [256]byte) {
	for c := range byte(utf8.RuneSelf) {
		if isDigit(c) || isASCIILetter(c) {
			table[c] = byte(unicode.ToLower(rune(c)))
		}
	}
	return table
}()

var unspacedScripts = []*unicode.RangeTable{
	unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Thai, unicode.Lao, unicode.Khmer, unicode.Myanmar, unicode.Tibetan,
}

func classOf(r rune) charClass {
	const firstUnspaced, longVowel = 0x0e00, 'ー'
	switch {
	case r == '!' || r == '?' || r == '$':
		return sign
	case r < utf8.RuneSelf || r == utf8.RuneError || r == '\u200b':
		return breaking
	case unicode.IsLetter(r) && r >= firstUnspaced && (r == longVowel || unicode.In(r, unspacedScripts...)):
		return unspaced
	case unicode.IsLetter(r) || unicode.IsNumber(r):
		return letter
	case unicode.In(r, unicode.Cf, unicode.Variation_Selector):
		return invisible
	case unicode.IsMark(r):
		return accent
	case unicode.In(r, unicode.Sc, unicode.So):
		return sign
	}
	return breaking
}

// split fills in the text and the words.
func (s *splitter) split(text string) {
	if !isASCII(text) && norm.NFKC.QuickSpanString(text) < len(text) {
		s.normal = norm.NFKC.AppendString(s.normal[:0], text)
		text = view(s.normal)
	}
	s.text, s.words = s.text[:0], s.words[:0]
	previous := breaking // the class of the word that is being read
	for at := 0; at < len(text); {
		if asciiLetters[text[at]] != 0 {
			s.startWord(previous, letter)
			out := s.text
			for ; at < len(text) && asciiLetters[text[at]] != 0; at++ {
				out = append(out, asciiLetters[text[at]])
			}
			s.text, previous = out, letter
			s.words[len(s.words)-1].end = int32(len(out))
			continue
		}
		r, size := utf8.DecodeRuneInString(text[at:])
		at += size
		class := classOf(r)
		switch {
		case class == invisible || class == accent && previous == breaking:
			continue
		case class == breaking:
			previous = breaking
			continue
		case class != accent:
			s.startWord(previous, class)
			previous = class
		}
		// Going by way of the upper case makes one letter of Greek's two small sigmas.
		s.text = utf8.AppendRune(s.text, unicode.ToLower(unicode.ToUpper(r)))
		s.words[len(s.words)-1].end = int32(len(s.text))
	}
	s.text = append(s.text, ' ')
}

func isASCII(text string) bool {
	var bits byte
	for k := range len(text) {
		bits |= text[k]
	}
	return bits < utf8.RuneSelf
}

// startWord begins a word for a character, unless that continues the present word.
func (s *splitter) startWord(previous, class charClass) {
	if previous == letter && class == letter {
		return
	}
	if previous != unspaced || class != unspaced {
		s.text = append(s.text, ' ')
	}
	s.words = append(s.words, wordSpan{start: int32(len(s.text)), unspaced: class == unspaced})
}

// cut fills in the grams of a text.
func (s *splitter) cut(text string, sizes gramSizes) {
	s.split(text)
	s.grams = s.grams[:0]
	for length := 1; length <= sizes.words; length++ {
		for first := 0; first+length <= len(s.words); first++ {
			s.grams = append(s.grams, gramSpan{s.words[first].start, s.words[first+length-1].end})
		}
	}
	if sizes.words > 0 {
		s.cutUnspaced(sizes.words + 1)
	}
	if sizes.mostChars > 0 {
		s.cutChars(sizes)
	}
}

// cutUnspaced adds the runs of so many characters that have no space between them. The words of such
// scripts mostly have two or more characters, so their grams go one further than those of others.
func (s *splitter) cutUnspaced(length int) {
	run := 0
	for k, word := range s.words {
		if !word.unspaced {
			continue
		}
		if k == 0 || s.words[k-1].end != word.start {
			run = 0
		}
		run++
		if run >= length {
			s.grams = append(s.grams, gramSpan{s.words[k+1-length].start, word.end})
		}
	}
}

// cutChars adds the runs of characters within each word and the spaces around it. They are written
// after the text, in brackets, which no word has.
func (s *splitter) cutChars(sizes gramSizes) {
	s.starts = s.starts[:0]
	for at, c := range s.text {
		if utf8.RuneStart(c) {
			s.starts = append(s.starts, int32(at))
		}
	}
	chars := len(s.starts)
	s.starts = append(s.starts, int32(len(s.text)))
	for first := range chars {
		for length := 1; length <= sizes.mostChars && first+length <= chars; length++ {
			endsInSpace := s.text[s.starts[first+length-1]] == ' '
			if length >= sizes.fewestChars && !(endsInSpace && length == 1) {
				start := int32(len(s.text))
				s.text = append(s.text, '[')
				s.text = append(s.text, s.text[s.starts[first]:s.starts[first+length]]...)
				s.text = append(s.text, ']')
				s.grams = append(s.grams, gramSpan{start, int32(len(s.text))})
			}
			if endsInSpace && length > 1 {
				break
			}
		}
	}
}

// gram returns the text of a gram, which is valid until the next cut.
func (s *splitter) gram(span gramSpan) string { return view(s.text[span.start:span.end]) }
