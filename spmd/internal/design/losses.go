package design

import (
	"fmt"
	"math"
	"slices"

	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/task"
)

// This file chooses the loss for labels that are numbers, where the options name none.

// firstTask is the one that a search starts from.
func (s *study) firstTask() *task.Task {
	l := s.sample.Labels
	if l.IsOpen && l.HasExposure && !l.HasNegative {
		return s.curvedTask()
	}
	return l.Task
}

// curvedTask returns the task whose link keeps predictions within the labels' range, or nil if the labels have no such range.
func (s *study) curvedTask() *task.Task {
	l := s.sample.Labels
	switch {
	case l.HasNegative:
		return nil
	case !l.HasAboveOne && !l.HasExposure:
		return task.New(loss.Binomial(), nil)
	case !l.HasFraction:
		return task.New(loss.Poisson(), nil)
	case l.HasZero:
		return task.New(loss.Tweedie(1.5), nil)
	}
	return task.New(loss.Gamma(), nil)
}

// solverTakes reports whether the final fit could have a task and an L1 penalty, under the user's other options.
func (s *study) solverTakes(t *task.Task, l1 *settings.Penalty) bool {
	options := s.Given
	options.Loss = t.Loss.Name
	if l1 != nil {
		options.L1 = l1
	}
	return options.Check() == nil
}

// mayBeClasses reports whether the labels are a few whole numbers, and are not plainly counts or scores.
func (s *search) mayBeClasses() bool {
	const fewClasses, rowsPerClass = 10, 3
	classes := s.sample.Labels.Classes
	if !s.sample.Labels.IsOpen || classes == nil || rowsPerClass*len(classes) > len(s.rows) {
		return false
	}
	return len(classes) <= fewClasses || !s.hasSmoothHistogram()
}

// hasSmoothHistogram reports whether the labels' frequencies differ, and each is about the mean of its neighbours'.
// That is usual for amounts, and would be a coincidence for classes.
func (s *search) hasSmoothHistogram() bool {
	_, roots := s.labelRoots()
	n := float64(len(roots))
	mean := task.Sum(roots) / n
	var spread, roughness float64
	for k, root := range roots {
		spread += (root - mean) * (root - mean) / n
		if k > 0 {
			roughness += (root - roots[k-1]) * (root - roots[k-1]) / (n - 1)
		}
	}
	const varianceByChance = 0.25
	return spread > 4*varianceByChance && roughness < 0.6*spread
}

// labelRoots returns the distinct labels, and the square root of each one's rows.
func (s *search) labelRoots() (values, roots []float64) {
	for _, y := range slices.Sorted(slices.Values(pick(s.targets, s.rows, 1))) {
		if len(values) == 0 || y != values[len(values)-1] {
			values, roots = append(values, y), append(roots, 0)
		}
		roots[len(roots)-1]++
	}
	for k := range roots {
		roots[k] = math.Sqrt(roots[k])
	}
	return values, roots
}

// risesThenFalls reports whether the labels' frequencies differ clearly, and have a single peak.
func (s *search) risesThenFalls() bool {
	_, roots := s.labelRoots()
	peak := slices.Index(roots, slices.Max(roots))
	falling := slices.Clone(roots[peak:])
	slices.Reverse(falling)
	isOrdered := func(roots []float64) bool {
		for k := 1; k < len(roots); k++ {
			if roots[k] < roots[k-1]-1 {
				return false
			}
		}
		return true
	}
	return len(roots) > 3 && roots[peak] > 2*slices.Min(roots) && isOrdered(roots[:peak+1]) && isOrdered(falling)
}

// tryClasses takes a fitted model of least squares, and returns the search to go on with and its model.
//
// The labels are amounts if their order means something: one line must predict them about as well as the classes'
// probabilities do, and must tell the classes apart about as well.
func (s *search) tryClasses(m *model) (*search, *model) {
	classes := task.New(loss.Multinomial(), s.sample.Labels.Classes)
	if !s.mayBeClasses() || !s.solverTakes(classes, nil) {
		return s, m
	}
	s.say("trying the labels as classes")
	other, err := s.withTask(classes)
	if err != nil {
		return s, m
	}
	rival, err := other.start(m.layout, m.base)
	if err != nil {
		return s, m
	}
	told := s.jury.compare(other.constantLosses, rival.losses)
	byLine, byClasses := task.Sum(s.squaredErrors(m))/s.jury.weight, task.Sum(other.squaredErrors(rival))/s.jury.weight
	predictsAsWell := byLine < 1.1*byClasses
	tellsAsMuch := other.gainByLine(m) > 0.7*told.mean
	areAmounts := predictsAsWell && tellsAsMuch
	if !told.exceeds(0, 3) {
		areAmounts = s.risesThenFalls()
	}
	if areAmounts {
		return s, m
	}
	return other, rival.because("loss", classes.Loss.Name, "the labels are a few whole numbers, and their order does not help")
}

