package cli

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/words"
	"github.com/ringopt/ringopt/spmd/job"
)

func cvCommand() *cobra.Command {
	flags := defaultTrainFlags()
	search := job.Search{Steps: 50}
	cmd := &cobra.Command{
		Use:   "cv [flags] DATA...",
		Short: "Choose the penalty by cross-validation, then fit a model",
		Long: "Choose the penalty by cross-validation, then fit a model to all rows with that penalty.\n\n" +
			"cv tries a path of penalties, from one so strong that the weights vanish until no weaker one can\n" +
			"gain. It scores each on rows that its fits did not see.\n" +
			"It takes all of train's flags except --l2 and --l1.\n\n" +
			dataHelp + "\n\n" + columnHelp + "\n\n" + featureHelp,
		Example: "  ringopt cv example:spam --standardize\n" +
			"  ringopt cv --l1-ratio 1 --folds 10 --choose one-se -o churn.model churn.csv",
		Args: needsArgument("the data to train on, or try example:spam"),
	}
	declare(cmd, slices.Concat([]flagGroup{searchFlags(&search)}, flags.problemFlags(), flags.runFlags())...)
	// These stay declared, so that the search can say why it refuses them.
	cmd.Flag("l2").Hidden = true
	cmd.Flag("l1").Hidden = true
	cmd.RunE = action(func(cmd *cobra.Command, data []string) error {
		options, err := flags.jobOptions(data)
		if err == nil {
			err = search.Check(&options)
		}
		if err != nil {
			return usageError(err)
		}
		return flags.runFit(cmd, options, crossValidation(search))
	})
	return cmd
}

func searchFlags(s *job.Search) flagGroup {
	return flagGroup{title: titleSearch, flags: []flag{
		{name: "l1-ratio", value: "SHARE", into: &s.L1Ratio, common: true,
			help: "the lasso's share of the penalty: 0 is ridge, 1 is the lasso, and between them is the elastic net (default: 0)"},
		{name: "group-ratio", value: "SHARE", into: &s.GroupRatio,
			help: "the group lasso's share of the penalty; 1 chooses a pure group lasso, while --group-l1 would fix it (default: 0)"},
		{name: "folds", value: "N", into: &s.Folds, nonzero: true, common: true,
			help: "split the rows into N folds, each with its share of every class (default: 5)"},
		{name: "group", value: "COLUMN", into: &s.Group,
			help: "keep the rows that share a value in this column, such as a customer's, in one fold"},
		{name: "time", value: "COLUMN", into: &s.Time,
			help: "score each fit on the rows that follow its own, by the numbers or dates in this column"},
		{name: "fold", value: "COLUMN", into: &s.Fold,
			help: "make a fold of each value in this column"},
		{name: "choose-on", value: "ROWS", into: eitherWord(&s.OnValidation, "folds", "validation"), choices: []string{"folds", "validation"},
			help: "the rows that choose: folds, or validation for those of --validate or --holdout (default: folds)"},
		{name: "choose", value: "RULE", into: eitherWord(&s.OneStandardError, "best", "one-se"), choices: []string{"best", "one-se"},
			help: "the penalty to keep: best has the lowest loss, and one-se is the strongest within a standard error of that (default: best)"},
		{name: "steps", value: "N", into: &s.Steps, nonzero: true,
			help: "put N penalties on the path; more are tried if the best could lie beyond them"},
		{name: "min-ratio", value: "SHARE", into: &s.MinRatio, nonzero: true,
			help: "the weakest penalty, as a share of the strongest (default: go on while a weaker one could be better)"},
	}}
}

// crossValidation returns the program that each rank of cv runs.
func crossValidation(search job.Search) fitProgram {
	return func(ctx context.Context, comm *collective.Comm, options job.Options, m *monitor) (fitResult, error) {
		// Until the final fit there are no weights for an interrupted job to save.
		options.OnLoad = m.progress.showLoaded
		search.OnFit = func(done, total int) {
			m.solving.Store(done == total)
			m.progress.showFits(done, total)
		}
		result, err := job.CrossValidate(ctx, comm, options, search)
		if err != nil {
			return fitResult{}, err
		}
		return fitResult{summary: &result.Summary, preface: plotPath(result) + describeChoices(result), json: result}, nil
	}
}

// plotPath returns a table with a line for each penalty, or for evenly spaced ones if there
// are many. Each line ends in a bar that shows the loss, with a standard error to either side.
func plotPath(result *job.CrossValidation) string {
	const cells, mostLines = 26, 25
	path := result.Path
	low, high := math.Inf(1), math.Inf(-1)
	for _, step := range path {
		low = min(low, step.LossMean-step.LossStderr)
		high = max(high, step.LossMean+step.LossStderr)
	}
	cellOf := func(loss float64) int { return int(math.Round((cells - 1) * (loss - low) / max(high-low, 1e-300))) }
	stride := (len(path) + mostLines - 1) / mostLines

	var text strings.Builder
	hasGroups := path[0].GroupL1 > 0
	fmt.Fprintf(&text, "%9s %9s", "l2", "l1")
	if hasGroups {
		fmt.Fprintf(&text, " %9s", "group l1")
	}
	fmt.Fprintf(&text, " %8s %11s %8s\n", "weights", "loss", "stderr")
	for k, step := range path {
		marks := ""
		if k == result.OneStandardError {
			marks += " one-se"
		}
		if k == result.Best {
			marks += " best"
		}
		if marks == "" && k%stride != 0 && k != len(path)-1 {
			continue
		}
		from, to := cellOf(step.LossMean-step.LossStderr), cellOf(step.LossMean+step.LossStderr)
		bar := []byte(strings.Repeat(" ", from) + strings.Repeat("-", to-from+1))
		bar[cellOf(step.LossMean)] = '*'
		fmt.Fprintf(&text, "%9.3g %9.3g", step.L2, step.L1)
		if hasGroups {
			fmt.Fprintf(&text, " %9.3g", step.GroupL1)
		}
		fmt.Fprintf(&text, " %8d %11.6g %8.2g |%s%s\n", step.NonzeroWeights, step.LossMean, step.LossStderr, bar, marks)
	}
	return text.String() + "\n"
}

// describeChoices returns the size of the search, and the penalties that the two rules of --choose pick.
func describeChoices(result *job.CrossValidation) string {
	choice := func(rule string, step job.PathStep) string {
		flags := fmt.Sprintf("--l2 %.6g --l1 %.6g", step.L2, step.L1)
		if step.GroupL1 > 0 {
			flags += fmt.Sprintf(" --group-l1 %.6g", step.GroupL1)
		}
		return summaryLine(rule, "%s, with a loss of %.6g", flags, step.LossMean)
	}
	folds := words.Count(int64(result.Folds), "fold")
	if result.FoldsBy != "" {
		folds += " by " + result.FoldsBy
	}
	text := summaryLine("path", "%s, %d penalties, in %s", folds, len(result.Path), words.Seconds(result.PathSeconds)) +
		choice("best", result.Path[result.Best])
	if result.Folds > 1 {
		text += choice("one-se", result.Path[result.OneStandardError])
	}
	return text
}
