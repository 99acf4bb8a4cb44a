package cli

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/ringopt/ringopt/internal/room"
	"github.com/ringopt/ringopt/internal/words"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/job"
)

const inspectHelp = `Show how train would read data: its format, each column's type, missing values and levels, the
labels, and the memory that training will need.`

// These keep the output short enough to read.
const (
	maxFaultsShown  = 10
	maxColumnsShown = 200
	maxNameLength   = 40
	maxLevelLength  = 16
)

func inspectCommand() *cobra.Command {
	var (
		options dataset.Options
		asJSON  bool
	)
	cmd := &cobra.Command{
		Use:     "inspect [flags] DATA...",
		Short:   "Show how data is read",
		Long:    inspectHelp + "\n\n" + dataHelp + "\n\n" + columnHelp,
		Example: "  ringopt inspect titanic.csv --label Survived",
		Args:    needsArgument("the data to inspect"),
	}
	general := flagGroup{title: titleGeneral, flags: []flag{{name: "json", into: &asJSON, help: "print the findings as one JSON object"}}}
	declare(cmd, append([]flagGroup{general}, readingFlags(&options)...)...)
	cmd.RunE = action(func(cmd *cobra.Command, data []string) error {
		found, err := job.Inspect(cmd.Context(), data, options)
		if err != nil {
			return err
		}
		if asJSON {
			err = printJSON(found)
		} else {
			_, err = fmt.Print(describeData(found))
		}
		printNotes(found.Notes...)
		if len(found.Faults) > 0 {
			shown := found.Faults[:min(len(found.Faults), maxFaultsShown)]
			return errors.New(strings.Join(shown, "\nringopt: "))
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
	line("data", "%s, in %s", describeSize(found.Rows, found.Features, found.Nonzeros), words.Count(int64(found.Files), "file"))
	if found.Label != nil {
		line("label", "%s", describeLabels(found.Label, found.Rows))
	}
	line("memory", "about %s to train on one rank", room.Format(found.MemoryBytes))
	if len(found.Columns) > 0 {
		text.WriteString("\n" + tabulateColumns(found.Columns))
	}
	return text.String()
}

// tabulateColumns returns a table with a line for each column.
func tabulateColumns(columns []dataset.Finding) string {
	var padded strings.Builder
	table := tabwriter.NewWriter(&padded, 0, 0, 2, ' ', 0)
	fmt.Fprint(table, "#\tcolumn\ttype\tmissing\tlevels\tvalues\n")
	for k, column := range columns[:min(len(columns), maxColumnsShown)] {
		missing := strconv.FormatInt(column.Missing, 10)
		if column.Absent > 0 {
			missing += fmt.Sprintf(" (%d absent)", column.Absent)
		}
		levels := ""
		if column.Levels > 0 {
			levels = strconv.Itoa(column.Levels)
		}
		name, kind := abbreviate(column.Name, maxNameLength), string(column.Type)
		if column.Holds != "" {
			kind += " (" + column.Holds + ")"
		}
		fmt.Fprintf(table, "%d\t%s\t%s\t%s\t%s\t%s\n", k+1, name, kind, missing, levels, describeValues(column))
	}
	table.Flush()

	var text strings.Builder
	for line := range strings.Lines(padded.String()) {
		text.WriteString(strings.TrimRight(line, " \n") + "\n")
	}
	if len(columns) > maxColumnsShown {
		fmt.Fprintf(&text, "and %d more, which --json lists\n", len(columns)-maxColumnsShown)
	}
	return text.String()
}

// abbreviate cuts a user's text to at most length characters, and escapes what would break a line of a table.
func abbreviate(text string, length int) string {
	runes := []rune(text)
	if len(runes) > length {
		text = string(runes[:length-3]) + "..."
	}
	return strings.NewReplacer("\n", `\n`, "\t", `\t`).Replace(printable(text))
}

// describeRange returns "" for values that are not numbers, and so have no range.
func describeRange(least, mean, most *float64) string {
	if least == nil || mean == nil {
		return ""
	}
	return fmt.Sprintf("%.6g to %.6g, mean %.6g", *least, *most, *mean)
}

// describeValues returns the range of a column's numbers, or examples of its categories.
func describeValues(column dataset.Finding) string {
	var examples []string
	for _, level := range column.Examples {
		examples = append(examples, abbreviate(level, maxLevelLength))
	}
	if column.Levels > len(examples) {
		examples = append(examples, "...")
	}
	return cmp.Or(describeRange(column.Min, column.Mean, column.Max), strings.Join(examples, ", "))
}

func describeLabels(labels *job.Distribution, rows int64) string {
	text := cmp.Or(describeRange(labels.Min, labels.Mean, labels.Max), "many different words")
	areFew, areWords := len(labels.Counts) <= dataset.MaxLabels, labels.Min == nil
	if len(labels.Counts) > 0 && (areFew || areWords) {
		text = describeCounts(labels.Counts, rows)
	}
	if labels.Column != "" {
		text = "column " + abbreviate(labels.Column, maxNameLength) + ": " + text
	}
	if labels.Loss != "" {
		text += "; for the " + labels.Loss + " loss"
	}
	return text
}

// describeCounts lists labels with their numbers of rows, the most frequent first.
func describeCounts(counts map[string]int64, rows int64) string {
	byFrequency := func(a, b string) int { return cmp.Or(cmp.Compare(counts[b], counts[a]), cmp.Compare(a, b)) }
	var parts []string
	for _, label := range slices.SortedFunc(maps.Keys(counts), byFrequency) {
		percent := 100 * float64(counts[label]) / float64(rows)
		parts = append(parts, fmt.Sprintf("%s in %s (%.1f%%)", abbreviate(label, maxNameLength), words.Count(counts[label], "row"), percent))
	}
	return strings.Join(parts, ", ")
}
