package terms

import (
	"strings"
	"testing"
	"unicode/utf8"
)

func gramsOf(text string, sizes gramSizes) (grams []string) {
	var s splitter
	s.cut(text, sizes)
	for _, span := range s.grams {
		grams = append(grams, s.gram(span))
	}
	return grams
}

func TestTextIsCutInAnyScript(t *testing.T) {
	words, pairs := gramSizes{words: 1}, gramSizes{words: 2}
	for _, c := range []struct {
		text  string
		sizes gramSizes
		want  string
	}{
		{"Win £5, NOW!", pairs, "win|£|5|now|!|win £|£ 5|5 now|now !"},
		{"Cafe\u0301 ＣＡＦÉ ﬁn", words, "café|café|fin"},
		{"ΟΔΟΣ οδος Привет", words, "οδοσ|οδοσ|привет"},
		{"हिन्दी भाषा 한국어 말", words, "हिन्दी|भाषा|한국어|말"},
		{"soft\u00adware ❤\ufe0f", words, "software|❤"},
		{"很好吃。ok", pairs, "很|好|吃|ok|很好|好吃|吃 ok|很好吃"},
		{"ดีมาก", words, "ดี|ม|า|ก|ดีม|มา|าก"},
		{"ab é", gramSizes{fewestChars: 2, mostChars: 3}, "[ a]|[ ab]|[ab]|[ab ]|[b ]|[ é]|[ é ]|[é ]"},
		{" ... ", gramSizes{2, 1, 3}, ""},
	} {
		got := strings.Join(gramsOf(c.text, c.sizes), "|")
		if got != c.want {
			t.Errorf("%q is cut into %s, not %s", c.text, got, c.want)
		}
	}
}

func FuzzWords(f *testing.F) {
	for _, text := range []string{"Win £5, NOW!", "很好吃。ok", "\u0301a\xff\u200d\n"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, gram := range gramsOf(text, gramSizes{3, 1, 4}) {
			if gram == "" || !utf8.ValidString(gram) || strings.ContainsAny(gram, "\n=,\"") || gram != strings.TrimSpace(gram) {
				t.Errorf("%q has the gram %q", text, gram)
			}
		}
	})
}
