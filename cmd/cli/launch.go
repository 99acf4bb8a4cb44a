package cli

import (
	"github.com/spf13/cobra"

	"github.com/ringopt/ringopt/launch"
	"github.com/ringopt/ringopt/spmd"
)

func launchCommand() *cobra.Command {
	var ranks rankFlags
	var label bool
	cmd := &cobra.Command{
		Use:   "launch -n N [flags] -- COMMAND...",
		Short: "Start N ranks of any SPMD program on this machine",
		Long: `Start N ranks of any SPMD program on this machine.

Each gets RINGOPT_RANK, RINGOPT_SIZE and what spmd.Run needs to find the others.
Rank 0 gets the standard input. The first rank to fail ends them all, and its exit
code is the launcher's.`,
		Example: "  ringopt launch -n 4 -- ./power",
		Args:    needs("the command to start, after --"),
	}
	cmd.Flags().SetInterspersed(false)
	cmd.Flags().SortFlags = false
	ranks.addLaunch(cmd.Flags(), 1)
	cmd.Flags().BoolVar(&label, "label", true, "start each line of output with [rank]")
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		var c spmd.Config
		if err := ranks.override(cmd.Flags(), &c); err != nil {
			return usage(err)
		}
		failure, err := supervise(cmd.Context(), launch.Job{
			Ranks: ranks.ranks, Command: args, Label: label,
			Transport: c.Transport, JoinTimeout: c.JoinTimeout, PeerTimeout: c.PeerTimeout,
		})
		if failure != nil {
			return &exit{failure.ExitCode, failure}
		}
		return err
	})
	return cmd
}
