package score

import (
	"context"
	"io"
	"slices"
	"strconv"

	"github.com/ringopt/ringopt/internal/atomicfile"
	"github.com/ringopt/ringopt/internal/csvtext"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/spmd/internal/settings"
)

// PredictOptions describe a run of [Predict].
type PredictOptions struct {
	// Data holds patterns, as dataset.Find takes them.
	Data []string
	// Output, if set, is a file that gets the predictions, whole or not at all.
	Output string
	// Margins adds a column with each row's margin. With three or more classes it adds one for each.
	Margins bool
	// Explain adds the margins, and then what the intercept, the offset and each term contribute to them.
	Explain bool
	// Threshold, if set, is the least probability that predicts the positive one of two classes.
	Threshold *float64
	// Keep names columns of a table that are copied, as text, before the predictions.
	Keep []string
	// Missing is as in dataset.Columns. If it is nil, values are missing as they were in training.
	Missing []string
	// Syntax overrides what is detected about the files' format.
	Syntax dataset.Syntax
	// Threads is the number of threads that parse and score.
	Threads int
}

// Predict writes CSV to w, or to the Output file: a header, and then a line for each
// row of the data, in order. It returns notes for the user.
func Predict(ctx context.Context, m *model.Model, w io.Writer, options PredictOptions) (notes []string, _ error) {
	s, err := newScorer(m)
	if err != nil {
		return nil, err
	}
	return s.predict(ctx, m.Classes, w, options)
}

// PredictWith is [Predict] for an open model.
func PredictWith(ctx context.Context, file *model.File, w io.Writer, options PredictOptions) (notes []string, _ error) {
	s, err := scorerOfFile(file)
	if err != nil {
		return nil, err
	}
	return s.predict(ctx, file.Head().Classes, w, options)
}

func (s *scorer) predict(ctx context.Context, classes []string, w io.Writer, options PredictOptions) (notes []string, err error) {
	if err := s.checkThreshold(options.Threshold, "PredictOptions.Threshold"); err != nil {
		return nil, err
	}
	var x *explainer
	if options.Explain {
		x, err = newExplainer(s)
		if err != nil {
			return nil, err
		}
	}
	in, err := s.open(ctx, options.Data, dataset.Options{
		Threads:    options.Threads,
		Syntax:     options.Syntax,
		Columns:    dataset.Columns{Missing: options.Missing},
		Keep:       options.Keep,
		Unlabelled: true,
		Live:       options.Output == "",
	}, x)
	if err != nil {
		return nil, err
	}
	p := newPredictor(s, classes, in.Kept, options.Margins || options.Explain)
	p.explainer, p.threshold = x, options.Threshold
	var counts valueCounts
	write := func(w io.Writer) (err error) {
		counts, err = p.write(ctx, w, in)
		return err
	}
	if options.Output == "" {
		err = write(w)
	} else {
		if err := settings.CheckOutputs(in.Files(), options.Output); err != nil {
			return nil, err
		}
		err = atomicfile.Write(options.Output, write)
	}
	if err != nil {
		return nil, err
	}
	return s.notes(counts, in), nil
}

// A predictor writes predictions as CSV.
type predictor struct {
	scorer      *scorer
	classes     []string
	classFields []string // the classes, quoted for CSV where they need it
	kept        []string // the names of the columns that are copied

	withProbabilities, withMargins bool
	// These two may be nil.
	explainer *explainer
	threshold *float64
}

func newPredictor(s *scorer, classes, kept []string, withMargins bool) *predictor {
	p := &predictor{scorer: s, classes: classes, kept: kept, withProbabilities: s.HasProbabilities(), withMargins: withMargins}
	for _, class := range classes {
		p.classFields = append(p.classFields, csvtext.Field(class))
	}
	return p
}

func (p *predictor) write(ctx context.Context, w io.Writer, in *dataset.Input) (counts valueCounts, _ error) {
	// The header waits for the first block, so that a bad file prints nothing.
	header := p.header()
	writeHeaderOnce := func() error {
		_, err := w.Write(header)
		header = nil
		return err
	}
	err := dataset.ScanInput(ctx, in, p.fill, func(_ *dataset.Block, page *page) error {
		if err := writeHeaderOnce(); err != nil {
			return err
		}
		counts.add(page.counts)
		_, err := w.Write(page.text)
		return err
	})
	if err != nil {
		return counts, err
	}
	return counts, writeHeaderOnce()
}

func (p *predictor) header() []byte {
	names := append(slices.Clone(p.kept), "prediction")
	if p.withProbabilities {
		names = append(names, p.outputNames("probability", "")...)
	}
	if p.withMargins {
		names = append(names, p.outputNames("margin", "margin_")...)
	}
	if p.explainer != nil {
		names = append(names, p.explainer.columns(p.classes)...)
	}
	text := appendFields(nil, names)
	text[len(text)-1] = '\n' // in place of the last comma
	return text
}

// outputNames names a column for each output: single if there is one, and otherwise each class after a prefix.
func (p *predictor) outputNames(single, prefix string) (names []string) {
	if len(p.classes) <= 2 {
		return []string{single}
	}
	for _, class := range p.classes {
		names = append(names, prefix+class)
	}
	return names
}

// A page holds one block's lines. Its memory is used again for a later block.
type page struct {
	scores
	text          []byte
	probabilities []float64 // of one row
	work          workspace
}

// fill formats a block's rows, up to the first that is bad.
func (p *predictor) fill(b *dataset.Block, page *page) error {
	err := p.scorer.score(p.explainer.asModelReads(b, &page.work), &page.scores, false)
	outputs, kept := p.scorer.task.Outputs(), len(p.kept)
	page.probabilities = slices.Grow(page.probabilities[:0], outputs)[:outputs]
	text := page.text[:0]
	for i := range len(page.margins) / outputs {
		text = appendFields(text, b.Kept[i*kept:][:kept])
		margins := page.margins[i*outputs:][:outputs]
		text = p.appendPrediction(text, margins, page.probabilities)
		if p.explainer != nil {
			text = p.explainer.appendRow(text, b, i, margins, &page.work)
		}
		text = append(text, '\n')
	}
	page.text = text
	return err
}

// appendPrediction writes a row's prediction, probabilities and margins. It overwrites probabilities, which is as long as margins.
func (p *predictor) appendPrediction(text []byte, margins, probabilities []float64) []byte {
	if len(p.classes) > 0 {
		text = append(text, p.classFields[classOf(margins, p.threshold)]...)
	} else {
		text = strconv.AppendFloat(text, p.scorer.Mean(margins[0]), 'g', -1, 64)
	}
	if p.withProbabilities {
		p.scorer.Probabilities(probabilities, margins)
		text = appendNumbers(text, probabilities)
	}
	if p.withMargins {
		text = appendNumbers(text, margins)
	}
	return text
}

// appendFields puts a comma after each field.
func appendFields(text []byte, fields []string) []byte {
	for _, field := range fields {
		text = append(text, csvtext.Field(field)...)
		text = append(text, ',')
	}
	return text
}

// appendNumbers puts a comma before each number.
func appendNumbers(text []byte, numbers []float64) []byte {
	for _, x := range numbers {
		text = append(text, ',')
		text = strconv.AppendFloat(text, x, 'g', -1, 64)
	}
	return text
}
