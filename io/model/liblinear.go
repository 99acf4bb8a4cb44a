package model

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/ringopt/ringopt/internal/liblinear"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/solvers/loss"
)

// decodeLIBLINEAR reads a LIBLINEAR model as one that predicts the same labels.
func decodeLIBLINEAR(data []byte) (*Model, error) {
	from, err := liblinear.Decode(data)
	if err != nil {
		return nil, err
	}
	m := &Model{
		Loss:     from.Solver.Loss,
		Training: Training{Solver: from.Solver.Name},
		Input:    Input{Format: LIBSVM, LowestIndex: 1, HighestIndex: uint64(from.Features)},
	}
	// Of two labels, a positive score means LIBLINEAR's first. Here it means the larger.
	labels, sign := from.Labels, 1.0
	switch {
	case from.Solver.Number == liblinear.OneClass:
		labels = []int32{-1, 1}
	case len(labels) == 1:
		return nil, fmt.Errorf("the LIBLINEAR model has the one class %d only; train it on data with two or more", labels[0])
	case len(labels) == 2 && labels[0] > labels[1]:
		labels = []int32{labels[1], labels[0]}
	case len(labels) == 2:
		sign = -1
	}
	for _, label := range labels {
		m.Classes = append(m.Classes, strconv.Itoa(int(label)))
	}
	m.takeWeights(from, sign)
	if err := m.takeIntercepts(from, sign); err != nil {
		return nil, err
	}
	return m, nil
}

// takeWeights copies the nonzero weights of a LIBLINEAR model, multiplied by sign.
func (m *Model) takeWeights(from *liblinear.Model, sign float64) {
	for index := 1; index <= from.Features; index++ {
		row := from.Row(index)[:m.Outputs()]
		if !slices.ContainsFunc(row, func(w float64) bool { return w != 0 }) {
			continue
		}
		m.Features = append(m.Features, strconv.Itoa(index))
		for _, w := range row {
			m.Weights = append(m.Weights, positiveZero(sign*w))
		}
	}
}

// takeIntercepts turns a LIBLINEAR model's bias feature, or its rho, into intercepts.
func (m *Model) takeIntercepts(from *liblinear.Model, sign float64) error {
	hasBias := from.Bias >= 0
	intercepts := make([]float64, m.Outputs())
	for k := range intercepts {
		intercepts[k] -= from.Rho
		if hasBias {
			intercepts[k] += float64(sign * from.Bias * from.Row(from.Features + 1)[k])
		}
	}
	// In LIBLINEAR the score 0, as of a row with no known feature, means the second label.
	// If that label is the positive one here, the next float up keeps the tie on its side.
	if sign < 0 {
		intercepts[0] = math.Nextafter(intercepts[0], math.Inf(1))
	}
	if slices.ContainsFunc(intercepts, func(b float64) bool { return math.IsInf(b, 0) }) {
		return errors.New("the LIBLINEAR model's bias overflows when multiplied by its weight; train it again with -B 1")
	}
	switch {
	case m.Outputs() > 1 && hasBias:
		m.Intercepts = intercepts
	case m.Outputs() == 1 && (hasBias || intercepts[0] != 0):
		m.Intercept = &intercepts[0]
	}
	return nil
}

