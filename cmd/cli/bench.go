package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/commbench"
	"github.com/ringopt/ringopt/spmd"
)

func benchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure communication",
		Args:  cobra.NoArgs,
		RunE:  func(*cobra.Command, []string) error { return errors.New("name what to measure: allreduce") },
	}
	cmd.AddCommand(allreduceCommand())
	return cmd
}

func allreduceCommand() *cobra.Command {
	var (
		ranks    rankFlags
		sizes    []int
		name     string
		duration time.Duration
		asJSON   bool
	)
	cmd := &cobra.Command{
		Use:   "allreduce [flags]",
		Short: "Time an in-place float64 sum",
		Long: "Time an in-place float64 sum over all ranks. A sample is the slowest rank's mean\n" +
			"over a run of calls; the figure is the median sample. Every size's sum is checked.",
		Example: "  ringopt bench allreduce -n 4 --transport tcp --bytes 8,8192",
		Args:    cobra.NoArgs,
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.IntSliceVar(&sizes, "bytes", []int{8, 8 << 10, 1 << 20, 32 << 20}, "the vectors' `SIZES`, multiples of 8")
	f.StringVar(&name, "algorithm", "auto", "`NAME`: auto, ring, log-depth or star")
	f.DurationVar(&duration, "time", 300*time.Millisecond, "how long to measure each size")
	f.BoolVar(&asJSON, "json", false, "print a JSON object for each size")
	ranks.addLaunch(f, 2)
	ranks.addJoin(f)
	cmd.RunE = action(func(cmd *cobra.Command, _ []string) error {
		algorithm := collective.Auto
		for ; algorithm.String() != name; algorithm++ {
			if algorithm == collective.Star {
				return usage(fmt.Errorf("there is no algorithm %q; use auto, ring, log-depth or star", name))
			}
		}
		if duration < 0 {
			return usage(errors.New("--time is negative; give a duration such as 300ms"))
		}
		for _, size := range sizes {
			if size < 0 || size%8 != 0 || size > commbench.MaxBytes {
				return usage(fmt.Errorf("--bytes %d is no vector of float64; give a multiple of 8, up to %d", size, commbench.MaxBytes))
			}
		}
		return ranks.run(cmd, func(spmd.Config) {}, func(ctx context.Context, comm *collective.Comm) error {
			comm.SetAlgorithm(algorithm)
			for i, size := range sizes {
				timing, err := commbench.Allreduce(ctx, comm, size, duration)
				if err == nil && comm.Rank() == 0 {
					err = printTiming(timing, i == 0, asJSON)
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
	})
	return cmd
}

func printTiming(t commbench.Timing, first, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(os.Stdout).Encode(t)
	}
	if first {
		fmt.Printf("%12s %6s  %-9s  %-9s %13s %8s\n", "bytes", "ranks", "transport", "algorithm", "microseconds", "GB/s")
	}
	_, err := fmt.Printf("%12d %6d  %-9s  %-9s %13.2f %8.2f\n", t.Bytes, t.Ranks, t.Transport, t.Algorithm, t.Microseconds, float64(t.Bytes)/t.Microseconds/1000)
	return err
}
