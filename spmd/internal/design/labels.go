package design

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

// labels are the sample's labels, as one task sees them. Each list has an entry for each row.
type labels struct {
	task    *task.Task
	outputs int
	targets []float64
	// weights include the class weights. offsets is nil if the rows have none.
	weights, offsets []float64
	hasWeights       bool
}

func (s *study) newLabels(t *task.Task) (*labels, error) {
	l := &labels{task: t, outputs: t.Outputs()}
	totals := task.Totals{Weights: make([]float64, t.Groups())}
	for _, row := range s.sample.Rows {
		target := t.Target(row.Label)
		weight := row.Weight
		if math.IsNaN(target) { // a validation row, whose label the final scoring will report
			target, weight = 1, 0
		}
		l.targets = append(l.targets, target)
		l.weights = append(l.weights, weight)
		totals.Weights[t.Group(target)] += weight
		if s.sample.HasOffsets {
			l.offsets = append(l.offsets, row.Offset)
		}
	}
	factors, err := t.ClassFactors(s.Given.ClassWeights, totals)
	if factors != nil {
		for i, target := range l.targets {
			l.weights[i] *= factors[t.Group(target)]
		}
	}
	l.hasWeights = s.sample.HasWeights || factors != nil
	return l, err
}

func (l *labels) class(row int32) int { return l.task.Group(l.targets[row]) }

func (l *labels) weightOf(rows []int32) (total float64) {
	for _, i := range rows {
		total += l.weights[i]
	}
	return total
}

// pick returns the runs of some rows, from a list that has a run of the given length for each row.
func pick(all []float64, rows []int32, length int) []float64 {
	if all == nil {
		return nil
	}
	picked := make([]float64, 0, len(rows)*length)
	for _, i := range rows {
		picked = append(picked, all[int(i)*length:][:length]...)
	}
	return picked
}

// losses returns the weighted loss of each of some rows. margins has only those rows' margins.
func (l *labels) losses(rows []int32, margins []float64) []float64 {
	values := make([]float64, len(rows))
	if l.outputs == 1 {
		l.task.Loss.Evaluate(values, make([]float64, len(rows)), make([]float64, len(rows)), margins, pick(l.targets, rows, 1))
	} else {
		chances := softmax(margins, l.outputs)
		for k, i := range rows {
			values[k] = -math.Log(max(chances[k*l.outputs+l.class(i)], 1e-300))
		}
	}
	for k, i := range rows {
		values[k] *= l.weights[i]
	}
	return values
}

// softmax turns each row's margins into the probabilities of its classes.
func softmax(margins []float64, classes int) []float64 {
	const farBelow = -600 // keeps the exponential from underflowing
	chances := slices.Clone(margins)
	for row := range slices.Chunk(chances, classes) {
		largest := slices.Max(row)
		for k := range row {
			row[k] = max(row[k]-largest, farBelow)
		}
	}
	kernel.Exp(chances, 1, chances)
	for row := range slices.Chunk(chances, classes) {
		kernel.Scale(row, 1/task.Sum(row), row)
	}
	return chances
}

// A quadratic approximates the weighted loss of some rows, in each of their margins apart.
type quadratic struct {
	slopes, curvatures []float64
	// dispersion is the variance of a sum of slopes, for each unit of curvature. It turns a loss into a log likelihood.
	dispersion float64
}

// expand returns the quadratic at some rows' margins.
func (l *labels) expand(rows []int32, margins []float64) quadratic {
	q := quadratic{curvatures: make([]float64, len(margins))}
	if l.outputs == 1 {
		q.slopes = make([]float64, len(margins))
		l.derive(q, margins, pick(l.targets, rows, 1))
	} else {
		q.slopes = softmax(margins, l.outputs)
		for at, chance := range q.slopes {
			// Twice the Hessian's diagonal bounds it, and is exact for a row that is torn between two classes.
			q.curvatures[at] = 2 * chance * (1 - chance)
		}
		for k, i := range rows {
			q.slopes[k*l.outputs+l.class(i)]--
		}
	}
	for at := range q.slopes {
		weight := l.weights[rows[at/l.outputs]]
		q.slopes[at] *= weight
		q.curvatures[at] *= weight
	}
	q.dispersion = kernel.Dot(q.slopes, q.slopes) / task.Sum(q.curvatures)
	if !(q.dispersion > 1e-200 && q.dispersion < 1e200) {
		q.dispersion = 1
	}
	return q
}

// derive fills in the derivatives of a loss on one margin. A kink is smoothed over about the size of a typical loss.
// Where a row's curvature is a matter of chance, every row gets the mean.
func (l *labels) derive(q quadratic, margins, targets []float64) {
	values, smooth := make([]float64, len(margins)), l.task.Loss
	smooth.Evaluate(values, q.slopes, q.curvatures, margins, targets)
	if smooth.HasKink() {
		typical := slices.Sorted(slices.Values(values))[len(values)/2]
		if smooth.Classifies || typical == 0 {
			typical = task.Sum(values) / float64(len(values))
		}
		smooth = smooth.Smooth(max(typical, 1e-100) / (smooth.MaxSlope * smooth.MaxSlope))
		smooth.Evaluate(values, q.slopes, q.curvatures, margins, targets)
	}
	if smooth.Residual || smooth.ExpectedCurvature > 0 || l.task.Loss.HasKink() {
		mean := task.Sum(q.curvatures) / float64(len(margins))
		if smooth.Room != nil && task.Sum(values) > 0 {
			// All rows may lie on straight pieces. Then take a quarter of the curvature of the parabola through them.
			mean = max(mean, kernel.Dot(q.slopes, q.slopes)/task.Sum(values)/8)
		}
		for k := range q.curvatures {
			q.curvatures[k] = mean
		}
	}
}

// isQuadratic reports whether a Newton step lands on the optimum.
func (l *labels) isQuadratic() bool {
	return l.task.Loss.Link == loss.Identity && l.task.Loss.Room == nil
}

// A gain is by how much one model's mean loss is below another's, on the same rows.
type gain struct{ mean, stderr float64 }

// A jury is some rows that compare models.
type jury struct {
	weight float64
	// groups numbers each row's group from 0, if the rows of a group do not count as independent.
	groups []int32
	count  int
}

// compare takes two lists of weighted losses, with one for each of the jury's rows.
func (j jury) compare(before, after []float64) gain {
	differences := make([]float64, len(before))
	kernel.Axpy(differences, -1, after, before)
	sum := task.Sum(differences)
	deviations := make([]float64, j.count)
	for k, difference := range differences {
		if j.groups != nil {
			k = int(j.groups[k])
		}
		deviations[k] += difference - sum/float64(len(differences))
	}
	squares := kernel.Dot(deviations, deviations)
	if math.IsNaN(squares - squares) {
		return gain{mean: math.Inf(-1)} // a loss overflowed
	}
	return gain{mean: sum / j.weight, stderr: math.Sqrt(squares) / j.weight}
}

// exceeds reports whether a gain is above a floor, and above some number of its standard errors.
func (g gain) exceeds(floor, stderrs float64) bool {
	return g.mean > floor && g.mean > stderrs*g.stderr
}
