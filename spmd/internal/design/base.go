package design

import (
	"context"
	"maps"
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/objective"
	"github.com/ringopt/ringopt/spmd/internal/fit"
	"github.com/ringopt/ringopt/spmd/internal/input"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/settings"
)

// The kinds of term, as Columns.Terms names them. A code is a number that is read as a category.
const (
	textKind   = "text"
	dateKind   = "date"
	splineKind = "spline"
	crossKind  = "cross"
	codeKind   = "categorical"
)

// A layout is the choices that change the features which a model starts from.
type layout struct {
	standardize bool
	// logs lists the columns whose logarithm is taken.
	logs []string
	// grams is the setting of every text term, or empty for the usual one.
	grams string
}

// A base has the features that a model starts from: those of the columns' roles, and of the terms that the user gave.
type base struct {
	*block
	// spans has the features of each column or term.
	spans []span
	// posed has each feature's scale, and the factors, bounds and groups that the options give it.
	posed objective.Problem
}

// A span is the features from lo up to hi.
type span struct {
	name   string
	lo, hi int
	// hasNumbers tells that standardising scales a feature. isPinned tells that an option sets a feature's penalty or bounds.
	hasNumbers, isPinned bool
}

// find returns the span of a column or a term, which is empty if that has no features.
func (b *base) find(name string) span {
	at := slices.IndexFunc(b.spans, func(s span) bool { return s.name == name })
	if at < 0 {
		return span{}
	}
	return b.spans[at]
}

var everyIndex = dataset.Span{Last: math.MaxUint64}

// newBase encodes the sample, and applies the options to its features as training does.
func (s *search) newBase(l layout) (*base, error) {
	encoder, rows, err := s.encodeBase(l)
	if err != nil {
		return nil, err
	}
	features, indices := newBlock(rows, everyIndex)
	b := &base{block: features}
	data := s.asData(s.rows, s.joinBlocks(s.rows, []*block{features}, nil))
	data.Encoder, data.Shard.Indices = encoder, indices

	job := *s.Job
	job.Search, job.Solver, job.Settings, job.Standardize, job.Threads = nil, "", nil, l.standardize, s.threads
	keepKnownRules(&job.Options, encoder, indices)
	err = memory.Run(s.ctx, 1, func(ctx context.Context, comm *collective.Comm) error {
		problem, err := fit.Pose(ctx, comm, &job, data)
		if err == nil {
			b.posed = problem.Objective
			b.posed.X = nil
		}
		return err
	})
	if encoder != nil && err == nil {
		b.listSpans(encoder, indices, job.Rules())
	}
	return b, err
}

// encodeBase returns no encoder for rows that are not a table's.
func (s *search) encodeBase(l layout) (*dataset.Encoder, *dataset.Block, error) {
	if s.table == nil {
		rows := &dataset.Block{Starts: []int{0}}
		for _, row := range s.sample.Rows {
			rows.Indices = append(rows.Indices, row.Indices...)
			rows.Values = append(rows.Values, row.Values...)
			rows.Starts = append(rows.Starts, len(rows.Indices))
		}
		return nil, rows, nil
	}
	options := s.baseRecipe(l).columnsOver(s.Given.Columns)
	options.Categorical = nil // the sample's columns have their types
	var used []int
	isUsed := map[string]bool{s.table.Label: true}
	for k, c := range s.columns {
		if c.givesFeatures() {
			used = append(used, k)
			isUsed[c.name] = true
		}
	}
	// A range in the user's terms must pass over the same columns as it will in training.
	options.Ignore = slices.DeleteFunc(slices.Clone(s.table.Names), func(name string) bool { return isUsed[name] })
	return s.table.Encode(used, options, s.teaches)
}

