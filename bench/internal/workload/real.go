package workload

import (
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"slices"
	"strings"
	"unicode"

	"github.com/klauspost/compress/gzip"
)

func missing(err error, debianPackage string) error {
	return fmt.Errorf("%w; install Debian's %s", err, debianPackage)
}

func gunzip(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, missing(err, "dataset-fashion-mnist")
	}
	defer file.Close()
	r, err := gzip.NewReader(file)
	if err != nil {
		return nil, err
	}
	return io.ReadAll(r)
}

// fashion is Xiao, Rasul and Vollgraf's Fashion-MNIST: shirts against the rest. Each further seed takes the next class.
func fashion(w *writer, share float64) error {
	const shirt = 6
	positive := int((shirt + w.seed - 1) % 10)
	return pictures(w, share, func(class int) { w.endRow(class == positive) })
}

// fashionClasses is the same with its ten classes.
func fashionClasses(w *writer, share float64) error { return pictures(w, share, w.endClass) }

// pictures writes the training images, and has end finish each row with its label.
func pictures(w *writer, share float64, end func(class int)) error {
	const (
		folder = "/usr/share/datasets/fashion-mnist/"
		pixels = 28 * 28
		// The sizes of the two files' headers.
		imagesAt, labelsAt = 16, 8
	)
	images, err := gunzip(folder + "train-images-idx3-ubyte.gz")
	if err != nil {
		return err
	}
	labels, err := gunzip(folder + "train-labels-idx1-ubyte.gz")
	if err != nil {
		return err
	}
	labels = labels[labelsAt:]
	for i, class := range labels[:int(share*float64(len(labels)))] {
		for j, pixel := range images[imagesAt+i*pixels:][:pixels] {
			if pixel != 0 {
				w.entry(j, float64(pixel)/255)
			}
		}
		end(int(class))
	}
	return nil
}

// A gloss is a definition in Princeton's WordNet.
type gloss struct {
	text string
	noun bool
	file int // the lexicographer file, a topic such as animals or verbs of motion
}

// readGlosses returns an evenly spaced share of the glosses, nouns first.
func readGlosses(share float64) (glosses []gloss, err error) {
	seen := 0
	for _, part := range []string{"noun", "verb", "adj", "adv"} {
		data, err := os.ReadFile("/usr/share/wordnet/data." + part)
		if err != nil {
			return nil, missing(err, "wordnet-base")
		}
		for line := range strings.Lines(string(data)) {
			head, text, found := strings.Cut(line, "| ")
			seen++
			isGloss := found && line[0] != ' '
			aheadOfShare := float64(len(glosses)) > share*float64(seen)
			if !isGloss || aheadOfShare {
				continue
			}
			var offset, file int
			if _, err := fmt.Sscanf(head, "%d %d", &offset, &file); err != nil {
				return nil, fmt.Errorf("WordNet's data.%s: %w", part, err)
			}
			glosses = append(glosses, gloss{text, part == "noun", file})
		}
	}
	return glosses, nil
}

// wordnet is the glosses, nouns against the rest, sorted by label.
func wordnet(w *writer, share float64) error {
	glosses, err := readGlosses(share)
	writeGlosses(w, glosses, func(g gloss) { w.endRow(g.noun) })
	return err
}

// wordnetClasses is every other gloss of the ten largest lexicographer files, which are the classes.
// An even seed takes the other half.
func wordnetClasses(w *writer, share float64) error {
	glosses, err := readGlosses(share)
	if err != nil {
		return err
	}
	sizes := map[int]int{}
	for _, g := range glosses {
		sizes[g.file]++
	}
	files := slices.Sorted(maps.Keys(sizes))
	slices.SortStableFunc(files, func(a, b int) int { return sizes[b] - sizes[a] })
	files = files[:min(10, len(files))]
	glosses = slices.DeleteFunc(glosses, func(g gloss) bool { return !slices.Contains(files, g.file) })
	var half []gloss
	for i := int(1 - w.seed%2); i < len(glosses); i += 2 {
		half = append(half, glosses[i])
	}
	writeGlosses(w, half, func(g gloss) { w.endClass(slices.Index(files, g.file)) })
	return nil
}

// writeGlosses writes tf-idf vectors of norm 1, and has end finish each row with its label.
func writeGlosses(w *writer, glosses []gloss, end func(gloss)) {
	rows := make([]map[int]float64, len(glosses))
	var frequencies []float64 // how many glosses have each term
	columns := map[string]int{}
	for i, g := range glosses {
		rows[i] = map[int]float64{}
		for _, term := range terms(g.text) {
			j, known := columns[term]
			if !known {
				j = len(frequencies)
				columns[term] = j
				frequencies = append(frequencies, 0)
			}
			rows[i][j]++
			if rows[i][j] == 1 {
				frequencies[j]++
			}
		}
	}
	for i, row := range rows {
		order := slices.Sorted(maps.Keys(row))
		norm := 0.0
		for _, j := range order {
			row[j] *= 1 + math.Log(float64(1+len(glosses))/(1+frequencies[j]))
			norm += row[j] * row[j]
		}
		for _, j := range order {
			w.entry(j, row[j]/math.Sqrt(norm))
		}
		end(glosses[i])
	}
}

// terms lists a text's words, its word pairs, and the 3- and 4-grams inside words.
func terms(text string) (list []string) {
	words := strings.FieldsFunc(strings.ToLower(text), func(r rune) bool { return !unicode.IsLetter(r) })
	for i, word := range words {
		list = append(list, word)
		if i > 0 {
			list = append(list, words[i-1]+" "+word)
		}
		for n := 3; n <= 4; n++ {
			for at := 0; at+n <= len(word); at++ {
				list = append(list, "#"+word[at:at+n])
			}
		}
	}
	return list
}
