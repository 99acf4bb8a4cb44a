package cli

import (
	"bufio"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/ringopt/ringopt/internal/csvtext"
	"github.com/ringopt/ringopt/io/model"
)

func coefCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "coef MODEL",
		Short: "Print a model's weights, as CSV",
		Long: "Print a model's intercept and nonzero weights, as CSV, at full precision. With two\n" +
			"classes, the weights point toward the positive one. With more, each has a column.",
		RunE: action(func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return usage(errors.New("name one model"))
			}
			m, err := model.Load(args[0])
			if err != nil {
				return err
			}
			name := csvtext.Field
			if term.IsTerminal(int(os.Stdout.Fd())) {
				name = func(text string) string { return printable(csvtext.Field(text)) }
			}
			out := bufio.NewWriter(os.Stdout)
			row := func(feature string, weights []float64) {
				fmt.Fprint(out, feature)
				for _, weight := range weights {
					fmt.Fprintf(out, ",%v", weight)
				}
				fmt.Fprintln(out)
			}
			header, n := "feature,weight", m.Outputs()
			if n > 1 {
				header = "feature"
				for _, class := range m.Classes {
					header += "," + name(class)
				}
			}
			fmt.Fprintln(out, header)
			if m.Intercept != nil {
				row("(intercept)", []float64{*m.Intercept})
			} else if len(m.Intercepts) > 0 {
				row("(intercept)", m.Intercepts)
			}
			for k, feature := range m.Features {
				row(name(feature), m.Weights[k*n:][:n])
			}
			return out.Flush()
		}),
	}
}
