package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/words"
	"github.com/ringopt/ringopt/spmd/job"
)

func fitCommand() *cobra.Command {
	flags := defaultTrainFlags()
	var auto job.Auto
	cmd := &cobra.Command{
		Use:   "fit [flags] DATA...",
		Short: "Choose the features and the penalty, then fit a model",
		Long: "Choose the features and the penalty, then fit a model to all rows.\n\n" +
			"fit decides from the data what each column holds and which loss suits the labels. It tries\n" +
			"splines and crosses on rows that its fits did not see, and chooses each term's penalty. It prints\n" +
			"its choices, an estimate of the model's quality, and the train command that gives the same model.\n" +
			"It takes all of cv's flags and train's, and a flag overrules its choice.\n\n" +
			dataHelp + "\n\n" + columnHelp + "\n\n" + featureHelp,
		Example: "  ringopt fit example:spam\n" +
			"  ringopt fit bikes.csv --label count --ignore casual,registered\n" +
			"  ringopt fit clicks.parquet --label clicked --time when --max-time 2m",
		Args: needsArgument("the data to train on, or try example:spam"),
	}
	groups := slices.Concat([]flagGroup{searchFlags(&auto.Search)}, flags.problemFlags(), flags.runFlags())
	declare(cmd, rewordForFit(groups)...)
	cmd.RunE = action(func(cmd *cobra.Command, data []string) error {
		options, err := flags.jobOptions(data)
		auto.NoStandardize = cmd.Flags().Changed("standardize") && !options.Standardize
		if err == nil {
			err = auto.Check(&options)
		}
		if err != nil {
			return usageError(err)
		}
		return flags.runFit(cmd, options, autoFit(auto))
	})
	return cmd
}

// rewordForFit changes the help of the flags whose defaults are fit's own.
func rewordForFit(groups []flagGroup) []flagGroup {
	helps := map[string]string{
		"folds":       "score every choice on N folds (default: up to 5, and fewer if the rows are many)",
		"steps":       "choose the penalty as cv does, on a path of N",
		"loss":        "the loss, as in train (default: chosen from the labels, and by trial)",
		"l2":          "fix the ridge penalty: a number, or X/n for X divided by the number of rows (default: chosen for each term)",
		"standardize": "penalise each numeric column as if it had unit variance; --standardize=false does not (default: chosen)",
		"max-time":    "end the search early enough to have a model after this time, such as 90s or 2h",
	}
	for _, group := range groups {
		for k := range group.flags {
			f := &group.flags[k]
			if help, ok := helps[f.name]; ok {
				f.help = help
			}
			f.common = slices.Contains(strings.Fields("label ignore group time max-time output json ranks"), f.name)
		}
	}
	return groups
}

// autoFit returns the program that each rank of fit runs.
func autoFit(auto job.Auto) fitProgram {
	return func(ctx context.Context, comm *collective.Comm, options job.Options, m *monitor) (fitResult, error) {
		auto.OnStep = m.progress.showStep
		result, err := job.AutoFit(ctx, comm, options, auto)
		if err != nil {
			return fitResult{}, err
		}
		closing := describeEstimate(result.Estimate) + summaryLine("command", "%s", result.Command)
		return fitResult{summary: &result.Summary, preface: describeDesign(result.Design), closing: closing, json: result}, nil
	}
}

// describeDesign returns what a search chose, and why.
func describeDesign(d job.Design) string {
	text := describeRoles(d.Columns)
	width := 0
	for _, c := range d.Choices {
		width = max(width, min(len(c.Value), 44))
	}
	for _, c := range d.Choices {
		text += summaryLine(c.Kind, "%-*s  %s", width, c.Value, c.Reason)
	}
	return text + summaryLine("search", "%s and %s on %s, in %s", words.Count(int64(d.Trials), "trial"),
		words.Count(int64(d.Fits), "fit"), words.Count(int64(d.SampleRows), "row"), words.Seconds(d.SearchSeconds)) + "\n"
}

// describeRoles has a line for all the columns that have the same role for the same reason.
func describeRoles(columns []job.ColumnRole) (text string) {
	const mostNames = 8
	type verdict struct{ role, reason string }
	var order []verdict
	names := map[verdict][]string{}
	for _, c := range columns {
		v := verdict{c.Role, c.Reason}
		if names[v] == nil {
			order = append(order, v)
		}
		names[v] = append(names[v], c.Name)
	}
	slices.SortStableFunc(order, func(a, b verdict) int { return strings.Compare(a.role, b.role) })
	for _, v := range order {
		list := strings.Join(names[v], ", ")
		if len(names[v]) > mostNames {
			list = fmt.Sprintf("%s and %d more", strings.Join(names[v][:mostNames-1], ", "), len(names[v])-mostNames+1)
		}
		text += summaryLine(v.role, "%s: %s", list, v.reason)
	}
	return text
}

func describeEstimate(e *job.Estimate) string {
	if e == nil {
		return ""
	}
	return summaryLine("estimate", "%s on %s that guided no choice", describeMetrics(e.Metrics), words.Count(e.Metrics.Rows, "row")) +
		summaryLine("constant", "%s on the same rows", describeMetrics(e.Baseline))
}
