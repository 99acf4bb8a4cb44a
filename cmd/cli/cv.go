package cli

import (
	"context"
	"fmt"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/spmd/job"
)

type cvFlags struct {
	trainFlags
	search job.Search
	choose string
}

func cvCommand() *cobra.Command {
	var c cvFlags
	cmd := &cobra.Command{
		Use:   "cv [flags] DATA...",
		Short: "Choose the penalty by cross-validation, then fit a model",
		Long: "Follow a path of penalties downward, from the least that zeroes the model, and score\n" +
			"each on folds that its fits did not see. Then fit all rows at the best one.\n" +
			"It takes train's flags, but for --l2 and --l1.\n\n" + dataHelp + "\n\n" + columnHelp,
		Example: "  ringopt cv example:spam --standardize\n" +
			"  ringopt cv --l1-ratio 1 --folds 10 --choose one-se -o churn.model churn.csv",
		Args: needs("the data to train on, or try example:spam"),
		RunE: action(c.run),
	}
	f := cmd.Flags()
	f.Float64Var(&c.search.L1Ratio, "l1-ratio", 0, "the lasso's `SHARE` of the penalty: 0 is ridge, 1 the lasso, and between is the elastic net")
	f.IntVar(&c.search.Folds, "folds", 5, "`N` folds, each with its share of every class")
	f.IntVar(&c.search.Steps, "steps", 50, "`N` penalties on the path")
	f.Float64Var(&c.search.MinRatio, "min-ratio", 0, "end the path at this `SHARE` of its first penalty (default: by the data's shape)")
	f.StringVar(&c.choose, "choose", "best", "the `RULE` for the refit: best, or one-se for the largest penalty within a standard error of it")
	c.add(cmd)
	f.Lookup("l2").Hidden, f.Lookup("l1").Hidden = true, true
	return cmd
}

func (c *cvFlags) complete(cmd *cobra.Command, data []string) error {
	if err := c.trainFlags.complete(cmd, data); err != nil {
		return err
	}
	if c.search.OneStandardError = c.choose == "one-se"; !c.search.OneStandardError && c.choose != "best" {
		return fmt.Errorf("--choose is %q; give best or one-se", c.choose)
	}
	if err := refuseZero(cmd, "folds", "steps", "min-ratio"); err != nil {
		return err
	}
	return c.search.Check(&c.Options)
}

func (c *cvFlags) run(cmd *cobra.Command, args []string) error {
	if err := c.complete(cmd, args); err != nil {
		return usage(err)
	}
	var result *job.CrossValidation
	return c.fit(cmd, func(ctx context.Context, comm *collective.Comm) (_ *job.Summary, whole any, err error) {
		// Until the refit there are no weights for a signal to save.
		c.OnLoad = c.display.loaded
		c.search.OnFit = func(done, total int) {
			c.solving.Store(done == total)
			c.display.showFits(done, total)
		}
		if result, err = job.CrossValidate(ctx, comm, c.Options, c.search); err != nil {
			return nil, nil, err
		}
		return &result.Summary, result, nil
	}, func() string { return curve(result) })
}

func (p *progress) showFits(done, total int) {
	const cells = 16
	switch {
	case p == nil || !p.due(done):
	case p.width > 0:
		p.draw(fmt.Sprintf("[%-*s] fit %d of %d", cells, strings.Repeat("=", cells*done/total), done, total))
	default:
		say("fit %d of %d", done, total)
	}
}

// curve draws a line for each step, or for an even choice of many: its figures, and
// its loss with a standard error to either side.
func curve(result *job.CrossValidation) string {
	const cells, mostLines = 26, 25
	path := result.Path
	low, high := math.Inf(1), math.Inf(-1)
	for _, s := range path {
		low, high = min(low, s.LossMean-s.LossStderr), max(high, s.LossMean+s.LossStderr)
	}
	cell := func(loss float64) int { return int(math.Round((cells - 1) * (loss - low) / max(high-low, 1e-300))) }
	var text strings.Builder
	fmt.Fprintf(&text, "%9s %9s %8s %11s %8s\n", "l2", "l1", "weights", "loss", "stderr")
	for step, s := range path {
		var marks []string
		if step == result.OneStandardError {
			marks = append(marks, "one-se")
		}
		if step == result.Best {
			marks = append(marks, "best")
		}
		if marks == nil && step%((len(path)+mostLines-1)/mostLines) != 0 && step != len(path)-1 {
			continue
		}
		from, to := cell(s.LossMean-s.LossStderr), cell(s.LossMean+s.LossStderr)
		bar := []byte(strings.Repeat(" ", from) + strings.Repeat("-", to-from+1))
		bar[cell(s.LossMean)] = '*'
		fmt.Fprintf(&text, "%9.3g %9.3g %8d %11.6g %8.2g |%s\n", s.L2, s.L1, s.NonzeroWeights, s.LossMean, s.LossStderr, strings.Join(append([]string{string(bar)}, marks...), " "))
	}
	fmt.Fprintf(&text, "\n%-11s %d folds, %d penalties, in %s\n", "path", result.Folds, len(path), seconds(result.PathSeconds))
	for _, choice := range []struct {
		name string
		job.PathStep
	}{{"best", path[result.Best]}, {"one-se", path[result.OneStandardError]}} {
		fmt.Fprintf(&text, "%-11s --l2 %.6g --l1 %.6g, with a loss of %.6g\n", choice.name, choice.L2, choice.L1, choice.LossMean)
	}
	return text.String()
}
