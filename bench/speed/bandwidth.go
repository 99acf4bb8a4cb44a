package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"time"

	"github.com/ringopt/ringopt/bench/internal/harness"
	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/objective"
	"github.com/ringopt/ringopt/spmd"
)

// printBandwidth times margins, losses and gradient over float64 rows that are far
// larger than any cache, beside a sum of the same memory.
func printBandwidth() error {
	printHead("A gradient pass over dense rows", "Threads", "GB/s", "A plain sum's GB/s", "Share")
	values := pages.Make[float64](int(100e6 * *share))
	random := rand.New(rand.NewPCG(1, 1))
	for k := range values {
		values[k] = random.Float64() - 0.5
	}
	return spmd.Run(context.Background(), func(ctx context.Context, comm *collective.Comm) error {
		for _, columns := range []int{28, 1000} {
			rows := len(values) / columns
			x, err := matrix.Dense(rows, columns, values[:rows*columns])
			if err != nil {
				return err
			}
			for _, threads := range slices.Compact([]int{1, runtime.NumCPU()}) {
				labels := slices.Repeat([]float64{1}, rows)
				o, err := objective.New(ctx, comm, objective.Problem{X: x, Labels: labels, Loss: loss.Logistic()}, threads)
				if err != nil {
					return err
				}
				point := o.NewPoint()
				copy(point.W[:columns], values)
				var pass, read []float64
				for range 9 {
					pass = append(pass, rate(len(values), func() { o.Evaluate(point) }))
					read = append(read, rate(len(values), func() {
						parallel.Do(threads, func(thread int) {
							lo, hi := parallel.Share(len(values), thread, threads)
							kernel.Sum(values[lo:hi])
						})
					}))
				}
				ours, plain := harness.Median(pass), harness.Median(read)
				printRow(fmt.Sprint(columns, " columns"), fmt.Sprint(threads),
					fmt.Sprintf("%.1f", ours/1e9), fmt.Sprintf("%.1f", plain/1e9), fmt.Sprintf("%.0f%%", 100*ours/plain))
			}
		}
		return nil
	})
}

// rate returns the bytes per second at which read goes through so many float64s.
func rate(numbers int, read func()) float64 {
	start := time.Now()
	read()
	return 8 * float64(numbers) / time.Since(start).Seconds()
}
