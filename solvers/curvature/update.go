package curvature

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/objective"
)

// Options steer an update.
type Options struct {
	Penalty Penalty
	// CautionRows is how many rows' worth of ridge a new feature has at least.
	CautionRows float64
	// Iterations is the most that are taken. With 0, that is left to the update.
	Iterations int
}

// Update moves W to the minimum of the quadratic, plus the summed loss of some rows, plus the penalty. It then
// adds the rows as [Quadratic.AddRows] does. It returns their mean loss before the move, and the visits to each.
//
// It takes proximal gradient steps in the metric of the Hessian, with Barzilai and Borwein's step size, at one round
// each. With a whole Hessian those are nearly Newton's. What they leave undone stays in the slope, for the next update.
func (q *Quadratic) Update(o *objective.Objective, slots []uint32, options Options) (loss, visits float64, err error) {
	r := newRows(o, slots)
	start := o.NewPoint()
	isFirst := q.Weight == 0
	if isFirst && o.Intercept && q.W.dot(q.W) == 0 {
		q.W[0][0] = r.firstIntercept(start, q.W)
	}
	// With a diagonal Hessian, only the rows' own slots need iterations.
	moving, local := counting(q.Hessian.Slots), r
	if q.Hessian.Form == Diagonal {
		moving, local.places = r.places, counting(len(r.places))
		if !isFirst {
			q.settleOthers(options.Penalty, moving)
		}
	}
	r.evaluate(start, q.W)
	loss = start.Value
	q.addCaution(r, options.CautionRows*r.cautiousCurvature(loss))
	if isFirst {
		q.Balance(options.Penalty.L2) // so that the ridge draws toward any weights that were given
	}

	s := newSearch(q.Pick(moving), local, options.Penalty, start)
	fitted := s.run(options.Iterations)
	if q.Hessian.Form != Diagonal {
		fitted = nil
	}
	q.moveTo(s.now.w, moving)
	q.takeIn(r, s.now.rows, fitted)
	return loss, s.visits + 2, o.Err()
}

// firstIntercept returns about the best intercept at zero weights, for a loss that may have it far from 0.
func (r rows) firstIntercept(p *objective.Point, zero Vector) float64 {
	switch {
	case r.Loss.Residual:
		sum := []float64{0}
		for i, label := range r.Labels {
			if r.Offsets != nil {
				label -= r.Offsets[i]
			}
			sum[0] += r.weight(i) * label
		}
		r.Allreduce(sum, collective.Sum)
		return sum[0] / r.Weight
	case r.Loss.Start != nil:
		r.evaluate(p, zero)
		intercept, _ := r.Loss.Start(r.MeanLabel, p.Gradient[r.Columns()], p.Curvature) // later rows may have the labels that these lack
		return intercept
	}
	return 0
}

// cautiousCurvature returns what one row of caution is worth. It is the logistic loss's largest curvature, which
// suits any margin that is a logarithm. Huber's loss has less, by the share of the errors that are on its curved piece.
func (r rows) cautiousCurvature(meanLoss float64) float64 {
	curvature := 0.25 * min(r.Weight/float64(r.Rows), 1)
	if r.Loss.Smooth != nil {
		curvature *= min(1, r.Loss.MaxSlope*r.Loss.MaxSlope/meanLoss)
	}
	return curvature
}

// addCaution gives each new slot a least ridge, in one round if there are any. A weight that is fitted to its
// first few rows alone may run off to where those have no curvature, and they would then be forgotten.
func (q *Quadratic) addCaution(r rows, curvature float64) {
	first := len(q.Caution)
	q.Caution = padded(q.Caution, q.Hessian.Slots)
	if first == len(q.Caution) || curvature == 0 {
		return
	}
	const weights, values, squares, fields = 0, 1, 2, 3
	sums := make([]float64, fields*(len(q.Caution)-first))
	for i := range r.X.Rows() {
		// A dense row has no indices, and a row of ones no values.
		indices, entries := r.X.Row(i)
		for k := range max(len(indices), len(entries)) {
			column, x := k, 1.0
			if !r.X.IsDense() {
				column = int(indices[k])
			}
			if entries != nil {
				x = entries[k]
			}
			slot := r.places[column+1]
			if slot >= first {
				own := sums[fields*(slot-first):]
				own[weights] += r.weight(i)
				own[values] += r.weight(i) * x
				own[squares] += r.weight(i) * x * x
			}
		}
	}
	defer r.Comm.SetPurpose(r.Comm.SetPurpose(collective.Preconditioner))
	r.Allreduce(sums, collective.Sum)
	for slot := first; slot < len(q.Caution); slot++ {
		own := sums[fields*(slot-first):]
		scatter := own[squares]
		if r.Intercept {
			scatter = max(scatter-own[values]*own[values]/r.Weight, 0)
		}
		q.Caution[slot] = curvature * scatter / cmp.Or(own[weights], 1)
	}
}