// ExportLIBLINEAR writes the model in LIBLINEAR's format, under the type of solver
// that predicts in the same way. It returns notes on what the format cannot hold.
func (m *Model) ExportLIBLINEAR(w io.Writer) (notes []string, err error) {
	l, err := m.layOut()
	if err != nil {
		return nil, err
	}
	solver, err := m.liblinearSolver()
	switch {
	case err != nil:
		return nil, err
	case l.offset != "":
		return nil, fmt.Errorf("the model adds the offset in column %q, which LIBLINEAR has no place for; export to ONNX, or train without %v",
			l.offset, option.Field("Columns.Offset"))
	case l.usesIndexZero():
		return nil, errors.New("the model has a weight for index 0, and LIBLINEAR counts from 1; " +
			"add 1 to every index of the data and train again, or export to ONNX")
	}
	if solver.Number == liblinear.CrammerSinger && responseOf(m.Loss).link == loss.Softmax {
		notes = append(notes, "LIBLINEAR has no softmax, so the model is written as MCSVM_CS, "+
			"which predicts the same labels and gives no probabilities")
	}
	if m.Encoding != nil {
		notes = append(notes, "the model is of a table; ringopt convert -m MODEL DATA -o FILE.svm writes rows with its features' numbers")
	}
	notes = append(notes, m.noteTerms("a LIBLINEAR model")...)
	labels, note := m.wholeLabels()
	if note != "" {
		notes = append(notes, note)
	}
	if len(labels) == 2 {
		slices.Reverse(labels) // the positive label comes first
	}

	to := &liblinear.Model{Solver: solver, Labels: labels, Bias: -1}
	hasIntercept := m.Intercept != nil || len(m.Intercepts) > 0
	if hasIntercept {
		to.Bias = 1
	}
	if err := to.Allocate(l.highest, len(l.indices)); err != nil {
		return nil, err
	}
	for k, index := range l.indices {
		copy(to.Row(int(index)), m.Weights[k*m.Outputs():])
	}
	if hasIntercept {
		copy(to.Row(to.Features+1), l.intercepts)
	}
	return notes, to.Encode(w)
}

// liblinearSolver returns the type of solver whose models predict as this one does.
func (m *Model) liblinearSolver() (liblinear.Solver, error) {
	if responseOf(m.Loss).link == loss.Softmax && m.Outputs() > 1 {
		solver, _ := liblinear.Numbered(liblinear.CrammerSinger)
		return solver, nil
	}
	lossName := nearestLIBLINEARLoss(m.Loss)
	best := slices.MaxFunc(liblinear.Solvers, func(a, b liblinear.Solver) int {
		return m.suitability(a, lossName) - m.suitability(b, lossName)
	})
	if m.suitability(best, lossName) == unsuitable {
		return best, fmt.Errorf("no LIBLINEAR model predicts as one with the %s loss does; export to ONNX", m.Loss)
	}
	return best, nil
}

// nearestLIBLINEARLoss returns a loss of LIBLINEAR's that turns a single margin into the same
// prediction as the named loss does. If there is none, it returns the name unchanged.
func nearestLIBLINEARLoss(name string) string {
	l, err := loss.Named(name)
	hasSolver := slices.ContainsFunc(liblinear.Solvers, func(s liblinear.Solver) bool { return s.Loss == name })
	switch {
	case err != nil || hasSolver:
		return name
	case l.Classifies && l.Link.GivesProbabilities():
		return liblinear.Logistic
	case !l.Classifies && l.Link == loss.Identity:
		return liblinear.SquaredTube
	}
	return name
}

// How well a type of solver suits a model, from worst to best.
const (
	unsuitable = iota
	sameLoss
	samePenalty
	sameSolver // the model was read from a file of this type
)

func (m *Model) suitability(s liblinear.Solver, lossName string) int {
	sameTask := s.Regresses() == (len(m.Classes) == 0)
	otherLayout := s.Number == liblinear.OneClass || s.Number == liblinear.CrammerSinger && m.Outputs() == 1
	switch {
	case s.Loss != lossName || !sameTask || otherLayout:
		return unsuitable
	case s.Name == m.Training.Solver:
		return sameSolver
	case s.Primal && s.L1 == (m.Training.L1 > 0):
		return samePenalty
	}
	return sameLoss
}

// wholeLabels returns the classes as whole numbers of 32 bits. If they are something else,
// it numbers them as convert does, and returns a note that says so.
func (m *Model) wholeLabels() (labels []int32, note string) {
	whole := m.wholeClasses(math.MaxInt32)
	var pairs []string
	for k, class := range m.Classes {
		var label int32
		switch {
		case whole != nil:
			label = int32(whole[k])
		case len(m.Classes) == 2:
			label = int32(2*k - 1)
		default:
			label = int32(k + 1)
		}
		labels = append(labels, label)
		pairs = append(pairs, fmt.Sprintf("%q as %d", class, label))
	}
	if whole == nil && labels != nil {
		note = "LIBLINEAR's labels are whole numbers, so the classes are written as such: " + strings.Join(pairs, ", ")
	}
	return labels, note
}
