package job

import (
	"fmt"
	"math"

	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/io/model"
)

// A scorer applies a model to blocks of rows.
type scorer struct {
	*model.Scorer
	task
	input model.Input
}

func newScorer(m *model.Model) (s scorer, err error) {
	if s.task, err = taskOf(m); err == nil {
		s.Scorer, err = m.Scorer()
	}
	s.input = m.Input
	return s, err
}

// scores are what a scorer found in some rows.
type scores struct {
	margins, targets []float64
	strangers
}

// strangers counts the entries whose index is outside the training data's range.
type strangers struct {
	Outside, Zero int64
}

func (s *strangers) add(other strangers) {
	s.Outside, s.Zero = s.Outside+other.Outside, s.Zero+other.Zero
}

func (s strangers) notes(input model.Input) (notes []string) {
	if s.Zero > 0 {
		notes = append(notes, "the data uses feature 0 and the training data did not; if one counts from 0 and the other from 1, every weight meets the wrong feature")
	}
	if s.Outside > 0 {
		notes = append(notes, fmt.Sprintf("%d values were ignored, because the training data had only features %d to %d", s.Outside, input.LowestIndex, input.HighestIndex))
	}
	return notes
}

// score replaces out with a block's margins, and its targets if it is labelled.
func (s scorer) score(b *dataset.Block, out *scores, labelled bool) error {
	*out = scores{margins: out.margins[:0], targets: out.targets[:0]}
	refuse := func(i int, cause string) error {
		if b.Lines == nil {
			return fmt.Errorf("in the unseen rows, %s", cause)
		}
		return &dataset.SyntaxError{Line: int(b.Lines[i]), Cause: cause}
	}
	for i := range b.Len() {
		indices, values := b.Row(i)
		margin := s.Margin(indices, values)
		if math.IsNaN(margin - margin) {
			return refuse(i, "the values overflow when multiplied by the weights; check the row")
		}
		out.margins = append(out.margins, margin)
		for k := 0; k < len(indices) && indices[k] < s.input.LowestIndex; k++ {
			if out.Outside++; indices[k] == 0 {
				out.Zero++
			}
		}
		for k := len(indices) - 1; k >= 0 && indices[k] > s.input.HighestIndex; k-- {
			out.Outside++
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
