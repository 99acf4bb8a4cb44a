package task

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/settings"
)

// Totals are sums over the training rows of all ranks. The lists have an entry for each [Task.Group].
type Totals struct {
	Rows, Weights []float64
}

// Count adds up the rows of all ranks, in one round. It fails if a class has no row.
func (t *Task) Count(ctx context.Context, comm *collective.Comm, shard *load.Shard) (Totals, error) {
	n := t.Groups()
	sums := make([]float64, 2*n)
	rows, weights := sums[:n], sums[n:]
	uncounted := shard.Labels
	if n == 1 && shard.Weights == nil {
		rows[0], weights[0] = float64(len(uncounted)), float64(len(uncounted))
		uncounted = nil
	}
	if n == 2 && shard.Weights == nil {
		for _, piece := range pages.Pieces(uncounted) {
			rows[1] += float64(kernel.Count(piece, 1))
		}
		rows[0] = float64(len(uncounted)) - rows[1]
		copy(weights, rows)
		uncounted = nil
	}
	for i, target := range pages.All(uncounted) {
		weight := 1.0
		if shard.Weights != nil {
			weight = shard.Weights[i]
		}
		group := t.Group(target)
		rows[group]++
		weights[group] += weight
	}
	if err := collective.Allreduce(ctx, comm, sums, collective.Sum); err != nil {
		return Totals{}, err
	}

	// Every class is in the data, so only the holdout can have taken one away.
	remedy := fmt.Sprintf("lower %v, or change %v", option.Field("Options.Holdout"), option.Field("Options.Seed"))
	absent := slices.Index(rows, 0)
	switch {
	case absent >= 0 && n == 2:
		return Totals{}, fmt.Errorf("the rows left for training have one class only; %s", remedy)
	case absent >= 0:
		return Totals{}, fmt.Errorf("no row of class %q is left for training; %s", t.Classes[absent], remedy)
	}
	return Totals{Rows: rows, Weights: weights}, nil
}

// LoneClassNotes points out a class that has a single row, if there are more than two classes.
func (t *Task) LoneClassNotes(totals Totals) []string {
	lone := slices.Index(totals.Rows, 1)
	if lone < 0 || len(t.Classes) <= 2 {
		return nil
	}
	return []string{fmt.Sprintf("the class %q has one row only; if that is a mistake, correct it with %s",
		t.Classes[lone], settings.LabelMapUsage())}
}

// CheckWeights refuses a group whose total weight is 0. origin says where the rows' weights
// came from, and what to check.
func (t *Task) CheckWeights(groupWeights []float64, origin string) error {
	weightless := slices.Index(groupWeights, 0)
	switch {
	case Sum(groupWeights) == 0:
		return fmt.Errorf("every row has the weight 0 in %s", origin)
	case weightless >= 0 && len(groupWeights) == 2:
		return fmt.Errorf("the rows whose weight is above 0 have one class only, by %s", origin)
	case weightless >= 0:
		return fmt.Errorf("every row of class %q has the weight 0 in %s", t.Classes[weightless], origin)
	}
	return nil
}

// CheckHasClasses refuses class weights in a regression.
func (t *Task) CheckHasClasses(c settings.ClassWeights) error {
	if t.Loss.Classifies || !settings.HasClassWeights(c) {
		return nil
	}
	return fmt.Errorf("the labels are amounts, for the %s loss, and have no classes; leave out %v, or name another %v",
		t.Loss.Name, classWeightsField, lossField)
}

// NamedFactors returns the factor that byLabel gives each class, or 1 where it gives none.
func (t *Task) NamedFactors(byLabel map[string]float64) ([]float64, error) {
	factors := slices.Repeat([]float64{1}, len(t.Classes))
	named := make([]bool, len(t.Classes))
	for _, label := range slices.Sorted(maps.Keys(byLabel)) {
		k := FindClass(t.Classes, label)
		if k < 0 {
			return nil, t.unknownClassError(label, byLabel[label])
		}
		if named[k] {
			return nil, fmt.Errorf("the class %q has two weights; give %v one", label, classWeightsField)
		}
		factors[k] = byLabel[label]
		named[k] = true
	}
	return factors, nil
}

// BalancingFactors returns, for each class, the factor that turns its total weight into the mean one.
func BalancingFactors(classWeights []float64) (factors []float64) {
	mean := Sum(classWeights) / float64(len(classWeights))
	for _, weight := range classWeights {
		factors = append(factors, mean/weight)
	}
	return factors
}

// ClassFactors returns the factor that c gives each class, or nil if c asks for no weighting.
func (t *Task) ClassFactors(c settings.ClassWeights, totals Totals) ([]float64, error) {
	if !settings.HasClassWeights(c) {
		return nil, nil
	}
	factors, err := t.NamedFactors(c.ByLabel)
	if err != nil {
		return nil, err
	}
	if c.Balanced {
		for k, factor := range BalancingFactors(totals.Weights) {
			factors[k] *= factor
		}
	}
	return factors, nil
}

// ApplyClassFactors multiplies the shard's row weights, in place, by the result of [Task.ClassFactors].
// It returns the total weight that the rows of all ranks then have.
func (t *Task) ApplyClassFactors(shard *load.Shard, factors []float64, totals Totals) (weight float64) {
	if factors == nil {
		return Sum(totals.Weights)
	}
	if shard.Weights == nil {
		shard.Weights = slices.Repeat([]float64{1}, len(shard.Labels))
	}
	for i, target := range pages.All(shard.Labels) {
		shard.Weights[i] *= factors[t.Group(target)]
	}
	for k, factor := range factors {
		weight += float64(totals.Weights[k] * factor) // the conversion forbids a fused multiply-add
	}
	return weight
}

// Sum adds numbers from first to last, which gives the same bits on every machine.
func Sum(x []float64) (total float64) {
	for _, v := range x {
		total += v
	}
	return total
}
