package job

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/io/model"
)

// A scorer applies a model to blocks of rows.
type scorer struct {
	*model.Scorer
	task
	input  model.Input
	sparse bool
	known  []uint64 // bits for small indices that knows accepts; a shortcut, so it may lack some
	// tabular rows come from an encoder, which makes its own remarks.
	tabular bool
}

func newScorer(m *model.Model) (s scorer, err error) {
	if s.task, err = taskOf(m); err == nil {
		s.Scorer, err = m.Scorer()
	}
	s.input, s.sparse, s.tabular = m.Input, m.Training.L1 > 0 || strings.HasPrefix(m.Training.Solver, "L1R_"), m.Encoding != nil
	if err == nil && !s.tabular {
		s.known = make([]uint64, min(m.Input.HighestIndex, uint64(8*len(m.Weights)+1<<16))/64+1)
		// A long gap ends the list, since hashed indices have no small ones to find.
		for index, last := uint64(0), uint64(0); index < min(uint64(64*len(s.known)), last+1<<16); index++ {
			if s.knows(index) {
				s.known[index/64], last = s.known[index/64]|1<<(index%64), index
			}
		}
	}
	return s, err
}

// scores are what a scorer found in some rows.
type scores struct {
	margins, targets []float64 // a row may have several margins
	strangers
}

// strangers counts the nonzero values whose feature the training data had or
// lacked, and among the latter those of feature 0.
type strangers struct {
	Known, Unseen, Zero int64
}

func (s *strangers) add(other strangers) {
	*s = strangers{s.Known + other.Known, s.Unseen + other.Unseen, s.Zero + other.Zero}
}

func (s strangers) notes() (notes []string) {
	if s.Known == 0 {
		notes = append(notes, "no row has any of the model's features, so all get the same prediction; check that the data is LIBSVM text, numbered as the training data was")
	}
	if s.Zero > 0 {
		notes = append(notes, "the data uses feature 0 and the training data did not; if one counts from 0 and the other from 1, every weight meets the wrong feature")
	}
	if s.Unseen > 0 {
		notes = append(notes, fmt.Sprintf("%d of %d values were ignored, because the training data did not have their features", s.Unseen, s.Unseen+s.Known))
	}
	return notes
}

// notes words what the scorer, or the input's encoder, has counted.
func (s scorer) notes(counted strangers, in *dataset.Input) []string {
	if s.tabular {
		return slices.Concat(detected(in), in.Notes())
	}
	return counted.notes()
}

// detected tells of a table that is not plainly what its model was trained on.
func detected(in *dataset.Input) []string {
	if s := in.First(); s != nil && s.Format == dataset.CSV && (s.Title > 0 || s.Header != in.Encoder().Header) {
		return []string{fmt.Sprintf("%v is read as %s", s.File, s.Describe())}
	}
	return nil
}

// open finds files, and prepares to read them as the model's training data was.
func (s scorer) open(ctx context.Context, data []string, options dataset.Options) (*dataset.Input, error) {
	files, err := dataset.Find(data)
	if err != nil {
		return nil, err
	}
	options.Encoder = s.Encoder()
	return dataset.Open(ctx, files, options)
}

// count classifies some values. A sparse model does not list the features that it
// was trained on, so only their range tells.
func (s scorer) count(indices []uint64, values []float64) (out strangers) {
	for k, index := range indices {
		if index/64 < uint64(len(s.known)) && s.known[index/64]>>(index%64)&1 != 0 {
			continue
		}
		if values[k] != 0 && !s.knows(index) {
			if out.Unseen++; index == 0 && s.input.LowestIndex > 0 {
				out.Zero++
			}
		}
	}
	out.Known = int64(len(values)-kernel.Count(values, 0)) - out.Unseen
	return out
}

func (s *scorer) knows(index uint64) bool {
	return s.sparse && index >= s.input.LowestIndex && index <= s.input.HighestIndex || s.Has(index)
}

// score replaces out with a block's margins, and its targets if it is labelled.
func (s scorer) score(b *dataset.Block, out *scores, labelled bool) error {
	*out = scores{margins: out.margins[:0], targets: out.targets[:0]}
	if !s.tabular {
		out.strangers = s.count(b.Indices, b.Values)
	}
	refuse := func(i int, cause string) error {
		if b.Lines == nil {
			return fmt.Errorf("in the unseen rows, %s", cause)
		}
		return &dataset.SyntaxError{Line: int(b.Lines[i]), Cause: cause}
	}
	outputs, counts := s.outputs(), s.loss.IsCount()
	out.margins = slices.Grow(out.margins, b.Len()*outputs)[:b.Len()*outputs]
	for i := range b.Len() {
		indices, values := b.Row(i)
		margins := out.margins[i*outputs:][:outputs]
		if s.Margins(margins, indices, values); len(b.Offsets) > 0 {
			margins[0] += b.Offsets[i]
		}
		for _, margin := range margins {
			if math.IsNaN(margin-margin) || counts && math.IsInf(s.Mean(margin), 1) {
				out.margins = out.margins[:i*outputs]
				return refuse(i, "the values overflow when multiplied by the weights; check the row")
			}
		}
		if labelled {
			target := s.target(b.Label(i))
			if math.IsNaN(target) {
				return refuse(i, s.objection(b.Label(i)))
			}
			out.targets = append(out.targets, target)
		}
	}
	return nil
}

func (s *scores) append(more *scores) {
	s.margins, s.targets = append(s.margins, more.margins...), append(s.targets, more.targets...)
	s.add(more.strangers)
}
