package cli

import (
	"encoding/json"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/job"
)

func evalCommand() *cobra.Command {
	var flags scoreFlags
	var labelMap []string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "eval -m MODEL [flags] DATA...",
		Short: "Score a model on labelled rows",
		Long: "Score a model on labelled rows: accuracy, log loss, AUC and average precision\n" +
			"(AUPRC) for classes; RMSE, MAE and R2 for numbers, and the deviance for counts.\n\n" + dataHelp,
		Args: needs("the data to score the model on"),
	}
	flags.add(cmd.Flags())
	cmd.Flags().StringSliceVar(&labelMap, "label-map", nil, "replace a label: `FROM=TO`, repeatable")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	addSyntax(cmd.Flags(), &flags.syntax)
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		renames, err := pairs("label-map", labelMap)
		if err != nil {
			return err
		}
		m, err := flags.model(cmd.Flags())
		if err != nil {
			return err
		}
		metrics, notes, err := job.Evaluate(cmd.Context(), m, args, dataset.Options{LabelMap: renames, Threads: flags.threads, Syntax: flags.syntax})
		if err != nil {
			return err
		}
		if flags.note(notes); asJSON {
			return json.NewEncoder(os.Stdout).Encode(metrics)
		}
		text := fmt.Sprintf("%-9s %d\n", "rows", metrics.Rows)
		for _, figure := range figures(metrics) {
			text += fmt.Sprintf("%-9s %s\n", figure[0], figure[1])
		}
		_, err = fmt.Print(text)
		return err
	})
	return cmd
}
