package frame

import (
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
)

// linear is for sparse rows when all columns share a rule with no threshold. No
// coordinate then needs to catch up: at any time
//
//	v = scale*base - drift*pull,
//
// and the steps that miss a coordinate change only the two scalars.
type linear struct {
	*sparseRows
	pairs        [][2]float64 // base and pull
	rule         rule
	scale, drift float64
}

func newLinear(rows *sparseRows) *linear {
	return &linear{sparseRows: rows, pairs: pages.Make[[2]float64](rows.columns)}
}

func (l *linear) configure(rules *rules, _ int) { l.rule = rules.distinct[0] }

func (l *linear) begin(v, pull []float64, _ bool) {
	for j := range l.pairs {
		l.pairs[j] = [2]float64{v[j], pull[j]}
	}
	l.scale, l.drift = 1, 0
}

func (l *linear) prefetch(next Next) { kernel.PrefetchAt(l.pairs, l.fetch(next)) }

func (l *linear) margin(i int, _ uint32) float64 {
	base, pull := kernel.PairDot(l.pairs, l.rows[i].indices, l.rows[i].values)
	return l.scale*base - l.drift*pull
}

func (l *linear) move(i int, a, learn float64, _ uint32) {
	if l.scale < 1e-30 {
		for j, pair := range l.pairs {
			l.pairs[j][0] = l.scale*pair[0] - l.drift*pair[1]
		}
		l.scale, l.drift = 1, 0
	}
	step, decay := l.rule.step, l.rule.decay
	l.scale, l.drift = l.scale*decay, (l.drift+step)*decay
	kernel.PairAxpy(l.pairs, l.rows[i].indices, l.rows[i].values, (l.drift*learn-step*decay*a)/l.scale, learn)
}

func (l *linear) end(dst []float64, _ uint32) {
	for j, pair := range l.pairs {
		dst[j] = l.scale*pair[0] - l.drift*pair[1]
	}
}
