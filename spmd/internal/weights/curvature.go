package weights

import (
	"fmt"
	"slices"

	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/solvers/curvature"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

var formNames = []string{curvature.Diagonal: model.DiagonalForm, curvature.ByOutput: model.WholeForm, curvature.Coupled: model.CoupledForm}

// Taught is what a fit has for its model's curvature.
type Taught struct {
	// Quadratic has its slots in the order of the Features.
	Quadratic *curvature.Quadratic
	Features  []string
	// Task has its classes in the order of the quadratic's outputs. ClassFactors has their class weights, or is nil.
	Task         *task.Task
	ClassFactors []float64
	Rows         int64
	L2, L1       settings.Penalty
}

// Stored returns the form in which a model keeps it.
func (t Taught) Stored(job *settings.Job) *model.Curvature {
	q := t.Quadratic
	c := &model.Curvature{
		Rows:      t.Rows,
		Weight:    q.Weight,
		L2:        model.Strength(t.L2),
		L1:        model.Strength(t.L1),
		Intercept: !job.NoIntercept,
		LabelMap:  job.LabelMap,
		Balanced:  job.ClassWeights.Balanced,
		Features:  append([]string{}, t.Features...),
		Form:      formNames[q.Hessian.Form],
		Scales:    q.Scales,
	}
	if slices.Max(q.Caution) > 0 {
		c.Caution = q.Caution
	}
	if len(q.W) > 1 {
		c.Classes = t.Task.ClassNames()
	}
	if t.ClassFactors != nil {
		c.ClassWeights = map[string]float64{}
		for k, class := range t.Task.ClassNames() {
			c.ClassWeights[class] = t.ClassFactors[k]
		}
	}
	for k := range q.W {
		c.At, c.Slopes = append(c.At, q.W[k]), append(c.Slopes, q.Slope[k])
	}
	n := q.Hessian.Slots
	for _, term := range q.Hessian.Terms {
		scatter := term.Scatter
		if q.Hessian.Form != curvature.Diagonal {
			scatter = make([]float64, 0, n*(n+1)/2)
			for i := range n {
				scatter = append(scatter, term.Scatter[i*n:][:i+1]...)
			}
		}
		c.Terms = append(c.Terms, model.CurvatureTerm{Weight: term.Weight, Means: term.Means, Scatter: scatter})
	}
	return c
}

// QuadraticOf is the inverse of [Taught.Stored]. The result takes over the stored lists.
func QuadraticOf(c *model.Curvature) *curvature.Quadratic {
	n := len(c.Features) + 1
	q := &curvature.Quadratic{Weight: c.Weight, Scales: c.Scales, Caution: make([]float64, n)}
	copy(q.Caution, c.Caution)
	q.Hessian = curvature.Hessian{Form: curvature.Form(slices.Index(formNames, c.Form)), Outputs: len(c.At), Slots: n}
	for k := range c.At {
		q.W, q.Slope = append(q.W, c.At[k]), append(q.Slope, c.Slopes[k])
	}
	for _, term := range c.Terms {
		scatter := term.Scatter
		if q.Hessian.Form != curvature.Diagonal {
			scatter = make([]float64, n*n)
			for i := range n {
				for j, entry := range term.Scatter[i*(i+1)/2:][:i+1] {
					scatter[i*n+j], scatter[j*n+i] = entry, entry
				}
			}
		}
		q.Hessian.Terms = append(q.Hessian.Terms, curvature.Term{Weight: term.Weight, Means: term.Means, Scatter: scatter})
	}
	return q
}

// CurvatureIndices returns the index that each feature of a model's curvature has in this run.
// The encoder is nil for LIBSVM rows.
func CurvatureIndices(m *model.Model, encoder *dataset.Encoder) ([]uint64, error) {
	all := *m
	all.Features, all.Weights = m.Curvature.Features, make([]float64, len(m.Curvature.Features)*m.Outputs())
	indices, err := all.Indices()
	if err != nil || encoder == nil {
		return indices, err
	}
	theirs, err := encoderOf(m)
	if err != nil {
		return nil, err
	}
	for k, feature := range encoder.Counterparts(theirs, indices) {
		indices[k] = encoder.Index(feature)
		if indices[k] == 0 {
			return nil, fmt.Errorf("its feature %q means something else in the new rows; train on all the rows", all.Features[k])
		}
	}
	return indices, nil
}

// GatherAll is [Layout.Gather], but keeps the features without a weight too.
func (l Layout) GatherAll(w []float64, hasIntercept bool) *Indexed {
	out := l.Gather(w, hasIntercept)
	out.Indices, out.Values = l.Indices, make([]float64, 0, len(l.Indices)*l.Outputs)
	for _, column := range l.Columns {
		for at := int(column); at < len(w); at += len(l.Indices) + 1 {
			out.Values = append(out.Values, w[at])
		}
	}
	return out
}

// DropZeros takes the features without a weight out of a model.
func DropZeros(m *model.Model, outputs int) {
	var names []string
	var values []float64
	for k, name := range m.Features {
		row := m.Weights[k*outputs:][:outputs]
		if slices.ContainsFunc(row, func(w float64) bool { return w != 0 }) {
			names, values = append(names, name), append(values, row...)
		}
	}
	m.Features, m.Weights = names, values
}

// DecimalNames names LIBSVM features, whose indices rise.
func DecimalNames(indices []uint64) []string { return appendDecimalNames(nil, indices) }
