package cli

import (
	"fmt"
	"runtime"

	"github.com/spf13/pflag"

	"github.com/ringopt/ringopt/io/dataset"
)

const dataHelp = `DATA is a file, a folder, a glob, - for standard input, or example:spam. A path with {rank} in it
names a file for each rank. The format is detected: CSV or other delimited text, JSON Lines,
Parquet, LIBSVM text, or a cache from ringopt convert. Files may be compressed. A path may be
s3://bucket/key, with the usual AWS_* variables, or the https:// address of a file.`

const columnHelp = `A COLUMN is a column's name, or its number counted from 1. COLUMNS is a list of those with commas
between them, and may hold ranges such as C1..C26.`

// syntaxFlags override what is detected in text.
func syntaxFlags(s *dataset.Syntax) flagGroup {
	flags := []flag{
		{name: "format", value: "FORMAT", into: &s.Format, choices: []string{dataset.CSV, dataset.JSONL, dataset.LIBSVM},
			help: "csv, jsonl or libsvm"},
		{name: "separator", value: "CHARACTER", into: &s.Separator, choices: []string{"comma", "semicolon", "tab", "space", "pipe"},
			help: "what separates fields: a character, tab, or space for any run of blanks"},
		{name: "header", into: &s.Header,
			help: "the first line names the columns"},
		{name: "no-header", into: &s.NoHeader,
			help: "the first line is a row of data"},
		{name: "skip-lines", value: "N", into: &s.SkipLines,
			help: "skip N lines above the table"},
		{name: "decimal", value: "MARK", into: &s.Decimal, choices: []string{"point", "comma"},
			help: "the decimal mark: point or comma"},
		{name: "quote", value: "STYLE", into: &s.Quote, choices: []string{"double", "backslash", "none"},
			help: "how a quote is written inside a quoted field: double or backslash; none if quotes are ordinary characters"},
	}
	check := func(given *pflag.FlagSet) error {
		if given.Changed("header") && !s.Header {
			s.NoHeader = true
		}
		if s.Format == "tsv" {
			s.Format, s.Separator = dataset.CSV, "tab"
		}
		s.NoTitle = given.Changed("skip-lines") && s.SkipLines == 0
		return s.Check()
	}
	return flagGroup{titleSyntax, flags, check}
}

// columnFlags say what a table's columns are for.
func columnFlags(c *dataset.Columns) flagGroup {
	flags := []flag{
		{name: "label", value: "COLUMN", into: &c.Label, common: true,
			help: "the column to predict (default: the one named label, target, class or y; with no header, the first)"},
		{name: "ignore", value: "COLUMNS", into: &c.Ignore, common: true,
			help: "leave out these columns"},
		{name: "weight", value: "COLUMN", into: &c.Weight,
			help: "the column that holds each row's weight"},
		{name: "offset", value: "COLUMN", into: &c.Offset,
			help: "a column to add to each row's margin, x.w + b"},
		{name: "exposure", value: "COLUMN", into: &c.Exposure,
			help: "a column, such as years at risk, whose logarithm is added to each row's margin"},
		{name: "categorical", value: "COLUMNS", into: &c.Categorical,
			help: "read these as categories, even if they hold numbers or look like ids"},
		{name: "numeric", value: "COLUMNS", into: &c.Numeric,
			help: "read these as numbers, even if they look like ids; a word in them is an error"},
		{name: "log", value: "COLUMNS", into: &c.Log,
			help: "replace each number x in these by sign(x) log(1+|x|)"},
		{name: "reference", value: "COLUMN=LEVEL", into: parsedList(&c.Reference, parseReferences), keepCommas: true,
			help: "give this level no feature, so that the column's other weights are differences from it; repeatable"},
		missingFlag(&c.Missing),
		{name: "min-count", value: "N", into: &c.MinCount, nonzero: true,
			help: "in each column, merge the categories with fewer than N rows"},
		{name: "hash-bits", value: "N", into: &c.HashBits, nonzero: true,
			help: "hash all categories into 2^N features"},
	}
	flags = append(flags, termFlags(c, dataset.TermKinds())...)
	return flagGroup{titleColumns, flags, func(*pflag.FlagSet) error { return c.Check() }}
}

// missingFlag declares --missing. Its list is never nil once the flag is given, even with an empty value.
func missingFlag(missing *[]string) flag {
	withEmpty := func(words []string) ([]string, error) { return append(words, ""), nil }
	return flag{name: "missing", value: "WORDS", into: parsedList(missing, withEmpty),
		help: "only these, and the empty field, are missing values; '' for the empty field alone"}
}

func labelMapFlag(labelMap *map[string]string) flag {
	return flag{name: "label-map", value: "FROM=TO", into: parsedList(labelMap, parseLabelMap), keepCommas: true,
		help: "read the label FROM as TO; repeatable"}
}

// readingFlags are those of a command that reads data as train does, but in one process.
func readingFlags(options *dataset.Options) []flagGroup {
	return []flagGroup{
		{title: titleGeneral, flags: []flag{labelMapFlag(&options.LabelMap)}},
		threadFlags(&options.Threads),
		columnFlags(&options.Columns),
		syntaxFlags(&options.Syntax),
	}
}

// threadFlags declares --threads for a command that runs in one process.
func threadFlags(threads *int) flagGroup {
	*threads = runtime.GOMAXPROCS(0)
	flags := []flag{{name: "threads", value: "N", into: threads, help: "use N threads"}}
	check := func(*pflag.FlagSet) error {
		if *threads < 1 {
			return fmt.Errorf("--threads is %d; give a positive number", *threads)
		}
		*threads = limitThreads(*threads)
		return nil
	}
	return flagGroup{titleGeneral, flags, check}
}

// limitThreads allows at most four threads for each core.
func limitThreads(threads int) int { return min(threads, 4*runtime.GOMAXPROCS(0)) }
