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
			"classes, the weights point toward the positive one.",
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
			fmt.Fprintln(out, "feature,weight")
			if m.Intercept != nil {
				fmt.Fprintf(out, "(intercept),%v\n", *m.Intercept)
			}
			for k, feature := range m.Features {
				fmt.Fprintf(out, "%s,%v\n", name(feature), m.Weights[k])
			}
			return out.Flush()
		}),
	}
}
