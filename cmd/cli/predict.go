package cli

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/spmd/job"
)

const predictHelp = `Write a prediction for each row, as CSV, in the order of the input. The rows need no labels.

If the model's loss gives probabilities, they follow the prediction. With two classes, the
probability is that of the positive one. With more, each class has a column.

--explain adds the margin, and a column for what the intercept, any offset and each term
contribute to it. For prose it also names the words that counted most.`

// modelFlags declares -m for a command that cannot run without a model.
func modelFlags(path *string) flagGroup {
	flags := []flag{{name: "model", short: "m", value: "MODEL", into: path, help: "the model that train wrote (required)"}}
	check := func(*pflag.FlagSet) error {
		if *path == "" {
			return errors.New("name the model with -m")
		}
		return nil
	}
	return flagGroup{titleGeneral, flags, check}
}

// thresholdFlag leaves it to the job to check the range, and whether the model has two classes.
func thresholdFlag(into **float64) flag {
	parse := func(text string) error {
		threshold, err := strconv.ParseFloat(text, 64)
		if err != nil {
			return fmt.Errorf("%q is not a number; give a probability from 0 to 1", text)
		}
		*into = &threshold
		return nil
	}
	return flag{name: "threshold", value: "P", into: parser(parse),
		help: "predict the positive class where its probability is at least P (default: above 0.5)"}
}

// blameOption makes an error one of usage, if an option did not suit the model.
func blameOption(err error) error {
	if _, ok := errors.AsType[job.OptionError](err); ok {
		return usageError(err)
	}
	return err
}

func predictCommand() *cobra.Command {
	var (
		options   job.PredictOptions
		modelPath string
		quiet     bool
	)
	cmd := &cobra.Command{
		Use:   "predict -m MODEL [flags] DATA...",
		Short: "Write a prediction for each row, as CSV",
		Long:  predictHelp + "\n\n" + dataHelp,
		Example: "  ringopt predict -m spam.model example:spam\n" +
			"  ringopt predict -m titanic.model --keep PassengerId -o predictions.csv test.csv",
		Args: needsArgument("the data to predict"),
	}
	flags := []flag{
		{name: "output", short: "o", value: "FILE", into: &options.Output,
			help: "write the predictions here (default: standard output)"},
		{name: "keep", value: "COLUMNS", into: &options.Keep,
			help: "copy these columns of a table in front of the predictions"},
		{name: "margin", into: &options.Margins,
			help: "add a column with the margin: x.w + b, plus any offset"},
		{name: "explain", into: &options.Explain,
			help: "add the margin, and each term's contribution to it"},
		thresholdFlag(&options.Threshold),
		missingFlag(&options.Missing),
		quietFlag(&quiet),
	}
	declare(cmd,
		modelFlags(&modelPath),
		flagGroup{title: titleGeneral, flags: flags},
		threadFlags(&options.Threads),
		syntaxFlags(&options.Syntax),
	)
	cmd.RunE = action(func(cmd *cobra.Command, data []string) error {
		file, err := model.Open(modelPath)
		if err != nil {
			return err
		}
		defer file.Close()
		options.Data = data
		if options.Output == "-" {
			options.Output = ""
		}
		ctx := cmd.Context()
		if options.Output != "" {
			if err := protectModel(modelPath, options.Output); err != nil {
				return err
			}
			ctx = untilSignal(ctx, options.Output)
		}
		notes, err := job.PredictWith(ctx, file, csvOutput(), options)
		if !quiet {
			printNotes(notes...)
		}
		return blameOption(err)
	})
	return cmd
}
