package dropin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"

	"github.com/ringopt/ringopt/internal/atomicfile"
	"github.com/ringopt/ringopt/internal/liblinear"
	"github.com/ringopt/ringopt/io/dataset"
)

// PredictOptions are the arguments of LIBLINEAR's predict.
type PredictOptions struct {
	Data, Model, Output string
	Probabilities       bool // -b 1
	Threads             int
}

// Predict writes LIBLINEAR's prediction file, whole or not at all, and scores it.
func Predict(ctx context.Context, options PredictOptions) (Score, error) {
	m, err := loadModel(options.Model)
	if err != nil {
		return Score{}, err
	}
	if options.Probabilities && m.Solver.Loss != liblinear.Logistic {
		return Score{}, fmt.Errorf("%s is of -s %d, and only logistic regression (-s 0, 6 or 7) has probabilities; leave out -b 1", options.Model, m.Solver.Number)
	}
	files, err := dataset.Find([]string{options.Data})
	if err == nil {
		err = checkOutput(options.Output, append(files[:len(files):len(files)], dataset.File{Name: options.Model}))
	}
	if err != nil {
		return Score{}, err
	}
	in, err := dataset.Open(ctx, files, readOptions(options.Threads))
	if err == nil {
		err = checkInput(in)
	}
	if err != nil {
		return Score{}, err
	}
	var total tally
	err = atomicfile.Write(options.Output, func(w io.Writer) error {
		err := predictor{m, options.Probabilities}.write(ctx, w, in, &total)
		if err == nil && total[sumRows] == 0 {
			return noRows(options.Data)
		}
		return withLine(err, files)
	})
	return total.score(m.Solver.Regresses()), err
}

func loadModel(path string) (*liblinear.Model, error) {
	data, err := os.ReadFile(path)
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("%s: %w; name a model that liblinear-train wrote", path, inner.Err)
	}
	m, err := liblinear.Decode(data)
	if err != nil && len(data) > 0 && data[0] == '{' {
		return nil, fmt.Errorf("%s is not a LIBLINEAR model; if ringopt train wrote it, use ringopt predict, or ringopt export --format liblinear", path)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return m, nil
}

type predictor struct {
	*liblinear.Model
	probabilities bool
}

// A page is what one block's rows come to.
type page struct {
	predictions []float64
	text        []byte
}

func (p predictor) write(ctx context.Context, w io.Writer, in *dataset.Input, total *tally) error {
	if p.probabilities {
		header := []byte("labels")
		for _, label := range p.Labels {
			header = fmt.Appendf(header, " %d", label)
		}
		if _, err := w.Write(append(header, '\n')); err != nil {
			return err
		}
	}
	return dataset.ScanInput(ctx, in, p.fill, func(b *dataset.Block, out *page) error {
		for i, prediction := range out.predictions {
			total.add(prediction, b.Numbers[i])
		}
		_, err := w.Write(out.text)
		return err
	})
}

func (p predictor) fill(b *dataset.Block, out *page) error {
	scores, shares := make([]float64, p.Columns()), make([]float64, len(p.Labels))
	predictions, text := out.predictions[:0], out.text[:0]
	for i := range b.Len() {
		if err := checkRow(b, i); err != nil {
			return err
		}
		indices, values := b.Row(i)
		p.Score(scores, indices, values)
		for _, score := range scores {
			if math.IsNaN(score - score) {
				return refuse(b, i, "the values overflow when multiplied by the weights; check the row")
			}
		}
		if predictions = append(predictions, p.Predict(scores)); !p.probabilities {
			text = append(liblinear.AppendNumber(text, predictions[i], liblinear.Exact), '\n')
			continue
		}
		text = liblinear.AppendNumber(text, predictions[i], liblinear.Short)
		p.Probabilities(shares, scores)
		for _, share := range shares {
			text = liblinear.AppendNumber(append(text, ' '), share, liblinear.Short)
		}
		text = append(text, '\n')
	}
	*out = page{predictions, text}
	return nil
}
