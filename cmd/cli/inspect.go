package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/job"
)

func inspectCommand() *cobra.Command {
	var flags readFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "inspect [flags] DATA...",
		Short: "Show how data is read",
		Long: "Show how train would read data: what was detected, each column's type, missing\n" +
			"values and levels, the labels, and the memory that training will need.\n\n" + dataHelp + "\n\n" + columnHelp,
		Args: needs("the data to inspect"),
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	flags.add(cmd.Flags())
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		options, err := flags.options(cmd.Flags())
		if err != nil {
			return err
		}
		found, err := job.Inspect(cmd.Context(), args, options)
		if err != nil {
			return err
		}
		if asJSON {
			err = json.NewEncoder(os.Stdout).Encode(found)
		} else {
			_, err = fmt.Print(describeData(found))
		}
		if note(found.Notes); len(found.Faults) > 0 {
			return errors.New(strings.Join(found.Faults[:min(len(found.Faults), 10)], "\nringopt: "))
		}
		return err
	})
	return cmd
}

func describeData(found *job.Inspection) string {
	var text strings.Builder
	line := func(heading, format string, args ...any) {
		fmt.Fprintf(&text, "%-7s %s\n", heading, fmt.Sprintf(format, args...))
	}
	line("format", "%s", found.Detected)
	line("data", "%s, %s, %s, in %s", count(found.Rows, "row"), count(found.Features, "feature"), count(found.Nonzeros, "nonzero"), count(int64(found.Files), "file"))
	if found.Label != nil {
		line("label", "%s", describeLabels(found.Label, found.Rows))
	}
	line("memory", "about %s to train, over all ranks", byteCount(found.MemoryBytes))
	if len(found.Columns) == 0 {
		return text.String()
	}
	const shown = 200
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprint(w, "\n#\tcolumn\ttype\tmissing\tlevels\tvalues\n")
	for k, c := range found.Columns[:min(len(found.Columns), shown)] {
		missing, levels := strconv.FormatInt(c.Missing, 10), ""
		if c.Absent > 0 {
			missing += fmt.Sprintf(" (%d absent)", c.Absent)
		}
		if c.Levels > 0 {
			levels = strconv.Itoa(c.Levels)
		}
		fmt.Fprintf(w, "%d\t%s\t%s\t%s\t%s\t%s\n", k+1, brief(c.Name, 40), c.Type, missing, levels, describeValues(c))
	}
	if w.Flush(); len(found.Columns) > shown {
		fmt.Fprintf(&text, "and %d more, which --json lists\n", len(found.Columns)-shown)
	}
	var trimmed strings.Builder
	for line := range strings.Lines(text.String()) {
		trimmed.WriteString(strings.TrimRight(line, " \n") + "\n")
	}
	return trimmed.String()
}

// brief fits users' text on part of a line.
func brief(text string, most int) string {
	if runes := []rune(text); len(runes) > most {
		text = string(runes[:most-3]) + "..."
	}
	return strings.NewReplacer("\n", `\n`, "\t", `\t`).Replace(printable(text))
}

func describeRange(least, mean, most *float64) string {
	if least == nil || mean == nil {
		return ""
	}
	return fmt.Sprintf("%.6g to %.6g, mean %.6g", *least, *most, *mean)
}

func describeValues(c dataset.Finding) string {
	var examples []string
	for _, level := range c.Examples {
		examples = append(examples, brief(level, 16))
	}
	if c.Levels > len(examples) {
		examples = append(examples, "...")
	}
	return cmp.Or(describeRange(c.Min, c.Mean, c.Max), strings.Join(examples, ", "))
}

func describeLabels(d *job.Distribution, rows int64) string {
	text := cmp.Or(describeRange(d.Min, d.Mean, d.Max), "many different words")
	if n := len(d.Counts); n > 0 && (n <= dataset.MaxLabels || d.Min == nil) {
		labels := slices.SortedFunc(maps.Keys(d.Counts), func(a, b string) int { return cmp.Or(cmp.Compare(d.Counts[b], d.Counts[a]), cmp.Compare(a, b)) })
		for k, label := range labels {
			labels[k] = fmt.Sprintf("%s in %s (%.1f%%)", brief(label, 40), count(d.Counts[label], "row"), 100*float64(d.Counts[label])/float64(rows))
		}
		text = strings.Join(labels, ", ")
	}
	if d.Column != "" {
		text = "column " + brief(d.Column, 40) + ": " + text
	}
	if d.Loss != "" {
		text += "; for the " + d.Loss + " loss"
	}
	return text
}
