package design

import (
	"maps"
	"math"
	"slices"

	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/summary"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

// A level is a strength of the ridge penalty, in half powers of ten. A strength is l2 times the rows' total weight.
// It states a belief about the weights, and so it carries over from a sample to all rows.
type level int

func (l level) strength() float64 { return math.Pow(10, float64(l)/2) }

func levelOf(strength float64) level { return level(math.Round(2 * math.Log10(max(strength, 1e-100)))) }

// A term is one that the search may add to a model.
type term struct {
	// The flag of this kind takes spec. Penalty factors take name.
	kind, spec, name string
	columns          []int
	// replaces names the column whose own features the term takes the place of, if it does.
	replaces string
	// isHashed tells that the term will share its features with others, and so their penalty.
	isHashed bool
	// hasLine tells that the first feature is the column itself. That keeps the column's penalty.
	hasLine bool
	// from has the variables of a cross.
	from []*variable

	// block is nil until the term is encoded. reason says why it was added.
	block  *block
	reason string
}

// A model is a choice of features and penalties, with its weights in each run. It never changes once it is made.
type model struct {
	layout layout
	base   *base
	added  []*term
	// level is the penalty of every column or term that levels does not name.
	level  level
	levels map[string]level
	// stated, if set, takes the place of level. The named levels then count relative to that.
	stated *penalties
	// choices has the decisions about the layout, the loss and the penalty.
	choices []summary.Choice

	fits []*weights
	// losses has the weighted loss of each scored row of each run, and loss their mean.
	losses []float64
	loss   float64
}

// penalties are as the options state them.
type penalties struct{ L2, L1, GroupL1 *settings.Penalty }

// weights are a model's fit to one run.
type weights struct {
	// byBlock has a run for each feature, with a weight for each output.
	byBlock    map[*block][]float64
	intercepts []float64
	// training and scored have the margins of the run's rows.
	training, scored []float64
	// quadratic approximates the loss of the training rows.
	quadratic func() quadratic
}

// copy returns a model that the caller may change.
func (m *model) copy() *model {
	c := *m
	c.added, c.choices, c.fits = slices.Clip(m.added), slices.Clip(m.choices), slices.Clone(m.fits)
	c.levels = map[string]level{}
	maps.Copy(c.levels, m.levels)
	return &c
}

// because returns the model with one more choice on its record.
func (m *model) because(kind, value, reason string) *model {
	c := m.copy()
	c.choices = append(c.choices, summary.Choice{Kind: kind, Value: value, Reason: reason})
	return c
}

// shifted returns the model with all its penalties stronger by some levels.
func (m *model) shifted(by level) *model {
	c := m.copy()
	c.level += by
	for name := range c.levels {
		c.levels[name] += by
	}
	return c
}

func (m *model) levelOf(name string) level {
	if own, ok := m.levels[name]; ok {
		return own
	}
	return m.level
}

func (m *model) has(name string) bool {
	return slices.ContainsFunc(m.added, func(t *term) bool { return t.name == name })
}

// replacing returns the term that has taken the place of a column's own features, or nil.
func (m *model) replacing(column string) *term {
	at := slices.IndexFunc(m.added, func(t *term) bool { return t.replaces == column && column != "" })
	if at < 0 {
		return nil
	}
	return m.added[at]
}

func (m *model) blocks() []*block {
	blocks := []*block{m.base.block}
	for _, t := range m.added {
		blocks = append(blocks, t.block)
	}
	return blocks
}

// dropped marks the features of the base that a term has replaced.
func (m *model) dropped() []bool {
	isDropped := make([]bool, m.base.width)
	for _, t := range m.added {
		if t.replaces == "" {
			continue
		}
		own := m.base.find(t.replaces)
		for j := own.lo; j < own.hi; j++ {
			isDropped[j] = true
		}
	}
	return isDropped
}

func (m *model) entriesPerRow() (entries float64) {
	for _, b := range m.blocks() {
		entries += b.entriesPerRow()
	}
	return entries
}

// score fills in the losses of a model whose weights are set.
func (s *search) score(m *model) {
	m.losses = nil
	for r, w := range m.fits {
		m.losses = append(m.losses, s.losses(s.runs[r].scored, w.scored)...)
	}
	m.loss = task.Sum(m.losses) / s.jury.weight
	if math.IsNaN(m.loss) {
		m.loss = math.Inf(1)
	}
}

// gain compares two models.
func (s *search) gain(before, after *model) gain {
	return s.jury.compare(before.losses, after.losses)
}
