package load

import (
	"context"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/io/dataset"
)

// This file lets a cross-validation choose the folds by a column. The keys, the strata and the
// folds of a rank's rows all come in the order of the input.

// Lot is a random function of a seed and a key.
func Lot(seed, key uint64) uint64 { return hash(seed, key, 3) }

// EachKey calls visit with the key of each of this rank's rows that Split(held) will leave. It must
// come before [Table.Fit]. If visit refuses a key, all ranks return the refusal that comes first in the input.
func (t *Table) EachKey(ctx context.Context, comm *collective.Comm, held int64, visit func(dataset.Key) error) error {
	all, err := Share(ctx, comm, t.visitKeys(held, visit))
	faults := slices.Concat(all...)
	if err != nil || len(faults) == 0 {
		return err
	}
	return t.faultError(slices.MinFunc(faults, func(a, b fault) int { return a.At.compare(b.At) }))
}

// visitKeys returns this rank's first fault, as a list of one or none.
func (t *Table) visitKeys(held int64, visit func(dataset.Key) error) []fault {
	var restorer frameRestorer
	for _, b := range t.blocks {
		pages.Pace()
		for i, key := range t.plan.Input.Keys(restorer.restore(t.plan.Input, b)) {
			if held > 0 && t.isHeldOut(b, i, held) {
				continue
			}
			if err := visit(key); err != nil {
				return []fault{{At: b.address, Line: key.Line, Cause: err.Error()}}
			}
		}
	}
	return nil
}

// Strata returns the stratum of each of this rank's rows.
func (t *Table) Strata(stratum func(dataset.Label) int) []uint16 {
	strata := pages.Make[uint16](countRows(t.blocks))[:0]
	for _, b := range t.blocks {
		pages.Pace()
		for i := range b.rows() {
			strata = append(strata, uint16(stratum(b.label(i))))
		}
	}
	return strata
}

// SetFolds gives each of this rank's rows a fold, which Encode passes on.
func (t *Table) SetFolds(folds []uint16) {
	for _, b := range t.blocks {
		b.folds, folds = folds[:b.rows()], folds[b.rows():]
	}
	t.hasFolds = true
}
