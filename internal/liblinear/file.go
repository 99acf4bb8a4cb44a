package liblinear

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
)

// Encode writes the model file.
func (m *Model) Encode(w io.Writer) error {
	text := fmt.Appendf(nil, "solver_type %s\nnr_class ", m.Solver.Name)
	if m.Solver.labelled() {
		text = fmt.Appendf(text, "%d\nlabel", len(m.Labels))
		for _, label := range m.Labels {
			text = fmt.Appendf(text, " %d", label)
		}
	} else {
		text = append(text, '2')
	}
	text = AppendNumber(fmt.Appendf(text, "\nnr_feature %d\nbias ", m.Features), m.Bias, Exact)
	if m.Solver.Number == OneClass {
		text = AppendNumber(append(text, "\nrho "...), m.Rho, Exact)
	}
	text = append(text, "\nw\n"...)
	for row := range slices.Chunk(m.W, m.Columns()) {
		for _, weight := range row {
			text = append(AppendNumber(text, weight, Exact), ' ')
		}
		if text = append(text, '\n'); len(text) > 1<<16 {
			if _, err := w.Write(text); err != nil {
				return err
			}
			text = text[:0]
		}
	}
	_, err := w.Write(text)
	return err
}

// words reads a file as the words between its white space.
type words struct {
	data []byte
	at   int
	err  error
}

func newWords(data []byte) *words {
	return &words{data: bytes.TrimPrefix(data, []byte("\xef\xbb\xbf"))}
}

// next returns nothing at the end.
func (w *words) next() []byte {
	blank := func() bool { return w.data[w.at] == ' ' || w.data[w.at]-'\t' <= '\r'-'\t' }
	for w.at < len(w.data) && blank() {
		w.at++
	}
	start := w.at
	for w.at < len(w.data) && !blank() {
		w.at++
	}
	return w.data[start:w.at]
}

// expected records the first fault, which is at the latest word.
func (w *words) expected(what string, found []byte) {
	if w.err != nil {
		return
	} else if len(found) == 0 {
		w.err = fmt.Errorf("it ends where %s should be", what)
		return
	}
	w.err = fmt.Errorf("line %d has %.40q where %s should be", 1+bytes.Count(w.data[:w.at], []byte("\n")), found, what)
}

func (w *words) integer(what string, lowest, highest int) int {
	word := w.next()
	n, err := strconv.Atoi(string(word))
	if err != nil || n < lowest || n > highest {
		w.expected(what, word)
		return 0
	}
	return n
}

func (w *words) number(what string) float64 {
	word := w.next()
	if len(word) == 1 && word[0] == '0' {
		return 0
	}
	x, err := strconv.ParseFloat(string(word), 64)
	if err != nil || math.IsNaN(x-x) {
		w.expected(what, word)
	}
	return x
}

var keys = []string{"solver_type", "nr_class", "label", "nr_feature", "bias", "rho"}

// Is reports whether data begins as a model file does.
func Is(data []byte) bool {
	return slices.Contains(keys, string(newWords(data[:min(len(data), 256)]).next()))
}

// Decode reads a model file. Like LIBLINEAR, it ignores what follows the weights.
func Decode(data []byte) (*Model, error) {
	if !Is(data) {
		return nil, errors.New("it is not a LIBLINEAR model; name a file that liblinear-train wrote")
	}
	m, w := &Model{}, newWords(data)
	if m.readHeader(w); w.err == nil {
		m.readWeights(w)
	}
	if w.err != nil {
		return nil, fmt.Errorf("the LIBLINEAR model is damaged (%w); restore it from a copy, or train it again", w.err)
	}
	return m, nil
}

func (m *Model) readHeader(w *words) {
	classes, seen := 0, map[string]bool{}
	for key := w.next(); string(key) != "w" && w.err == nil; key = w.next() {
		switch seen[string(key)] = true; string(key) {
		case "solver_type":
			name, known := w.next(), false
			if m.Solver, known = find(func(s Solver) bool { return s.Name == string(name) }); !known {
				w.expected("a type of solver", name)
			}
		case "nr_class":
			classes = w.integer("a count of classes from 1 up", 1, len(w.data))
		case "label":
			m.readLabels(w, classes)
		case "nr_feature":
			m.Features = w.integer("a count of features", 0, MaxIndex)
		case "bias":
			m.Bias = w.number("the bias")
		case "rho":
			m.Rho = w.number("rho")
		default:
			w.expected("a key of the header", key)
		}
	}
	for _, key := range keys {
		needed := key != "label" && key != "rho" || key == "label" && m.Solver.labelled() || key == "rho" && m.Solver.Number == OneClass
		if needed && !seen[key] && w.err == nil {
			w.err = fmt.Errorf("its header lacks %s", key)
		}
	}
	if !m.Solver.labelled() {
		m.Labels = nil
	} else if len(m.Labels) != classes && w.err == nil {
		w.err = errors.New("its labels do not follow their count, nr_class")
	}
	if m.Solver.Number != OneClass {
		m.Rho = 0
	}
}

func (m *Model) readLabels(w *words, count int) {
	seen := map[int]bool{}
	for m.Labels = nil; len(m.Labels) < count && w.err == nil; {
		label := w.integer("a label", math.MinInt32, math.MaxInt32)
		if seen[label] {
			w.expected("a new label", strconv.AppendInt(nil, int64(label), 10))
		}
		seen[label], m.Labels = true, append(m.Labels, int32(label))
	}
}

func (m *Model) readWeights(w *words) {
	count := m.rows() * m.Columns()
	m.W = make([]float64, 0, min(count, len(w.data)/2))
	for len(m.W) < count && w.err == nil {
		m.W = append(m.W, w.number("a finite weight"))
	}
}
