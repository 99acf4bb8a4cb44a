package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/ringopt/ringopt/internal/atomicfile"
	"github.com/ringopt/ringopt/io/model"
)

const (
	formatLIBLINEAR = "liblinear"
	formatONNX      = "onnx"
)

type exportFlags struct {
	model.ONNXOptions
	format, output string
	quiet          bool
}

func exportCommand() *cobra.Command {
	var e exportFlags
	cmd := &cobra.Command{
		Use:   "export MODEL --format liblinear|onnx -o FILE",
		Short: "Write a model for LIBLINEAR, or as ONNX",
		Long: "Write a model in LIBLINEAR's format, or as an ONNX graph of operator set 13. Either\n" +
			"predicts what ringopt does. MODEL may itself be LIBLINEAR's.",
		Example: "  ringopt export spam.model -o spam.onnx\n" +
			"  ringopt export spam.model --format liblinear -o spam.liblinear",
		RunE: action(e.run),
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVar(&e.format, "format", "", "the `FORMAT`: liblinear or onnx (default: by the output's extension)")
	f.StringVarP(&e.output, "output", "o", "", "write to `FILE`, or with - to standard output (required)")
	f.BoolVar(&e.Float32, "float32", false, "give the ONNX graph single precision, in place of double")
	f.BoolVarP(&e.quiet, "quiet", "q", false, "show no notes")
	return cmd
}

func (e *exportFlags) complete(args []string) error {
	given := e.format != ""
	if !given {
		e.format = strings.TrimPrefix(filepath.Ext(e.output), ".")
	}
	e.format = strings.ToLower(e.format)
	known := e.format == formatLIBLINEAR || e.format == formatONNX
	switch {
	case len(args) != 1:
		return errors.New("name one model")
	case e.output == "":
		return errors.New("name the output with -o")
	case !known && given:
		return fmt.Errorf("--format is %q; give liblinear or onnx", e.format)
	case !known:
		return fmt.Errorf("the format to write is not clear from %q; give --format liblinear or --format onnx", e.output)
	case e.Float32 && e.format != formatONNX:
		return errors.New("--float32 is for ONNX; leave it out")
	case e.output == "-" && e.format == formatONNX && term.IsTerminal(int(os.Stdout.Fd())):
		return errors.New("ONNX is binary, and standard output is a terminal; name a file with -o")
	case e.output == "-":
		e.output = "/dev/stdout"
	}
	return nil
}

func (e *exportFlags) run(_ *cobra.Command, args []string) error {
	if err := e.complete(args); err != nil {
		return usage(err)
	}
	if sameFile(e.output, args[0]) {
		return fmt.Errorf("%s is the model, and writing would destroy it; name another output", e.output)
	}
	m, err := model.Load(args[0])
	if err != nil {
		return err
	}
	var notes []string
	err = atomicfile.Write(e.output, func(w io.Writer) (err error) {
		if e.format == formatONNX {
			notes, err = m.ExportONNX(w, e.ONNXOptions)
		} else {
			notes, err = m.ExportLIBLINEAR(w)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		return nil
	})
	if err == nil && !e.quiet {
		note(notes)
	}
	return err
}
