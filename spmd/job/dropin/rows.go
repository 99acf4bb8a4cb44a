package dropin

import (
	"errors"
	"fmt"
	"math"
	"os"
	"regexp"

	"github.com/ringopt/ringopt/internal/atomicfile"
	"github.com/ringopt/ringopt/internal/liblinear"
	"github.com/ringopt/ringopt/io/dataset"
)

// readOptions take all text for LIBSVM's, as LIBLINEAR does.
func readOptions(threads int) dataset.Options {
	return dataset.Options{Threads: threads, Syntax: dataset.Syntax{Format: dataset.LIBSVM}}
}

// checkInput refuses the binary files that hold tables.
func checkInput(in *dataset.Input) error {
	if in.IsTable() {
		return fmt.Errorf("%v is a table, and the LIBLINEAR commands read LIBSVM rows; write those with ringopt convert, or use ringopt train", in.First().File)
	}
	return nil
}

func noRows(data string) error {
	return fmt.Errorf("%s: there are no rows; check the path, and that the data is complete", data)
}

func refuse(b *dataset.Block, i int, format string, args ...any) error {
	line := i
	if i < len(b.Lines) {
		line = int(b.Lines[i])
	}
	return &dataset.SyntaxError{Line: line, Cause: fmt.Sprintf(format, args...)}
}

// checkRow refuses what ringopt's reader takes and LIBLINEAR has no meaning for.
func checkRow(b *dataset.Block, i int) error {
	indices, _ := b.Row(i)
	switch label := b.Label(i); {
	case label.IsAbsent():
		return refuse(b, i, "the row has no label; start each line with one, which may be 0 if it is not known")
	case !label.IsNumber():
		return refuse(b, i, "the label %.40q is not a number; number the classes, or use ringopt train and predict, which take words", label)
	case len(indices) > 0 && indices[0] == 0:
		return refuse(b, i, "the index 0 is not valid, since LIBLINEAR counts from 1; add 1 to every index")
	case len(indices) > 0 && indices[len(indices)-1] > liblinear.MaxIndex:
		return refuse(b, i, "the index %d is above LIBLINEAR's limit of %d; renumber the features, or use ringopt train and predict", indices[len(indices)-1], liblinear.MaxIndex)
	}
	return nil
}

// biasIndex is free for the bias, because no row may use it.
const biasIndex = 0

// newAmender returns what checks a block of training rows, and adds the bias as a
// feature if it is penalised.
func (o *Options) newAmender() func(*dataset.Block) (*dataset.Block, error) {
	var out dataset.Block
	classifies := !o.Regresses()
	return func(b *dataset.Block) (*dataset.Block, error) {
		for i, label := range b.Numbers {
			if err := checkRow(b, i); err != nil {
				return nil, err
			}
			if classifies && (label != math.Trunc(label) || label < math.MinInt32 || label > math.MaxInt32) {
				return nil, refuse(b, i, "the label %v is not a whole number of 32 bits, as a class must be; renumber the classes, or give -s 11 for regression", label)
			}
		}
		if o.Bias <= 0 || o.FreeBias {
			return b, nil
		}
		starts, indices, values := append(out.Starts[:0], 0), out.Indices[:0], out.Values[:0]
		for i := range b.Len() {
			rowIndices, rowValues := b.Row(i)
			indices, values = append(append(indices, biasIndex), rowIndices...), append(append(values, o.Bias), rowValues...)
			starts = append(starts, len(indices))
		}
		out = *b
		out.Starts, out.Indices, out.Values = starts, indices, values
		return &out, nil
	}
}

// withLine starts an error about a line of one of the files with the words that
// scripts look for.
func withLine(err error, files []dataset.File) error {
	for _, file := range files {
		if err == nil {
			break
		}
		pattern, bad := regexp.Compile(`(?s)^` + regexp.QuoteMeta(file.String()) + `:(\d+): (.*)`)
		if bad != nil {
			continue
		}
		if match := pattern.FindStringSubmatch(err.Error()); match != nil {
			return errors.New("Wrong input format at line " + match[1] + " of " + file.String() + ": " + match[2])
		}
	}
	return err
}

// checkOutput refuses, before any work, a path that cannot be written or whose
// file is needed.
func checkOutput(output string, inputs []dataset.File) error {
	existing, err := os.Stat(output)
	for _, input := range inputs {
		info, missing := os.Stat(input.Name)
		if input.Name == dataset.Stdin {
			info, missing = os.Stdin.Stat()
		}
		if err == nil && missing == nil && existing.Mode().IsRegular() && os.SameFile(existing, info) {
			return fmt.Errorf("%s is an input, and writing would destroy it; name another output", output)
		}
	}
	return atomicfile.Check(output)
}
