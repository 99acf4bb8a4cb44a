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
)

// decodeLIBLINEAR reads a LIBLINEAR model as one that predicts the same labels.
func decodeLIBLINEAR(data []byte) (*Model, error) {
	from, err := liblinear.Decode(data)
	if err != nil {
		return nil, err
	}
	m := &Model{
		Loss: from.Solver.Loss, Training: Training{Solver: from.Solver.Name},
		Input: Input{Format: LIBSVM, LowestIndex: 1, HighestIndex: uint64(from.Features)},
	}
	labels, sign := from.Labels, 1.0
	switch {
	case from.Solver.Number == liblinear.OneClass:
		labels = []int32{-1, 1}
	case len(labels) == 1:
		return nil, fmt.Errorf("the LIBLINEAR model has the one class %d only; train it on data with two or more", labels[0])
	case len(labels) == 2 && labels[0] > labels[1]:
		labels = []int32{labels[1], labels[0]}
	case len(labels) == 2:
		sign = -1 // so that the larger label is the positive one
	}
	for _, label := range labels {
		m.Classes = append(m.Classes, strconv.Itoa(int(label)))
	}
	outputs := m.Outputs()
	for index := 1; index <= from.Features; index++ {
		if row := from.Row(index)[:outputs]; slices.ContainsFunc(row, func(w float64) bool { return w != 0 }) {
			m.Features = append(m.Features, strconv.Itoa(index))
			for _, w := range row {
				m.Weights = append(m.Weights, sign*w+0)
			}
		}
	}
	intercepts := make([]float64, outputs)
	for k := range intercepts {
		if intercepts[k] = 0 - from.Rho; from.Bias >= 0 {
			intercepts[k] += float64(sign * from.Bias * from.Row(from.Features + 1)[k])
		}
	}
	// The score 0, as of a row with none of the features, means the second label.
	// Where that is now the positive one, the next intercept up keeps it so.
	if sign < 0 {
		intercepts[0] = math.Nextafter(intercepts[0], math.Inf(1))
	}
	if outputs > 1 && from.Bias >= 0 {
		m.Intercepts = intercepts
	} else if outputs == 1 && (from.Bias >= 0 || intercepts[0] != 0) {
		m.Intercept = &intercepts[0]
	}
	if slices.ContainsFunc(intercepts, func(b float64) bool { return math.IsInf(b, 0) }) {
		return nil, errors.New("the LIBLINEAR model's bias overflows when multiplied by its weight; train it again with -B 1")
	}
	return m, nil
}

// ExportLIBLINEAR writes the model in LIBLINEAR's format, under the type of solver
// that predicts in the same way. It returns notes on what the format cannot hold.
func (m *Model) ExportLIBLINEAR(w io.Writer) (notes []string, err error) {
	l, err := m.layOut()
	if err != nil {
		return nil, err
	}
	to := &liblinear.Model{Bias: -1}
	switch to.Solver, err = m.liblinearSolver(); {
	case err != nil:
		return nil, err
	case l.offset != "":
		return nil, fmt.Errorf("the model adds the offset in column %q, which LIBLINEAR has no place for; export to ONNX, or train without --offset", l.offset)
	case len(l.indices) > 0 && l.indices[0] == 0:
		return nil, errors.New("the model has a weight for index 0, and LIBLINEAR counts from 1; add 1 to every index of the data and train again, or export to ONNX")
	case to.Solver.Number == liblinear.CrammerSinger && m.Loss == "multinomial":
		notes = append(notes, "LIBLINEAR has no softmax, so the model is written as MCSVM_CS, which predicts the same labels and gives no probabilities")
	}
	if m.Encoding != nil {
		notes = append(notes, "the model is of a table; ringopt convert -m MODEL DATA -o FILE.svm writes rows with its features' numbers")
	}
	labels, note := m.wholeLabels()
	if to.Labels = labels; note != "" {
		notes = append(notes, note)
	}
	if len(labels) == 2 {
		slices.Reverse(labels)
	}
	if m.Intercept != nil || len(m.Intercepts) > 0 {
		to.Bias = 1
	}
	if err := to.Allocate(l.highest, len(l.indices)); err != nil {
		return nil, err
	}
	for k, index := range l.indices {
		copy(to.Row(int(index)), m.Weights[k*m.Outputs():])
	}
	if to.Bias > 0 {
		copy(to.Row(to.Features+1), l.intercepts)
	}
	return notes, to.Encode(w)
}

func (m *Model) liblinearSolver() (liblinear.Solver, error) {
	loss := m.Loss
	switch {
	case loss == "multinomial" && m.Outputs() > 1:
		s, _ := liblinear.Numbered(liblinear.CrammerSinger)
		return s, nil
	case loss == "multinomial":
		loss = liblinear.Logistic
	case loss == "squared" || loss == "huber":
		loss = liblinear.SquaredTube
	}
	// Of those with the loss: the one that it was read as, else one with its penalty.
	merit := func(s liblinear.Solver) int {
		switch {
		case s.Loss != loss || s.Regresses() != (len(m.Classes) == 0) || s.Number == liblinear.OneClass || s.Number == liblinear.CrammerSinger && m.Outputs() == 1:
			return 0
		case s.Name == m.Training.Solver:
			return 3
		case s.Primal && s.L1 == (m.Training.L1 > 0):
			return 2
		}
		return 1
	}
	best := slices.MaxFunc(liblinear.Solvers, func(a, b liblinear.Solver) int { return merit(a) - merit(b) })
	if merit(best) == 0 {
		return best, fmt.Errorf("no LIBLINEAR model predicts as one with the %s loss does; export to ONNX", m.Loss)
	}
	return best, nil
}

// wholeLabels returns the classes as numbers of 32 bits. If they are not that, it
// numbers them as convert does, and says so.
func (m *Model) wholeLabels() (labels []int32, note string) {
	whole := m.wholeClasses(math.MaxInt32)
	var pairs []string
	for k, class := range m.Classes {
		label := int64(k + 1)
		if whole != nil {
			label = whole[k]
		} else if len(m.Classes) == 2 {
			label = int64(2*k - 1)
		}
		labels, pairs = append(labels, int32(label)), append(pairs, fmt.Sprintf("%q as %d", class, label))
	}
	if whole == nil && labels != nil {
		note = "LIBLINEAR's labels are whole numbers, so the classes are written as such: " + strings.Join(pairs, ", ")
	}
	return labels, note
}
