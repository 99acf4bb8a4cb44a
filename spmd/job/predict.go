package job

import (
	"context"
	"io"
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
	// Margins adds a column with each row's margin.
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
	header, classes := "prediction", []string(nil)
	for _, class := range m.Classes {
		classes = append(classes, csvtext.Field(class)+",")
	}
	if classes != nil {
		header += ",probability"
	}
	if options.Margins {
		header += ",margin"
	}
	header = string(appendKept(nil, in.Kept)) + header + "\n"

	type page struct {
		scores
		text []byte
	}
	format := func(b *dataset.Block, p *page) error {
		err := s.score(b, &p.scores, false)
		p.text = p.text[:0]
		for i, margin := range p.margins {
			p.text = appendKept(p.text, b.Kept[i*len(in.Kept):][:len(in.Kept)])
			p.text = appendPrediction(p.text, margin, classes, options.Margins)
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

func appendPrediction(text []byte, margin float64, classes []string, withMargin bool) []byte {
	value := margin
	if classes != nil {
		class := classes[0]
		if margin > 0 {
			class = classes[1]
		}
		text, value = append(text, class...), model.Probability(margin)
	}
	if text = strconv.AppendFloat(text, value, 'g', -1, 64); withMargin {
		text = strconv.AppendFloat(append(text, ','), margin, 'g', -1, 64)
	}
	return append(text, '\n')
}
