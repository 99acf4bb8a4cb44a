package liblinear

import (
	"fmt"
	"math"
	"strconv"
)

// MaxIndex is the highest index of a feature, since LIBLINEAR keeps it, and the
// bias after it, in a C int.
const MaxIndex = math.MaxInt32 - 1

// A Model is what a model file holds.
type Model struct {
	Solver Solver
	// Labels are the classes, if the solver has any. Of two, a score above 0 means
	// the first.
	Labels []int32
	// Features is the highest index, from 1.
	Features int
	// Bias, unless it is negative, is the value of one more feature in every row.
	Bias float64
	// Rho is the threshold of a one-class model.
	Rho float64
	// W has Columns weights for each feature in turn, and then for the bias.
	W []float64
}

// Columns returns the number of scores that a row gets.
func (m *Model) Columns() int {
	if !m.Solver.labelled() || len(m.Labels) == 2 && m.Solver.Number != CrammerSinger {
		return 1
	}
	return len(m.Labels)
}

func (m *Model) rows() int {
	if m.Bias >= 0 {
		return m.Features + 1
	}
	return m.Features
}

// Row returns the weights of a feature, from 1. The bias is the one after the last.
func (m *Model) Row(index int) []float64 {
	columns := m.Columns()
	return m.W[(index-1)*columns:][:columns]
}

// Allocate sets Features, and makes W all zeros. A file lists the zeros too, so it
// refuses a huge model in which only a few of the features, used, occur at all.
func (m *Model) Allocate(highest uint64, used int) error {
	const alwaysFine, mostWaste = 1 << 28, 100
	if highest > MaxIndex {
		return fmt.Errorf("the index %d is above LIBLINEAR's limit of %d; renumber the features from 1", highest, MaxIndex)
	}
	m.Features = int(highest)
	count := m.rows() * m.Columns()
	if count > alwaysFine && m.Features > mostWaste*used || count > math.MaxInt32 {
		return fmt.Errorf("a LIBLINEAR model lists every index up to the highest, %d, which makes %d weights for the %d features in use; renumber the features from 1, or use ringopt's own model",
			highest, count, used)
	}
	m.W = make([]float64, count)
	return nil
}

// Score sets scores, which has Columns entries, for a row whose indices rise from
// 1. It has LIBLINEAR's bits: the products are added in order, and none is fused.
func (m *Model) Score(scores []float64, indices []uint64, values []float64) {
	w, columns, features := m.W, len(scores), uint64(m.Features)
	for column := range scores {
		sum := 0.0
		for k, index := range indices {
			if index <= features {
				sum += float64(w[int(index-1)*columns+column] * values[k])
			}
		}
		if m.Bias >= 0 {
			sum += float64(w[m.Features*columns+column] * m.Bias)
		}
		scores[column] = sum
	}
}

// Predict returns the label or the amount that a row's scores stand for.
func (m *Model) Predict(scores []float64) float64 {
	best := 0
	switch {
	case m.Solver.Regresses():
		return scores[0]
	case m.Solver.Number == OneClass && scores[0]-m.Rho > 0:
		return 1
	case m.Solver.Number == OneClass:
		return -1
	case len(m.Labels) == 2:
		if !(scores[0] > 0) {
			best = 1
		}
	default:
		for k, score := range scores {
			if score > scores[best] {
				best = k
			}
		}
	}
	return float64(m.Labels[best])
}

// Probabilities sets out, which has an entry for each label, from the scores of a
// logistic model. Each class has its own sigmoid, and they are scaled to sum to 1.
func (m *Model) Probabilities(out, scores []float64) {
	sum := 0.0
	for k, score := range scores {
		out[k] = 1 / (1 + math.Exp(-score))
		sum += out[k]
	}
	if len(out) == 2 {
		out[1] = 1 - out[0]
		return
	}
	if sum == 0 { // so far down, a sigmoid is an exponential
		highest := math.Inf(-1)
		for _, score := range scores {
			highest = max(highest, score)
		}
		for k, score := range scores {
			out[k] = math.Exp(score - highest)
			sum += out[k]
		}
	}
	for k := range out {
		out[k] /= sum
	}
}

// The digits of C's %g, and of the %.17g that keeps every bit.
const (
	Short = 6
	Exact = 17
)

// AppendNumber writes x as C's printf does with %g and that many digits.
func AppendNumber(text []byte, x float64, digits int) []byte {
	switch {
	case math.IsNaN(x):
		return append(text, "-nan"...) // what 0/0 gives there
	case math.IsInf(x, 1):
		return append(text, "inf"...)
	case math.IsInf(x, -1):
		return append(text, "-inf"...)
	case x == math.Trunc(x) && math.Abs(x) < 1e6 && (x != 0 || !math.Signbit(x)):
		return strconv.AppendInt(text, int64(x), 10)
	}
	return strconv.AppendFloat(text, x, 'g', digits, 64)
}
