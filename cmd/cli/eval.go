package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ringopt/ringopt/internal/atomicfile"
	"github.com/ringopt/ringopt/internal/report"
	"github.com/ringopt/ringopt/internal/storage"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/spmd/job"
)

const evalHelp = `Score a model on labelled rows.

A model of classes gets its accuracy, log loss, AUC and average precision (AUPRC), each class's
precision and recall, and the confusion matrix. A model of numbers gets its RMSE, MAE and R2, and
its mean deviance if its loss has one. Then comes the calibration: what happened beside what the
model expected, in tenths of the rows by their prediction. With --weight, a row of weight 3 counts
as three rows.`

// evalFlags holds the values of eval's flags.
type evalFlags struct {
	options                job.EvaluateOptions
	modelPath, output      string
	asJSON, details, quiet bool
}

func evalCommand() *cobra.Command {
	var e evalFlags
	cmd := &cobra.Command{
		Use:   "eval -m MODEL [flags] DATA...",
		Short: "Score a model on labelled rows",
		Long:  evalHelp + "\n\n" + dataHelp,
		Example: "  ringopt eval -m churn.model test.csv\n" +
			"  ringopt eval -m churn.model test.csv --threshold 0.2 --by region,age -o report.html",
		Args: needsArgument("the data to score the model on"),
		RunE: action(e.run),
	}
	reading := &e.options.Reading
	flags := []flag{
		{name: "output", short: "o", value: "FILE", into: &e.output, help: "also write a page of plots, with each term's effect, as HTML"},
		{name: "json", into: &e.asJSON, help: "print the scores as one JSON object"},
		{name: "details", into: &e.details, help: "with --json, add the classes' figures, the confusion matrix and the calibration"},
		thresholdFlag(&e.options.Threshold),
		{name: "by", value: "COLUMNS", into: &e.options.By,
			help: "compare actual with expected for these columns' values; COLUMN=N makes N groups, and =all one for each value"},
		{name: "weight", value: "COLUMN", into: &reading.Columns.Weight, help: "also score the rows by the weights in this column"},
		labelMapFlag(&reading.LabelMap),
		missingFlag(&reading.Columns.Missing),
		quietFlag(&e.quiet),
	}
	declare(cmd,
		modelFlags(&e.modelPath),
		flagGroup{titleGeneral, flags, e.check},
		threadFlags(&reading.Threads),
		syntaxFlags(&reading.Syntax),
	)
	return cmd
}

func (e *evalFlags) check(*pflag.FlagSet) error {
	if e.output == "-" {
		return errors.New("standard output is for the scores; name a file for the page")
	}
	return nil
}

func (e *evalFlags) run(cmd *cobra.Command, data []string) error {
	file, err := model.Open(e.modelPath)
	if err != nil {
		return err
	}
	defer file.Close()
	e.options.Data, e.options.Plots = data, e.output != ""
	if e.output != "" {
		if err := e.checkOutput(data); err != nil {
			return err
		}
	}
	evaluation, err := job.EvaluateInDetail(cmd.Context(), file, e.options)
	if err != nil {
		return blameOption(err)
	}
	if !e.quiet {
		printNotes(evaluation.Notes...)
	}
	page := report.Evaluation{
		Evaluation: evaluation,
		Model:      file.Head(),
		ModelPath:  storage.Conceal(e.modelPath),
		Sources:    storage.ConcealAll(data),
		Command:    commandLine(),
	}
	main := evaluation.Metrics
	if main.Weighted != nil {
		main = main.Weighted
	}
	for _, f := range figures(main) {
		page.Scores = append(page.Scores, [2]string{f.name, f.value})
	}
	if e.output != "" {
		if err := atomicfile.Write(e.output, page.Write); err != nil {
			return err
		}
	}
	wantsTables := e.details || len(e.options.By) > 0 || evaluation.Threshold != nil || e.output != ""
	switch {
	case e.asJSON && wantsTables:
		return printJSON(evaluation)
	case e.asJSON:
		return printJSON(evaluation.Metrics) // which programs may read as a flat object of numbers
	}
	text := metricsTable(evaluation.Metrics) + page.Text()
	if e.output != "" {
		text += fmt.Sprintf("\n%-9s %s\n", "report", e.output)
	}
	return printResult(text)
}

// checkOutput fails, before any row is read, if the page cannot be written or would replace an input.
func (e *evalFlags) checkOutput(data []string) error {
	if err := protectModel(e.modelPath, e.output); err != nil {
		return err
	}
	if _, err := findInputs(data, e.output); err != nil {
		return err
	}
	return atomicfile.Check(e.output)
}

// metricsTable has a line for each figure. With weights, those come first and the others beside them.
func metricsTable(m *job.Metrics) string {
	plain := append([]figure{{"rows", fmt.Sprint(m.Rows)}}, figures(m)...)
	var text strings.Builder
	if m.Weighted == nil {
		for _, f := range plain {
			fmt.Fprintf(&text, "%-9s %s\n", f.name, f.value)
		}
		return text.String()
	}
	const line = "%-9s %-12s %s\n"
	weighted := append([]figure{{"rows", fmt.Sprintf("%.10g", m.Weighted.Weight)}}, figures(m.Weighted)...)
	fmt.Fprintf(&text, line, "", "weighted", "unweighted")
	for k, f := range plain {
		fmt.Fprintf(&text, line, f.name, weighted[k].value, f.value)
	}
	return text.String()
}