// A search minimises an update's objective.
type search struct {
	earlier      *Quadratic
	rows         rows
	ridge, lasso []float64
	now, trial   *point
	moved, bent  Vector // scratch space
	visits       float64
}

// A point has the objective's value, and the slope of all of it but the lasso.
type point struct {
	w, slope Vector
	value    float64
	rows     *objective.Point
}

// newSearch takes the rows' evaluation at the quadratic's W.
func newSearch(earlier *Quadratic, r rows, penalty Penalty, start *objective.Point) *search {
	vector := func() Vector { return newVector(earlier.Hessian.Outputs, earlier.Hessian.Slots) }
	s := &search{earlier: earlier, rows: r, moved: vector(), bent: vector()}
	for slot := range earlier.Hessian.Slots {
		ridge, lasso := earlier.strengths(penalty, slot)
		s.ridge, s.lasso = append(s.ridge, ridge), append(s.lasso, lasso)
	}
	s.now = &point{w: vector(), slope: vector(), rows: start}
	s.trial = &point{w: vector(), slope: vector(), rows: r.NewPoint()}
	s.now.w.set(earlier.W)
	s.complete(s.now)
	return s
}

// complete fills in a point whose rows are evaluated. The value leaves out a constant.
func (s *search) complete(p *point) {
	s.moved.setDifference(p.w, s.earlier.W)
	p.slope.set(s.earlier.Slope)
	s.earlier.Hessian.addProduct(p.slope, s.moved)
	p.value = (s.moved.dot(p.slope)+s.moved.dot(s.earlier.Slope))/2 + s.rows.Weight*p.rows.Value
	s.rows.addSlope(p.slope, p.rows)
	for k, part := range p.w {
		slope, before := p.slope[k], s.earlier.W[k]
		for slot, w := range part {
			slope[slot] += s.ridge[slot] * w
			p.value += s.ridge[slot]*(w-before[slot])*(w+before[slot])/2 + s.lasso[slot]*(math.Abs(w)-math.Abs(before[slot]))
		}
	}
}

// metric returns that of the earlier rows, and if asked, of the new ones too.
func (s *search) metric(withNewRows bool) *metric {
	h := s.earlier.Hessian
	if withNewRows {
		h = h.pick(counting(h.Slots))
		own := s.rows.hessian(s.now.rows, h.Form, nil)
		h.add(&own, s.rows.places)
		s.visits++
	}
	var damping float64
	if !s.rows.Loss.Residual {
		damping = s.rows.cautiousCurvature(s.now.rows.Value)
	}
	return newMetric(&h, s.ridge, s.lasso, damping)
}

// run returns the last metric that it used.
func (s *search) run(iterations int) *metric {
	// Once the earlier rows far outweigh the new ones, their whole Hessian is a good enough metric.
	isWarm := s.earlier.Weight > tuning.WarmUpMinibatches*s.rows.Weight
	isWhole := s.earlier.Hessian.Form != Diagonal
	limit, renewAt, tolerance := tuning.UpdateIterations, 2, tuning.DiagonalUpdateTolerance
	if isWarm {
		limit, renewAt = tuning.WarmUpdateIterations, 8
	}
	if isWhole {
		tolerance = tuning.WholeUpdateTolerance
	}
	m, size := s.metric(!isWarm || !isWhole), 1.0
	recent := []float64{s.now.value}
	for iteration := range cmp.Or(iterations, limit) {
		if iteration == renewAt {
			m = s.metric(true)
			renewAt *= 2
			if isWhole {
				size = 1
			}
		}
		length := m.step(s.trial.w, s.now.w, s.now.slope, size)
		promised := length / (2 * size * size)
		if iteration > 0 && promised <= tolerance*s.rows.Weight*s.now.rows.Value {
			return m
		}
		// A step need only improve on the worst of the last few, which lets the long ones through.
		ceiling := slices.Max(recent[max(len(recent)-tuning.UpdateMemory, 0):])
		for tries := 0; !s.improves(ceiling - 1e-4*length/size); tries++ {
			promised = length / (2 * size)
			if tries == tuning.UpdateTries || promised <= 1e-14*s.rows.Weight*s.now.rows.Value || s.rows.Err() != nil {
				return m
			}
			size /= 4
			length = m.step(s.trial.w, s.now.w, s.now.slope, size)
		}
		s.moved.setDifference(s.trial.w, s.now.w)
		s.bent.setDifference(s.trial.slope, s.now.slope)
		bend := s.moved.dot(s.bent)
		size *= 4
		if bend > 0 {
			size = length / bend
		}
		size = min(size, tuning.MaxUpdateStep)
		s.now, s.trial = s.trial, s.now
		recent = append(recent, s.now.value)
	}
	return m
}

// improves evaluates the trial point, and reports whether its value is at most the ceiling.
func (s *search) improves(ceiling float64) bool {
	s.rows.evaluate(s.trial.rows, s.trial.w)
	s.visits++
	s.complete(s.trial)
	return s.trial.value <= ceiling
}
