package settings

import (
	"context"
	"fmt"
	"runtime"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/spmd/internal/load"
)

// A Named is a value with the name that messages give it. Values are compared as fmt prints them.
type Named struct {
	Name  string
	Value any
}

// Agree fails, on every rank, unless all ranks give the same values. It takes one round.
//
// It also compares the kernels and the architecture, because every rank repeats
// the arithmetic on the weights and must get the same bits.
func Agree(ctx context.Context, comm *collective.Comm, values []Named) error {
	_, err := agreeAndShare(ctx, comm, values, false)
	return err
}

// agreeAndShare is Agree, which in the same round gives every rank the extra value of rank 0.
func agreeAndShare[T any](ctx context.Context, comm *collective.Comm, values []Named, extra T) (T, error) {
	type message struct {
		Values []string
		Extra  T
	}
	values = append(slices.Clip(values), Named{"RINGOPT_KERNELS", kernel.Rounding()}, Named{"architecture", runtime.GOARCH})
	mine := message{Extra: extra}
	for _, v := range values {
		mine.Values = append(mine.Values, fmt.Sprint(v.Value))
	}
	all, err := load.Share(ctx, comm, mine)
	if err != nil {
		return extra, err
	}
	for rank, theirs := range all {
		if len(theirs.Values) != len(all[0].Values) {
			return extra, fmt.Errorf("rank %d and rank 0 have different kinds of options; run the same command on all ranks", rank)
		}
	}
	for rank, theirs := range all {
		for i, v := range values {
			got, want := theirs.Values[i], all[0].Values[i]
			if got != want {
				return extra, fmt.Errorf("rank %d has %s %s but rank 0 has %s %s; give all ranks the same", rank, v.Name, got, v.Name, want)
			}
		}
	}
	return all[0].Extra, nil
}
