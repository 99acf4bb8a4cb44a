package dropin

import (
	"cmp"
	"fmt"
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/liblinear"
)

// A Trial is the cross-validation of one C and P.
type Trial struct {
	C, P float64
	Score
}

// deal puts the rows in folds, which do not depend on the ranks.
func (t *training) deal() error {
	if t.table.Rows < 2 {
		return fmt.Errorf("%s has one row, and cross-validation needs two or more; check that the data is complete", t.Data)
	}
	if t.Folds = cmp.Or(t.Folds, defaultFolds); int64(t.Folds) > t.table.Rows {
		t.warn("there are only %d rows for %d folds, so each row is a fold", t.table.Rows, t.Folds)
		t.Folds = int(t.table.Rows)
	}
	t.folds = make([]int32, len(t.places))
	for i, place := range t.places {
		t.folds[i] = int32(t.table.Fold(place, t.Folds))
	}
	return nil
}

// crossValidate predicts each row by the model of the other folds. starts, if it is
// not nil, has the weights of each fold and column to begin from, and gets the new
// ones; moved is then their largest change, relative to their length.
func (t *training) crossValidate(c, p float64, starts map[[2]int][]float64) (_ *Trial, moved float64, err error) {
	if t.folds == nil {
		if err := t.deal(); err != nil {
			return nil, 0, err
		}
	}
	// Of many classes, a row keeps only the best score so far.
	predictions, best := make([]float64, len(t.places)), make([]float64, len(t.places))
	for fold := range t.Folds {
		for column := range t.model.Columns() {
			key := [2]int{fold, column}
			f, err := t.fit(problem{column: column, fold: fold, c: c, p: p, tolerance: t.foldTolerance(), start: starts[key]})
			if err != nil {
				return nil, 0, err
			}
			if starts != nil {
				moved, starts[key] = max(moved, change(starts[key], f.w)), f.w
			}
			t.predictFold(f.w, fold, column, predictions, best)
		}
	}
	score, err := t.score(predictions)
	return &Trial{c, p, score}, moved, err
}

func (t *training) predictFold(w []float64, fold, column int, predictions, best []float64) {
	var z [1]float64
	for i := range t.folds {
		if int(t.folds[i]) != fold {
			continue
		}
		t.shard.X.Margins(z[:], i, w)
		if z[0] += w[len(w)-1]; t.model.Columns() == 1 {
			predictions[i] = t.model.Predict(z[:])
		} else if column == 0 || z[0] > best[i] {
			predictions[i], best[i] = float64(t.model.Labels[column]), z[0]
		}
	}
}

func (t *training) score(predictions []float64) (Score, error) {
	var mine tally
	for i, prediction := range predictions {
		mine.add(prediction, t.shard.Labels[i])
	}
	err := collective.Allreduce(t.ctx, t.comm, mine[:], collective.Sum)
	return mine.score(t.Regresses()), err
}

func change(before, after []float64) float64 {
	if before == nil {
		return 1
	}
	var distance, length float64
	for j, w := range after {
		distance, length = distance+(w-before[j])*(w-before[j]), length+w*w
	}
	if distance == 0 {
		return 0
	}
	return math.Sqrt(distance / length)
}

// search doubles C, with warm starts, until the weights settle: the method of Chu,
// Ho, Tsai, Lin and Lin (2015). For regression it does so for each of a falling list
// of p, after Hsia and Lin (2020).
func (t *training) search() (best *Trial, err error) {
	const settled, patience, widths = 1e-3, 3, 20
	longest, highest, err := t.extremes()
	if err != nil {
		return nil, err
	}
	limit, step := float64(1<<10), 0
	if t.Regresses() && highest > 0 {
		if limit, step = 1<<20, widths-1; t.P >= 0 {
			step = int(min(t.P/(highest/widths), widths-1))
		}
	}
	for ; step >= 0; step-- {
		p, starts := float64(step)*highest/widths, map[[2]int][]float64{}
		c, err := t.firstC(longest, p)
		if err != nil {
			return nil, err
		}
		for c, still := min(c, limit), 0; c <= limit && still < patience; c *= 2 {
			trial, moved, err := t.crossValidate(c, p, starts)
			if err != nil {
				return nil, err
			}
			// At a small C, the weights may rest until the smaller features begin to count.
			if still++; moved > settled || c < 1 {
				still = 0
			}
			if best == nil || trial.beats(best.Score) {
				best = trial
			}
			if t.OnTrial != nil {
				t.OnTrial(*trial)
			}
		}
	}
	return best, nil
}

// extremes returns the largest squared length of a row, and the largest label's size.
func (t *training) extremes() (longest, highest float64, err error) {
	ones, lengths, both := make([]float64, len(t.shard.Indices)), make([]float64, len(t.places)), make([]float64, 2)
	for j := range ones {
		ones[j] = 1
	}
	t.shard.X.SquaredMargins(lengths, 0, ones)
	for i, length := range lengths {
		if t.FreeBias {
			length++
		}
		both[0], both[1] = max(both[0], length), max(both[1], math.Abs(t.shard.Labels[i]))
	}
	err = collective.Allreduce(t.ctx, t.comm, both, collective.Max)
	return both[0], both[1], err
}

// firstC returns the user's C, or a power of two below which all models underfit alike.
func (t *training) firstC(longest, p float64) (float64, error) {
	if t.C > 0 {
		return t.C, nil
	}
	c := 1 / (float64(t.table.Rows) * longest)
	switch t.model.Solver.Loss {
	case liblinear.SquaredHinge:
		c /= 2
	case liblinear.SquaredTube:
		// Up to this C, the loss is within a tenth of what it is at zero.
		const share = 0.1
		var sums [2]float64
		for _, y := range t.shard.Labels {
			excess := max(math.Abs(y)-p, 0)
			sums[0], sums[1] = sums[0]+excess*excess, sums[1]+math.Abs(y)
		}
		if err := collective.Allreduce(t.ctx, t.comm, sums[:], collective.Sum); err != nil {
			return 0, err
		}
		c = share * share * sums[0] / (8 * sums[1] * sums[1] * longest)
	}
	if math.IsNaN(c) {
		return largest, nil
	}
	_, exponent := math.Frexp(min(max(c, smallest), largest))
	return math.Ldexp(1, exponent-1), nil
}
