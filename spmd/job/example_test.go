package job_test

import (
	"context"
	"fmt"
	"log"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/spmd"
	"github.com/ringopt/ringopt/spmd/job"
)

// Under "ringopt launch -n N", the same program trains on N ranks.
func ExampleTrain() {
	err := spmd.Run(context.Background(), func(ctx context.Context, comm *collective.Comm) error {
		summary, err := job.Train(ctx, comm, job.Options{Data: []string{"example:spam"}})
		if err == nil && comm.Rank() == 0 {
			fmt.Printf("%s at %.5f with %d weights\n", summary.Status, *summary.Objective, len(summary.Model.Weights))
		}
		return err
	})
	if err != nil {
		log.Fatal(err)
	}
	// Output: converged at 0.21165 with 57 weights
}
