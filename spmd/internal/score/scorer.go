// Package score applies a model to rows: it predicts for files, evaluates a model on labelled
// files, and scores a fresh fit on the rows that it has not seen.
package score

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/spmd/internal/outcome"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

// A scorer applies a model to blocks of rows. Any number of goroutines may use it.
type scorer struct {
	*model.Scorer
	task *task.Task
	// features is nil for a table, whose encoder makes its own remarks about unknown values.
	features *featureSet
	// file is set if the model was opened from one, which may fail while it is in use.
	file *model.File
	// eachIndex visits the features that have a weight, and weighted counts them. The scorer of a fit has neither.
	eachIndex func(visit func(indices []uint64) error) error
	weighted  int
}

// newScorer returns the scorer of a whole model.
func newScorer(m *model.Model) (*scorer, error) {
	s, err := buildScorer(m, m.Scorer, len(m.Weights))
	if err != nil {
		return nil, err
	}
	s.weighted = len(m.Features)
	s.eachIndex = func(visit func([]uint64) error) error {
		indices, err := m.Indices()
		if err != nil {
			return err
		}
		return visit(indices)
	}
	return s, nil
}

// scorerOfFile returns the scorer of an open model.
func scorerOfFile(file *model.File) (*scorer, error) {
	// A shortcut for more features than this would take longer to make than the file took to open.
	const mostFeatures = 1 << 17
	s, err := buildScorer(file.Head(), file.Scorer, min(file.Slices().Features, mostFeatures))
	if err != nil {
		return nil, err
	}
	s.file = file
	s.eachIndex, s.weighted = file.Slices().EachIndices, file.Slices().Features
	return s, nil
}

// buildScorer needs none of m's long lists.
func buildScorer(m *model.Model, prepare func() (*model.Scorer, error), weightCount int) (*scorer, error) {
	t, err := task.OfModel(m)
	if err != nil {
		return nil, err
	}
	weights, err := prepare()
	if err != nil {
		return nil, err
	}
	s := &scorer{Scorer: weights, task: t}
	if m.Encoding == nil {
		// A model that LIBLINEAR wrote tells of its L1 penalty only in its solver's name.
		sparse := m.Training.L1 > 0 || m.Training.GroupL1 > 0 || strings.HasPrefix(m.Training.Solver, "L1R_")
		s.features = newFeatureSet(weights, m.Input.LowestIndex, m.Input.HighestIndex, weightCount, sparse)
	}
	return s, nil
}

// scorerOfFit returns a scorer for rows that are encoded as the fit's training rows were.
func scorerOfFit(o *outcome.Outcome, isTable bool) *scorer {
	w := o.Weights
	s := &scorer{Scorer: model.NewScorer(o.Task.Loss.Name, w.Outputs, w.Indices, w.Values, w.Intercepts), task: o.Task}
	if !isTable {
		s.features = newFeatureSet(s.Scorer, w.LowestIndex, w.HighestIndex, len(w.Values), o.L1 > 0 || o.GroupL1 > 0)
	}
	return s
}

// open finds files, and prepares to read them as the model's training data was read. If x is not nil, the rows are read for it.
func (s *scorer) open(ctx context.Context, data []string, options dataset.Options, x *explainer) (*dataset.Input, error) {
	files, err := dataset.Find(data)
	if err != nil {
		return nil, err
	}
	options.Encoder = cmp.Or(x.encoder(), s.Encoder())
	return dataset.Open(ctx, files, options)
}

// scores are what a scorer found in some rows.
type scores struct {
	margins []float64 // for each row, one for each output
	// These are empty unless the rows are labelled. The last two are also empty if the rows have none.
	targets, weights, offsets []float64
	counts                    valueCounts
}

func (s *scores) append(more *scores) {
	s.margins = append(s.margins, more.margins...)
	s.targets = append(s.targets, more.targets...)
	s.weights = append(s.weights, more.weights...)
	s.offsets = append(s.offsets, more.offsets...)
	s.counts.add(more.counts)
}

// score replaces out with a block's margins, and with its targets if labelled is set.
// After an error, out has the margins of the rows before the bad one.
func (s *scorer) score(b *dataset.Block, out *scores, labelled bool) error {
	err := s.scoreRows(b, out, labelled)
	if s.file == nil {
		return err
	}
	if err := s.file.Err(); err != nil {
		out.margins = out.margins[:0]
		return err
	}
	return err
}

// scoreRows is score, but trusts the model's file.
func (s *scorer) scoreRows(b *dataset.Block, out *scores, labelled bool) error {
	outputs := s.task.Outputs()
	*out = scores{
		margins: slices.Grow(out.margins[:0], b.Len()*outputs)[:b.Len()*outputs],
		targets: out.targets[:0],
		weights: out.weights[:0],
		offsets: out.offsets[:0],
	}
	if labelled {
		out.weights = append(out.weights, b.Weights...)
		out.offsets = append(out.offsets, b.Offsets...)
	}
	// Under a link, a finite margin can still give an infinite prediction.
	link := s.task.Loss.Link
	checkMean := !s.task.Loss.Classifies && link != loss.Identity
	for i := range b.Len() {
		indices, values := b.Row(i)
		margins := out.margins[i*outputs:][:outputs]
		s.Margins(margins, indices, values)
		if s.features != nil {
			out.counts.add(s.features.count(indices, values)) // while the row's weights are in the processor's cache
		}
		if len(b.Offsets) > 0 {
			margins[0] += b.Offsets[i]
		}
		for _, margin := range margins {
			if math.IsNaN(margin-margin) || checkMean && math.IsInf(link.Mean(margin), 0) {
				out.margins = out.margins[:i*outputs]
				return rowError(b, i, "the values overflow when multiplied by the weights; check the row")
			}
		}
		if labelled {
			target := s.task.Target(b.Label(i))
			if math.IsNaN(target) {
				return rowError(b, i, s.task.Objection(b.Label(i), b.Labels...))
			}
			out.targets = append(out.targets, target)
		}
	}
	return nil
}

// rowError places a cause at a block's row. Rows that were loaded for training have no lines.
func rowError(b *dataset.Block, row int, cause string) error {
	if b.Lines == nil {
		return fmt.Errorf("in the unseen rows, %s", cause)
	}
	return &dataset.SyntaxError{Line: int(b.Lines[row]), Cause: cause}
}

// notes tells the user where the scored rows differ from the training data.
func (s *scorer) notes(counts valueCounts, in *dataset.Input) (notes []string) {
	if s.features != nil {
		return counts.notes()
	}
	first := in.First()
	if first != nil && first.Format == dataset.CSV {
		unlikeTraining := first.Title > 0 || first.Subheader > 0 || first.Header != in.Encoder().Header
		if unlikeTraining {
			notes = append(notes, fmt.Sprintf("%v is read as %s", first.File, first.Describe()))
		}
	}
	return append(notes, in.Notes()...)
}
