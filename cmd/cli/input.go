package cli

import (
	"cmp"
	"fmt"
	"runtime"

	"github.com/spf13/pflag"

	"github.com/ringopt/ringopt/io/dataset"
)

const dataHelp = `DATA is CSV or other delimited text, JSON Lines, Parquet, LIBSVM text or a cache
from convert, plain or compressed: a file, a folder, a glob, - for standard input, a
path with {rank} for a file per rank, or example:spam.`

const columnHelp = `A COLUMN is a name or a number from 1. COLUMNS are those, or ranges such as C1..C26,
with commas between them.`

// addSyntax declares the flags that override what is detected in text.
func addSyntax(f *pflag.FlagSet, s *dataset.Syntax) {
	f.StringVar(&s.Format, "format", "", "the text's `FORMAT`: csv, jsonl or libsvm (default: detected, as are the next six)")
	f.StringVar(&s.Separator, "separator", "", "the `CHARACTER` between fields, or tab, or space for any run of blanks")
	f.BoolVar(&s.Header, "header", false, "the first line names the columns")
	f.BoolVar(&s.NoHeader, "no-header", false, "the first line is a row")
	f.IntVar(&s.SkipLines, "skip-lines", 0, "leave out `N` lines above the table")
	f.StringVar(&s.Decimal, "decimal", "", "the decimal `MARK`: point or comma")
	f.StringVar(&s.Quote, "quote", "", "the `STYLE` of a quote within quotes: double or backslash; none if quotes are plain text")
}

// checkSyntax completes what addSyntax declared.
func checkSyntax(f *pflag.FlagSet, s *dataset.Syntax) error {
	if s.NoHeader = s.NoHeader || f.Changed("header") && !s.Header; s.Format == "tsv" {
		s.Format, s.Separator = dataset.CSV, "tab"
	}
	s.NoTitle = f.Changed("skip-lines") && s.SkipLines == 0
	return usage(s.Check())
}

// addColumns declares the flags that say what a table's columns are for.
func addColumns(f *pflag.FlagSet, c *dataset.Columns) {
	f.StringVar(&c.Label, "label", "", "the `COLUMN` to predict (default: one named label, target, class or y; with no header, the first)")
	f.StringVar(&c.Weight, "weight", "", "the `COLUMN` with each row's weight")
	f.StringVar(&c.Offset, "offset", "", "the `COLUMN` that is added to each row's margin")
	f.StringSliceVar(&c.Ignore, "ignore", nil, "leave out these `COLUMNS`")
	f.StringSliceVar(&c.Categorical, "categorical", nil, "read these `COLUMNS` as categories, though they hold numbers or seem ids")
	f.StringSliceVar(&c.Numeric, "numeric", nil, "read these `COLUMNS` as numbers, though they seem ids; a word in them is an error")
	f.StringSliceVar(&c.Log, "log", nil, "take sign(x) log(1+|x|) of these `COLUMNS`")
	f.IntVar(&c.MinCount, "min-count", 0, "pool each column's categories that have fewer than `N` rows")
	f.IntVar(&c.HashBits, "hash-bits", 0, "hash all categories into 2^`N` features")
}

// checkColumns checks what addColumns declared.
func checkColumns(f *pflag.FlagSet, c *dataset.Columns) error {
	for _, name := range []string{"min-count", "hash-bits"} {
		if f.Changed(name) && f.Lookup(name).Value.String() == "0" {
			return usage(fmt.Errorf("--%s is 0; give a positive number, or leave the flag out", name))
		}
	}
	return usage(c.Check())
}

// readFlags are the flags of the commands that read data as train does, alone.
type readFlags struct {
	dataset.Options
	labelMap []string
}

func (r *readFlags) add(f *pflag.FlagSet) {
	addColumns(f, &r.Columns)
	f.StringSliceVar(&r.labelMap, "label-map", nil, "replace a label: `FROM=TO`, repeatable")
	addSyntax(f, &r.Syntax)
	f.IntVar(&r.Threads, "threads", runtime.GOMAXPROCS(0), "use `N` threads")
}

func (r *readFlags) options(f *pflag.FlagSet) (_ dataset.Options, err error) {
	r.LabelMap, err = pairs("label-map", r.labelMap)
	err = cmp.Or(err, checkSyntax(f, &r.Syntax), checkColumns(f, &r.Columns), checkThreads(&r.Threads))
	return r.Options, err
}

func checkThreads(threads *int) error {
	if *threads < 1 {
		return usage(fmt.Errorf("--threads is %d; give a positive number", *threads))
	}
	*threads = min(*threads, 4*runtime.GOMAXPROCS(0))
	return nil
}
