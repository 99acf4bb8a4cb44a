package job

import (
	"context"
	"io"
	"slices"
	"strconv"

	"github.com/ringopt/ringopt/internal/atomicfile"
	"github.com/ringopt/ringopt/internal/csvtext"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/io/model"
)

// PredictOptions describe a run of [Predict].
type PredictOptions struct {
	Data []string
	// Output, if set, is a file that gets the predictions, whole or not at all.
	Output string
	// Margins adds a column with each row's margin, or one for each of several classes.
	Margins bool
	// Keep names columns of a table to copy, as text, before the predictions.
	Keep    []string
	Syntax  dataset.Syntax
	Threads int
}

// Predict writes CSV to w, or to the Output file: a header, and a line for each
// row of the data, in order. It returns notes for the user.
func Predict(ctx context.Context, m *model.Model, w io.Writer, options PredictOptions) (notes []string, err error) {
	s, err := newScorer(m)
	if err != nil {
		return nil, err
	}
	in, err := s.open(ctx, options.Data, dataset.Options{Threads: options.Threads, Syntax: options.Syntax, Keep: options.Keep, Unlabelled: true})
	if err != nil {
		return nil, err
	}
	layout := newColumns(s, m.Classes, options.Margins)
	header := string(appendKept(nil, slices.Concat(in.Kept, layout.names())))
	header = header[:len(header)-1] + "\n"

	type page struct {
		scores
		text    []byte
		chances []float64
	}
	format := func(b *dataset.Block, p *page) error {
		err := s.score(b, &p.scores, false)
		p.text, p.chances = p.text[:0], slices.Grow(p.chances, s.outputs())
		for i, n := 0, s.outputs(); i*n < len(p.margins); i++ {
			p.text = appendKept(p.text, b.Kept[i*len(in.Kept):][:len(in.Kept)])
			p.text = layout.append(p.text, p.margins[i*n:][:n], p.chances)
		}
		return err
	}
	var total strangers
	write := func(w io.Writer) error {
		err := dataset.ScanInput(ctx, in, format, func(_ *dataset.Block, p *page) error {
			// The header waits for the first block, so that a bad file prints nothing.
			if _, err := io.WriteString(w, header); err != nil {
				return err
			}
			header = ""
			total.add(p.strangers)
			_, err := w.Write(p.text)
			return err
		})
		if err == nil {
			_, err = io.WriteString(w, header)
		}
		return err
	}
	if options.Output == "" {
		err = write(w)
	} else if err = checkOutputs(in.Files(), options.Output); err == nil {
		err = atomicfile.Write(options.Output, write)
	}
	if err != nil {
		return nil, err
	}
	return s.notes(total, in), nil
}

func appendKept(text []byte, fields []string) []byte {
	for _, field := range fields {
		text = append(append(text, csvtext.Field(field)...), ',')
	}
	return text
}

// columns are those of a prediction.
type columns struct {
	scorer                 scorer
	classes, fields        []string // the labels, and the same as CSV
	probabilities, margins bool
}

func newColumns(s scorer, classes []string, margins bool) *columns {
	c := &columns{scorer: s, classes: classes, probabilities: s.HasProbabilities(), margins: margins}
	for _, class := range classes {
		c.fields = append(c.fields, csvtext.Field(class))
	}
	return c
}

func (c *columns) names() []string {
	names := []string{"prediction"}
	add := func(single, prefix string) {
		if len(c.classes) <= 2 {
			names = append(names, single)
			return
		}
		for _, class := range c.classes {
			names = append(names, prefix+class)
		}
	}
	if c.probabilities {
		add("probability", "")
	}
	if c.margins {
		add("margin", "margin_")
	}
	return names
}

// append writes a row's line. room has the capacity of margins.
func (c *columns) append(text []byte, margins, room []float64) []byte {
	if c.classes != nil {
		text = append(text, c.fields[model.Class(margins)]...)
	} else {
		text = strconv.AppendFloat(text, c.scorer.Mean(margins[0]), 'g', -1, 64)
	}
	if c.probabilities {
		c.scorer.Probabilities(room[:len(margins)], margins)
		text = appendNumbers(text, room[:len(margins)])
	}
	if c.margins {
		text = appendNumbers(text, margins)
	}
	return append(text, '\n')
}

func appendNumbers(text []byte, numbers []float64) []byte {
	for _, x := range numbers {
		text = strconv.AppendFloat(append(text, ','), x, 'g', -1, 64)
	}
	return text
}