// keepKnownRules drops the factors and bounds of features that the sample lacks. Training will report any that the data lacks too.
func keepKnownRules(o *settings.Options, encoder *dataset.Encoder, indices []uint64) {
	isUnknown := func(name string) bool {
		if encoder == nil {
			return !fit.NamesAnIndex(name, indices)
		}
		_, err := dataset.NewSelector(encoder).Select(name)
		return err != nil && name != settings.AllFeatures
	}
	o.Unpenalized = slices.DeleteFunc(slices.Clone(o.Unpenalized), isUnknown)
	for _, values := range []*map[string]float64{&o.PenaltyFactors, &o.Lower, &o.Upper} {
		*values = maps.Clone(*values)
		maps.DeleteFunc(*values, func(name string, _ float64) bool { return isUnknown(name) })
	}
}

func (b *base) listSpans(encoder *dataset.Encoder, indices []uint64, rules settings.Rules) {
	var pinned []dataset.Span
	for _, rule := range slices.Concat(rules.Factors, rules.Lower, rules.Upper) {
		spans, _ := dataset.NewSelector(encoder).Select(rule.Name) // only the name of all features fails
		if rule.Name == settings.AllFeatures {
			spans = []dataset.Span{everyIndex}
		}
		pinned = append(pinned, spans...)
	}
	for j, index := range indices {
		name := encoder.TermOf(index)
		if j == 0 || name != b.spans[len(b.spans)-1].name {
			b.spans = append(b.spans, span{name: name, lo: j})
		}
		last := &b.spans[len(b.spans)-1]
		last.hi = j + 1
		last.hasNumbers = last.hasNumbers || name != "" && encoder.IsNumber(index)
		last.isPinned = last.isPinned || slices.ContainsFunc(pinned, func(s dataset.Span) bool { return index >= s.First && index <= s.Last })
	}
}

// asData presents some rows of the sample, whose features are in x, as if they had been loaded.
func (s *search) asData(rows []int32, x *matrix.Matrix) *input.Data {
	shard := &load.Shard{X: x, Labels: pick(s.targets, rows, 1), Offsets: pick(s.offsets, rows, 1), Features: x.Columns()}
	if s.hasWeights {
		shard.Weights = pick(s.weights, rows, 1)
	}
	for j := range x.Columns() {
		shard.Indices = append(shard.Indices, uint64(j))
		shard.Columns = append(shard.Columns, uint32(j))
	}
	return &input.Data{Name: s.Job.DataName(), Task: s.task, Shard: shard, Rows: int64(len(rows)), Weight: s.weightOf(rows)}
}

// joinBlocks puts the features of some blocks side by side, for the listed rows. isDropped marks features of
// the first block that are to be 0, and may be nil.
func (s *search) joinBlocks(rows []int32, blocks []*block, isDropped []bool) *matrix.Matrix {
	var width int
	var perRow float64
	for _, b := range blocks {
		width += b.width
		perRow += b.entriesPerRow()
	}
	room := int(1.02 * perRow * float64(len(rows)))
	starts, columns, values := make([]int64, 1, len(rows)+1), make([]uint32, 0, room), make([]float64, 0, room)
	for _, i := range rows {
		first := uint32(0)
		for k, b := range blocks {
			features, own := b.row(i)
			for at, j := range features {
				if k > 0 || isDropped == nil || !isDropped[j] {
					columns = append(columns, first+j)
					values = append(values, own[at])
				}
			}
			first += uint32(b.width)
		}
		starts = append(starts, int64(len(columns)))
	}
	const denseFrom = 1. / 3 // as in loading
	if float64(len(values)) < denseFrom*float64(len(rows)*width) {
		return must(matrix.Sparse(width, starts, columns, values))
	}
	dense := make([]float64, len(rows)*width)
	for k := range rows {
		for at := starts[k]; at < starts[k+1]; at++ {
			dense[k*width+int(columns[at])] = values[at]
		}
	}
	return must(matrix.Dense(len(rows), width, dense))
}

func must(x *matrix.Matrix, err error) *matrix.Matrix {
	if err != nil {
		panic(err)
	}
	return x
}
