package dropin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"runtime"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/atomicfile"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/liblinear"
	"github.com/ringopt/ringopt/spmd"
	"github.com/ringopt/ringopt/spmd/internal/load"
)

// A training is one rank's state in Train.
type training struct {
	Options
	ctx  context.Context
	comm *collective.Comm

	table  *load.Table
	shard  *load.Shard
	places []int64
	// model has its header from the start, and its weights at the end.
	model liblinear.Model
	// targets and weights are those of the problem that is being solved.
	targets, weights []float64
	folds            []int32
	warned           bool
}

// Train fits a model and writes it, and returns no trial. With Folds or Search it
// cross-validates instead, and returns the only or the best trial. Every rank calls
// it, from inside spmd.Run.
func Train(ctx context.Context, comm *collective.Comm, options Options) (*Trial, error) {
	if err := options.Check(); err != nil {
		return nil, err
	}
	defer comm.SetPurpose(comm.SetPurpose(collective.Setup))
	options.Threads = cmp.Or(options.Threads, spmd.Cores(ctx))
	t := &training{Options: options, ctx: ctx, comm: comm, model: liblinear.Model{Solver: options.solver(), Bias: options.Bias}}
	for _, step := range []func() error{t.agree, t.load, t.findClasses} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	if t.Search {
		return t.search()
	}
	if t.C = cmp.Or(t.C, 1); t.P < 0 {
		t.P = defaultP
	}
	if t.Folds > 0 {
		trial, _, err := t.crossValidate(t.C, t.P, nil)
		return trial, err
	}
	return nil, t.fitAndSave()
}

// agree fails unless all ranks will compute the same thing, to the bit.
func (t *training) agree() error {
	all, err := load.Share(t.ctx, t.comm, fmt.Sprintf("%s -s %d -c %v -p %v -e %v -B %v -R %v -w %v -v %d -C %v, with %s kernels on %s",
		t.Data, t.Solver, t.C, t.P, t.Epsilon, t.Bias, t.FreeBias, t.Weights, t.Folds, t.Search, kernel.Name(), runtime.GOARCH))
	for rank, theirs := range all {
		if theirs != all[0] {
			return fmt.Errorf("rank %d has %s, but rank 0 has %s; give all ranks the same", rank, theirs, all[0])
		}
	}
	return err
}

func (t *training) saves() bool { return t.comm.Rank() == 0 && t.Folds == 0 && !t.Search }

func (t *training) load() error {
	const seed = 1
	plan, err := load.NewPlan(t.ctx, t.comm, []string{t.Data}, seed)
	if err == nil && t.saves() {
		err = checkOutput(t.Output, plan.Files())
	}
	if err == nil {
		err = plan.Open(t.ctx, t.comm, readOptions(t.Threads))
	}
	if err == nil {
		err = checkInput(plan.Input)
	}
	if err != nil {
		return err
	}
	if t.table, err = plan.ReadAmended(t.ctx, t.comm, t.Threads, t.newAmender); err != nil {
		return withLine(err, plan.Files())
	} else if t.table.Rows == 0 {
		return noRows(t.Data)
	}
	if t.shard, t.places, err = t.table.EncodePlaced(t.ctx, t.comm); err != nil {
		return err
	}
	if len(t.shard.Indices) == 0 && !t.FreeBias {
		return fmt.Errorf("%s: no row has a feature; write each as a label and then index:value pairs", t.Data)
	}
	t.targets = make([]float64, len(t.places))
	return nil
}

// findClasses lists the labels in the order in which the input first has them.
func (t *training) findClasses() error {
	if t.Regresses() {
		if len(t.Weights) > 0 {
			t.warn("-w weighs classes, and -s %d has none, so it changes nothing", t.Solver)
		}
		return nil
	}
	firsts := map[int32]int64{}
	sight := func(label int32, place int64) {
		if first, seen := firsts[label]; !seen || place < first {
			firsts[label] = place
		}
	}
	for i, label := range t.shard.Labels {
		sight(int32(label), t.places[i])
	}
	all, err := load.Share(t.ctx, t.comm, maps.Clone(firsts))
	if err != nil {
		return err
	}
	for _, theirs := range all {
		for label, place := range theirs {
			sight(label, place)
		}
	}
	labels := slices.SortedFunc(maps.Keys(firsts), func(a, b int32) int { return cmp.Compare(firsts[a], firsts[b]) })
	if slices.Equal(labels, []int32{-1, 1}) {
		slices.Reverse(labels)
	}
	if t.model.Labels = labels; len(labels) == 1 {
		return fmt.Errorf("%s: every row has the label %d, so there is one class only; check that the data is complete", t.Data, labels[0])
	} else if len(labels) > 100 && int64(len(labels)) > t.table.Rows/10 {
		t.warn("there are %d classes in %d rows, and each gets a fit of its own; if the labels are amounts, give -s 11", len(labels), t.table.Rows)
	}
	for _, label := range slices.Sorted(maps.Keys(t.Weights)) {
		if _, seen := firsts[label]; !seen {
			t.warn("-w%d changes nothing, because no row has the label %d", label, label)
		}
	}
	if len(labels) == 2 && t.weight(0)+t.weight(1) == 0 {
		return errors.New("-w gives both classes the weight 0, which leaves nothing to fit; give one a weight above 0")
	}
	return nil
}

// weight returns what multiplies C for a class.
func (t *training) weight(class int) float64 {
	if weight, given := t.Weights[t.model.Labels[class]]; given {
		return weight
	}
	return 1
}

func (t *training) fitAndSave() error {
	m, indices := &t.model, t.shard.Indices
	if t.saves() {
		var highest uint64
		if len(indices) > 0 {
			highest = indices[len(indices)-1]
		}
		if err := m.Allocate(highest, len(indices)); err != nil {
			return fmt.Errorf("%s: %w", t.Data, err)
		}
	}
	for column := range m.Columns() {
		f, err := t.fit(problem{column: column, fold: noFold, c: t.C, p: t.P, tolerance: t.tolerance()})
		if err != nil {
			return err
		}
		if t.OnFit != nil {
			t.OnFit(f.iterations, f.objective, f.gap)
		}
		if t.saves() {
			t.store(f.w, column)
		}
	}
	if !t.saves() {
		return nil
	}
	return atomicfile.Write(t.Output, m.Encode)
}

// store makes a solver's weights a column of the model. Adding 0 turns -0 into 0.
func (t *training) store(w []float64, column int) {
	m := &t.model
	for k, index := range t.shard.Indices {
		row := int(index)
		if index == biasIndex {
			row = m.Features + 1
		}
		m.Row(row)[column] = w[t.shard.Columns[k]] + 0
	}
	if t.FreeBias {
		m.Row(m.Features + 1)[column] = w[len(w)-1] + 0
	}
}
