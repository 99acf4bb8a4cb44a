package dropin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"

	"github.com/ringopt/ringopt/internal/atomicfile"
	"github.com/ringopt/ringopt/internal/liblinear"
	"github.com/ringopt/ringopt/internal/storage"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/internal/settings"
)

// PredictOptions are the arguments of LIBLINEAR's predict.
type PredictOptions struct {
	Data, Model, Output string
	Probabilities       bool // -b 1
	Threads             int
}

// Predict writes LIBLINEAR's prediction file, whole or not at all, and scores the predictions.
func Predict(ctx context.Context, options PredictOptions) (Score, error) {
	model, err := loadModel(options.Model)
	if err != nil {
		return Score{}, err
	}
	if options.Probabilities && model.Solver.Loss != liblinear.Logistic {
		return Score{}, fmt.Errorf("%s was trained with %s, and only logistic regression (%s, 6 or 7) has probabilities; leave out %v",
			options.Model, solverOption.set(model.Solver.Number), solverOption.set(0), probabilitiesOption)
	}
	in, err := openTestRows(ctx, options)
	if err != nil {
		return Score{}, err
	}
	var total tally
	err = atomicfile.Write(options.Output, func(w io.Writer) error {
		err := predictor{model, options.Probabilities}.write(ctx, w, in, &total)
		if err == nil && total[sumRows] == 0 {
			return noRowsError(options.Data)
		}
		return inLIBLINEARsWords(err)
	})
	return total.score(model.Solver.Regresses()), err
}

func loadModel(path string) (*liblinear.Model, error) {
	path = storage.Conceal(path)
	data, err := storage.ReadFile(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("%s: %w; name a model that liblinear-train wrote", path, pathErr.Err)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	model, err := liblinear.Decode(data)
	if err == nil {
		return model, nil
	}
	isJSON := len(data) > 0 && data[0] == '{'
	isBinary := len(data) > 0 && data[0] == 0x89
	if isJSON || isBinary {
		return nil, fmt.Errorf("%s is not a LIBLINEAR model; "+
			"if ringopt train wrote it, use ringopt predict, or ringopt export --format liblinear", path)
	}
	return nil, fmt.Errorf("%s: %w", path, err)
}

// openTestRows opens the data, once it has checked that the output would replace neither that nor the model.
func openTestRows(ctx context.Context, options PredictOptions) (*dataset.Input, error) {
	files, err := dataset.Find([]string{options.Data})
	if err != nil {
		return nil, err
	}
	inputs := append([]dataset.File{{Name: options.Model}}, files...)
	if err := settings.CheckOutputs(inputs, options.Output); err != nil {
		return nil, err
	}
	in, err := dataset.Open(ctx, files, readOptions(options.Threads))
	if err != nil {
		return nil, err
	}
	return in, refuseTable(in)
}

// A predictor writes the prediction file.
type predictor struct {
	model         *liblinear.Model
	probabilities bool
}

// A predictedBlock holds the predictions for one block of rows, as numbers and as lines of the file.
type predictedBlock struct {
	predictions []float64
	text        []byte
}

// write writes a line for each row, and adds the row to total.
func (p predictor) write(ctx context.Context, w io.Writer, in *dataset.Input, total *tally) error {
	if p.probabilities {
		header := []byte("labels")
		for _, label := range p.model.Labels {
			header = fmt.Appendf(header, " %d", label)
		}
		if _, err := w.Write(append(header, '\n')); err != nil {
			return err
		}
	}
	return dataset.ScanInput(ctx, in, p.predictBlock, func(b *dataset.Block, out *predictedBlock) error {
		for i, prediction := range out.predictions {
			total.add(prediction, b.Numbers[i])
		}
		_, err := w.Write(out.text)
		return err
	})
}

// predictBlock fills out, and reuses its memory.
func (p predictor) predictBlock(b *dataset.Block, out *predictedBlock) error {
	scores := make([]float64, p.model.Columns())
	probabilities := make([]float64, len(p.model.Labels))
	predictions, text := out.predictions[:0], out.text[:0]
	for i := range b.Len() {
		if err := checkRow(b, i); err != nil {
			return err
		}
		indices, values := b.Row(i)
		p.model.Score(scores, indices, values)
		for _, score := range scores {
			if math.IsNaN(score) || math.IsInf(score, 0) {
				return badRow(b, i, "the values overflow when multiplied by the weights; check the row")
			}
		}
		prediction := p.model.Predict(scores)
		predictions = append(predictions, prediction)
		if p.probabilities {
			text = liblinear.AppendNumber(text, prediction, liblinear.Short)
			p.model.Probabilities(probabilities, scores)
			for _, probability := range probabilities {
				text = liblinear.AppendNumber(append(text, ' '), probability, liblinear.Short)
			}
		} else {
			text = liblinear.AppendNumber(text, prediction, liblinear.Exact)
		}
		text = append(text, '\n')
	}
	*out = predictedBlock{predictions, text}
	return nil
}
