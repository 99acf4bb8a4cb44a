package proxnewton

import (
	"cmp"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/gram"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

func (m *matrixModel) pairsShape(order int) tuning.PairsShape {
	o := m.o
	return tuning.PairsShape{Rows: o.Rows, Stored: o.Stored, Dense: o.X.IsDense(), Columns: o.Columns(), Classes: o.Classes, Order: order}
}

// sumDenseClasses is for one block of the multinomial loss.
func (m *matrixModel) sumDenseClasses(rows *curvatures) {
	order := len(m.entries)
	pairs := gram.ClassPairs{Entries: m.entries, Shifts: m.shifts, Sample: m.pairsShape(order).Sample() * rows.classes.sampleFactor()}
	pairs.Roots = rows.Coupling
	pairs.Extra = func(dst []float64, k int) {
		own := rows.Coupling[k][:len(dst)]
		// What the diagonal has beyond the edges is damping.
		clear(dst)
		for other, coupling := range rows.Coupling {
			if other != k {
				kernel.AddFloat64(dst, dst, coupling[:len(dst)])
			}
		}
		for i, others := range dst {
			dst[i] = max(rows.Diagonal[k][i]-own[i]*others, 0)
			share := (own[i] + others) * (own[i] + others)
			if dst[i] < 2*tuning.LeastDamping*share {
				dst[i] *= tuning.LeastClassDampingShare
			}
		}
	}
	pairs.Sum(m.o, m.storage, order)
}

// centreIntercepts takes their mean from a step's intercepts. That changes no loss, so only rounding
// has chosen it. It can be large enough to cost the margins their digits.
func (m *matrixModel) centreIntercepts(step []float64) {
	d := m.o.Columns()
	var mean float64
	for e := d; e < len(step); e += d + 1 {
		mean += step[e] / float64(m.o.Classes)
	}
	for e := d; e < len(step); e += d + 1 {
		step[e] -= mean
	}
}

// classMatrixPays is matrixPays for the multinomial loss. A large matrix takes a round.
func (s *newton) classMatrixPays(entries []int) bool {
	shape, pairs, pass := s.matrix.shape(entries), s.matrix.pairsShape(len(entries)), passWork(s.Objective)
	pays := tuning.MatrixPays(shape.Work(), pass, s.spent, false, s.X.IsDense(), s.run.Kept != nil)
	switch {
	case s.pairsSuit():
		pays = pays || pairs.ReplacesPairs(cmp.Or(s.rows.classes.pairWork, pairs.FirstClassLassoWork()), s.spent/pass)
	case !shape.SumsPairs():
		pays = pays || pairs.ClassMatrixPays(pass, s.spent, s.Comm.Size() > 1 && s.Comm.SlowLinks())
	}
	var size int
	for _, order := range shape.Orders {
		size += order * order
	}
	bytes := tuning.ClassMatrixBytes * int64(size)
	return pays && (bytes <= tuning.ReservedClassBytes || size <= len(s.matrix.storage) || s.HaveSpare(bytes))
}