// gainByLine returns how much the log loss of the classes falls, on the scored rows, once the margin of a model of least
// squares is known. It counts the classes in bins of the margin, and leaves each row out of its own count.
func (s *search) gainByLine(line *model) float64 {
	var margins []float64
	var rows []int32
	for r, w := range line.fits {
		margins = append(margins, w.scored...)
		rows = append(rows, s.runs[r].scored...)
	}
	bins := binAmounts(margins, min(max(int(math.Cbrt(float64(len(rows)))), 3), fineBins))
	counts, sizes, all := make([]float64, bins.count*s.outputs), make([]float64, bins.count), make([]float64, s.outputs)
	for k, i := range rows {
		counts[int(bins.bins[k])*s.outputs+s.class(i)]++
		sizes[bins.bins[k]]++
		all[s.class(i)]++
	}
	var sum float64
	n, priorRows := float64(len(rows)), float64(s.outputs)
	for k, i := range rows {
		bin, prior := int(bins.bins[k]), all[s.class(i)]/n
		chance := (counts[bin*s.outputs+s.class(i)] - 1 + priorRows*prior) / (sizes[bin] - 1 + priorRows)
		sum += math.Log(chance / prior)
	}
	return sum / n
}

// squaredErrors returns the weighted squared error of the mean that a model predicts for each scored row.
func (s *search) squaredErrors(m *model) (errors []float64) {
	for r, w := range m.fits {
		predictions := w.scored
		if s.outputs > 1 {
			predictions = softmax(w.scored, s.outputs)
		}
		for k, i := range s.runs[r].scored {
			mean := s.task.Loss.Link.Mean(predictions[k])
			if s.outputs > 1 {
				mean = 0
				for class, label := range s.task.Classes {
					mean += predictions[k*s.outputs+class] * label.Number
				}
			}
			miss := mean - s.sample.Rows[i].Label.Number
			errors = append(errors, s.weights[i]*miss*miss)
		}
	}
	return errors
}

// tryLink compares a fitted model of least squares with one under a link, by their squared errors. Skewed
// labels get the link unless it is clearly worse, and others only if it is clearly better.
func (s *search) tryLink(m *model) (*search, *model) {
	curved := s.curvedTask()
	isOpen := s.sample.Labels.IsOpen && s.task == s.sample.Labels.Task && !s.sample.HasOffsets && !s.Job.NoIntercept
	if !isOpen || curved == nil || !s.solverTakes(curved, nil) || s.isLate() {
		return s, m
	}
	s.say("trying the %s loss", curved.Loss.Name)
	other, err := s.withTask(curved)
	if err != nil {
		return s, m
	}
	isSkewed := skewness(pick(s.targets, s.rows, 1)) > 1.5
	rival, err := other.underLink(m, s.unit, isSkewed)
	if err != nil {
		return s, m
	}
	before, after := s.squaredErrors(m), other.squaredErrors(rival)
	g := s.jury.compare(before, after)
	share := g.mean * s.jury.weight / task.Sum(before)
	// A few large labels can decide the squared errors by chance. Their roots then tell more.
	isCloser := s.jury.compare(s.weightedRoots(before), s.weightedRoots(after)).exceeds(0, 2)
	switch {
	case g.exceeds(0, 2) && share > 0.02:
		return other, rival.because("loss", curved.Loss.Name,
			fmt.Sprintf("with its %s link, the squared error on unseen rows is %s lower", curved.Loss.Link, percent(share)))
	case isSkewed && g.mean > -g.stderr && (share > -0.02 || isCloser):
		return other, rival.because("loss", curved.Loss.Name, "the labels are skewed and never negative, and least squares is no better")
	}
	return s, m
}

// underLink fits the terms of a model of least squares, whose search had the given unit, with this search's loss.
// Skewed labels may be a product of skewed columns. That takes their logarithms, which least squares had
// no use for, so then it starts afresh.
func (s *search) underLink(m *model, unit level, isSkewed bool) (*model, error) {
	if isSkewed && m.layout.logs == nil && s.skewedColumns() != nil {
		plain, err := s.start(s.firstLayout(), nil)
		if err != nil {
			return nil, err
		}
		return s.addOwnTerms(s.tryLayouts(plain)), nil
	}
	first := m.copy()
	if s.hasFixedRidge {
		first.level = s.firstLevel()
	} else {
		first = m.shifted(s.unit - unit)
	}
	first.fits = nil
	return s.refit(first)
}

// weightedRoots turns the scored rows' weighted squared errors into weighted absolute ones.
func (s *search) weightedRoots(squares []float64) (roots []float64) {
	for _, r := range s.runs {
		for _, i := range r.scored {
			roots = append(roots, math.Sqrt(s.weights[i]*squares[len(roots)]))
		}
	}
	return roots
}
