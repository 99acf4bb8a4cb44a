package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ringopt/ringopt/internal/atomicfile"
	"github.com/ringopt/ringopt/io/model"
)

const (
	formatLIBLINEAR = "liblinear"
	formatONNX      = "onnx"
	formatJSON      = "json"
	formatBinary    = "binary"
)

var exportFormats = []string{formatLIBLINEAR, formatONNX, formatJSON, formatBinary}

const exportHelp = `Write a model in LIBLINEAR's format, or as an ONNX graph. With --raw, the graph takes a
table's own columns. With --format json or binary, turn one of ringopt's own formats into
the other.

The exported model predicts what ringopt does. MODEL may itself be a LIBLINEAR model.`

// exportFlags holds the values of export's flags.
type exportFlags struct {
	onnx           model.ONNXOptions
	format, output string
	quiet          bool
}

func exportCommand() *cobra.Command {
	var e exportFlags
	cmd := &cobra.Command{
		Use:   "export [flags] MODEL -o FILE",
		Short: "Write a model for LIBLINEAR, or as ONNX, JSON or binary",
		Long:  exportHelp,
		Example: "  ringopt export spam.model -o spam.onnx\n" +
			"  ringopt export titanic.model --raw -o titanic.onnx\n" +
			"  ringopt export spam.model --format liblinear -o spam.liblinear\n" +
			"  ringopt export spam.model --format binary -o spam-binary.model",
		Args: needsOneModel,
		RunE: action(e.run),
	}
	flags := []flag{
		{name: "output", short: "o", value: "FILE", into: &e.output,
			help: "the file to write, or - for standard output (required)"},
		{name: "format", value: "FORMAT", into: &e.format, choices: exportFormats,
			help: "liblinear, onnx, json or binary (default: the output's extension)"},
		{name: "raw", into: &e.onnx.Raw,
			help: "give the ONNX graph the table's own columns as inputs, in place of features"},
		{name: "float32", into: &e.onnx.Float32,
			help: "use single precision in the ONNX graph, in place of double"},
		quietFlag(&e.quiet),
	}
	declare(cmd, flagGroup{titleGeneral, flags, e.check})
	return cmd
}

// check settles the format and the output's path.
func (e *exportFlags) check(*pflag.FlagSet) error {
	formatGiven := e.format != ""
	extension := strings.TrimPrefix(filepath.Ext(e.output), ".")
	e.format = strings.ToLower(cmp.Or(e.format, extension))
	known := slices.Contains(exportFormats, e.format)
	switch {
	case e.output == "":
		return errors.New("name the output with -o")
	case !known && formatGiven:
		return fmt.Errorf("--format is %q; give liblinear, onnx, json or binary", e.format)
	case !known:
		return fmt.Errorf("the format to write is not clear from %q; give --format liblinear, onnx, json or binary", e.output)
	case e.onnx.Float32 && e.format != formatONNX:
		return errors.New("--float32 is for ONNX; leave it out")
	case e.onnx.Raw && e.format != formatONNX:
		return errors.New("--raw is for ONNX; leave it out")
	case e.onnx.Raw && e.onnx.Float32:
		return errors.New("--raw needs double precision, for dates and the edges of bins; leave out --float32")
	case e.output == "-" && e.format == formatONNX && isTerminal(os.Stdout):
		return errors.New("ONNX is binary, and standard output is a terminal; name a file with -o")
	case e.output == "-" && e.format == formatBinary && isTerminal(os.Stdout):
		return errors.New("the model is binary, and standard output is a terminal; name a file with -o")
	}
	if e.output == "-" {
		e.output = "/dev/stdout"
	}
	return nil
}

func (e *exportFlags) run(_ *cobra.Command, args []string) error {
	modelPath := args[0]
	if err := protectModel(modelPath, e.output); err != nil {
		return err
	}
	if e.format == formatJSON || e.format == formatBinary {
		return e.changeFormat(modelPath)
	}
	m, err := model.Load(modelPath)
	if err != nil {
		return err
	}
	var notes []string
	err = atomicfile.Write(e.output, func(w io.Writer) (err error) {
		if e.format == formatONNX {
			notes, err = m.ExportONNX(w, e.onnx)
		} else {
			notes, err = m.ExportLIBLINEAR(w)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", modelPath, err)
		}
		return nil
	})
	if err == nil && !e.quiet {
		printNotes(notes...)
	}
	return err
}

// changeFormat writes a model in one of ringopt's own formats. A binary one passes through a slice at a time.
func (e *exportFlags) changeFormat(modelPath string) error {
	file, err := model.Open(modelPath)
	if err != nil {
		return err
	}
	defer file.Close()
	encode := file.Head().EncodeSlices
	if e.format == formatBinary {
		encode = file.Head().EncodeBinarySlices
	}
	return atomicfile.Write(e.output, func(w io.Writer) error { return encode(w, file.Slices()) })
}
