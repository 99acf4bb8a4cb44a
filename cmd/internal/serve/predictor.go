package serve

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/solvers/loss"
)

// A predictor answers requests from one version of the model. Any number of goroutines may use it.
type predictor struct {
	scorer    *model.Scorer
	threshold *float64
	loaded    time.Time
	// These are in JSON. Each key has a comma before it, and a colon after it.
	classes, probabilityKeys, marginKeys []string

	workspaces sync.Pool
}

// A workspace is the memory that one request needs.
type workspace struct {
	reader                 *dataset.BatchReader
	margins, probabilities []float64
}

// An OptionError says that an option does not suit the model.
type OptionError struct{ error }

// loadPredictor reads and checks the whole model, and keeps no tie to its file.
func loadPredictor(options *Options) (*predictor, error) {
	file, err := model.OpenWhole(options.Model)
	if err != nil {
		return nil, err
	}
	head := file.Head()
	if _, err := loss.Named(head.Loss); err != nil {
		return nil, fmt.Errorf("the model has the loss %q, which this ringopt does not know; use a newer ringopt", head.Loss)
	}
	scorer, err := file.Scorer()
	if err != nil {
		return nil, err
	}
	if err := checkThreshold(options.Threshold, len(head.Classes) == 2 && scorer.HasProbabilities()); err != nil {
		return nil, OptionError{err}
	}
	p := &predictor{scorer: scorer, threshold: options.Threshold, loaded: time.Now(), classes: classValues(head.Classes)}
	p.nameOutputs(head.Classes, options.Margins)
	newReader := dataset.BatchReaders(dataset.Options{Encoder: scorer.Encoder(), Columns: dataset.Columns{Missing: options.Missing}})
	p.workspaces.New = func() any {
		return &workspace{newReader(), make([]float64, scorer.Outputs()), make([]float64, scorer.Outputs())}
	}
	return p, nil
}

func checkThreshold(threshold *float64, hasOneProbability bool) error {
	switch {
	case threshold == nil:
	case !(*threshold >= 0 && *threshold <= 1):
		return fmt.Errorf("--threshold is %v; give a probability from 0 to 1", *threshold)
	case !hasOneProbability:
		return errors.New("--threshold needs a model of two classes that gives probabilities; leave it out")
	}
	return nil
}

// classValues returns the classes as JSON numbers if all are spelled so, but for a plus sign. Otherwise it returns strings.
func classValues(classes []string) []string {
	var numbers, texts []string
	for _, class := range classes {
		number := strings.TrimPrefix(class, "+")
		if json.Valid([]byte(number)) && dataset.ParseLabel(number).IsNumber() {
			numbers = append(numbers, number)
		}
		texts = append(texts, string(toJSON(class)))
	}
	if len(numbers) == len(classes) {
		return numbers
	}
	return texts
}

// nameOutputs gives the keys the names of predict's columns. An object cannot have a key twice, so
// the probabilities get a prefix if a class is called as another column is.
func (p *predictor) nameOutputs(classes []string, withMargins bool) {
	keysOf := func(single, prefix string) (keys []string) {
		if len(classes) <= 2 {
			return []string{`,"` + single + `":`}
		}
		for _, class := range classes {
			keys = append(keys, ","+string(toJSON(prefix+class))+":")
		}
		return keys
	}
	if withMargins {
		p.marginKeys = keysOf("margin", "margin_")
	}
	if !p.scorer.HasProbabilities() {
		return
	}
	p.probabilityKeys = keysOf("probability", "")
	isTaken := func(key string) bool { return key == `,"prediction":` || slices.Contains(p.marginKeys, key) }
	if slices.ContainsFunc(p.probabilityKeys, isTaken) {
		p.probabilityKeys = keysOf("probability", "probability_")
	}
}

// answer appends the answer to a request. An error is the request's fault.
func (p *predictor) answer(out, request []byte, m *metrics) ([]byte, error) {
	w := p.workspaces.Get().(*workspace)
	if len(request) <= largeBytes {
		defer p.workspaces.Put(w)
	}
	w.reader.Remarks.Reset()
	block, err := w.reader.Read(request)
	if err != nil {
		return out, err
	}
	out = append(out, `{"predictions":[`...)
	for i := range block.Len() {
		indices, values := block.Row(i)
		p.scorer.Margins(w.margins, indices, values)
		if len(block.Offsets) > 0 {
			w.margins[0] += block.Offsets[i]
		}
		if slices.ContainsFunc(w.margins, isNotFinite) || isNotFinite(p.scorer.Mean(w.margins[0])) {
			return out, &dataset.SyntaxError{Line: i, Cause: "the values overflow when multiplied by the weights; check the row"}
		}
		if i > 0 {
			out = append(out, ',')
		}
		out = p.appendPrediction(out, w)
	}
	m.countRows(block.Len(), &w.reader.Remarks)
	return append(out, "]}\n"...), nil
}

func isNotFinite(x float64) bool { return math.IsNaN(x - x) }

// appendPrediction appends the object for the margins in a workspace.
func (p *predictor) appendPrediction(out []byte, w *workspace) []byte {
	out = append(out, `{"prediction":`...)
	if len(p.classes) > 0 {
		out = append(out, p.classes[p.classOf(w.margins)]...)
	} else {
		out = strconv.AppendFloat(out, p.scorer.Mean(w.margins[0]), 'g', -1, 64)
	}
	if p.probabilityKeys != nil {
		p.scorer.Probabilities(w.probabilities, w.margins)
		out = appendMembers(out, p.probabilityKeys, w.probabilities)
	}
	out = appendMembers(out, p.marginKeys, w.margins)
	return append(out, '}')
}

func (p *predictor) classOf(margins []float64) int {
	switch {
	case p.threshold == nil:
		return model.Class(margins)
	case model.Probability(margins[0]) >= *p.threshold:
		return 1
	}
	return 0
}

func appendMembers(out []byte, keys []string, numbers []float64) []byte {
	for k, key := range keys {
		out = append(out, key...)
		out = strconv.AppendFloat(out, numbers[k], 'g', -1, 64)
	}
	return out
}
