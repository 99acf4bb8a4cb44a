package cli

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/spmd/job"
)

func convertCommand() *cobra.Command {
	var options job.ConvertOptions
	var flags readFlags
	var to, modelPath string
	var quiet bool
	cmd := &cobra.Command{
		Use:   "convert [flags] DATA... -o FILE",
		Short: "Write data as a binary cache, or as LIBSVM text",
		Long: "Write data as a binary cache (.ring), which loads faster on any number of ranks, or\n" +
			"as LIBSVM text (.svm), for other programs. A table's cache keeps its columns, and\n" +
			"remembers the flags that are given here.\n\n" + dataHelp + "\n\n" + columnHelp,
		Example: "  ringopt convert 'parts/*.csv.gz' --label clicked -o clicks.ring\n" +
			"  ringopt convert train.csv --label Survived --ignore Name -o train.svm --names features.csv",
		Args: needs("the data to convert"),
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVarP(&options.Output, "output", "o", "", "write to `FILE` (required)")
	f.StringVar(&to, "to", "", "the `FORMAT`: ring or svm (default: by the output's extension)")
	f.BoolVar(&options.Compress, "zstd", false, "compress the cache's blocks, which makes it smaller and slower")
	f.StringVarP(&modelPath, "model", "m", "", "encode a table for LIBSVM text as this `MODEL` does")
	f.StringVar(&options.Names, "names", "", "list each index of the LIBSVM text with its feature's name in `FILE`")
	f.BoolVarP(&quiet, "quiet", "q", false, "show no notes")
	flags.add(f)
	cmd.RunE = action(func(cmd *cobra.Command, args []string) (err error) {
		if options.Options, err = flags.options(f); err != nil {
			return err
		}
		if options.Data = args; options.Output == "-" {
			options.Output = "/dev/stdout"
		}
		format := cmp.Or(to, strings.ToLower(strings.TrimPrefix(filepath.Ext(options.Output), ".")))
		switch options.LIBSVM = format == "svm" || format == "libsvm"; {
		case options.Output == "":
			return usage(errors.New("name the output with -o, as FILE.ring or FILE.svm"))
		case !options.LIBSVM && format != "ring":
			return usage(fmt.Errorf("the format to write is not clear from %q; end the output's name in .ring or .svm, or give --to ring or --to svm", cmp.Or(to, options.Output)))
		case options.LIBSVM && options.Compress:
			return usage(errors.New("--zstd is for the cache; leave it out, and compress the text afterwards"))
		case modelPath != "" && (!options.LIBSVM || options.Columns.Given() != ""):
			return usage(errors.New("-m is for LIBSVM text, and decides all about the columns; leave it out, or their flags"))
		case modelPath != "" && (sameFile(options.Output, modelPath) || sameFile(options.Names, modelPath)):
			return fmt.Errorf("%s is the model, and writing would destroy it; name another output", modelPath)
		case modelPath != "":
			if options.Model, err = model.Load(modelPath); err != nil {
				return err
			}
		}
		rows, notes, err := job.Convert(untilSignal(cmd.Context(), options.Output), options)
		if err == nil && !quiet {
			note(notes)
			say("wrote %s to %s", count(rows, "row"), options.Output)
		}
		return err
	})
	return cmd
}
