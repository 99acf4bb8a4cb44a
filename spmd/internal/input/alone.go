package input

import (
	"cmp"
	"context"
	"strings"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/internal/storage"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/internal/load"
)

// OpenAlone opens data as the only rank of a job, and calls use with the open plan.
// It lets a single process see the data exactly as training would.
func OpenAlone(ctx context.Context, data []string, options dataset.Options,
	use func(context.Context, *collective.Comm, *load.Plan) error) error {
	if err := cmp.Or(options.Syntax.Check(), options.Columns.Check()); err != nil {
		return err
	}
	open := func(ctx context.Context, comm *collective.Comm) error {
		plan, err := load.NewPlan(ctx, comm, data, 0)
		if err != nil {
			return err
		}
		if err := plan.Open(ctx, comm, options); err != nil {
			return err
		}
		if plan.Input.First() == nil {
			return NoRows(strings.Join(storage.ConcealAll(data), ", "), 0)
		}
		return use(ctx, comm, plan)
	}
	// The error goes around memory.Run, so that the caller gets it unchanged.
	var err error
	runErr := memory.Run(ctx, 1, func(ctx context.Context, comm *collective.Comm) error {
		err = open(ctx, comm)
		return nil
	})
	return cmp.Or(err, runErr)
}
