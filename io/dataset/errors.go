package dataset

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/internal/storage"
	"github.com/ringopt/ringopt/io/internal/csv"
)

// The options that messages name more than once.
const (
	formatOption    = option.Field("Syntax.Format")
	skipLinesOption = option.Field("Syntax.SkipLines")
	ignoreOption    = option.Field("Columns.Ignore")
	keepOption      = option.Field("PredictOptions.Keep")
)

// A RowError is a fault in one row of a file. Use errors.As to get at it.
type RowError struct {
	File File
	// Line counts from 1. In a binary file it is the number of the row.
	Line int64
	// Cause says what is wrong and how to correct it, without the place.
	Cause string
}

// Error returns "file:line: cause".
func (e *RowError) Error() string { return fmt.Sprintf("%v:%d: %s", e.File, e.Line, e.Cause) }

// LineError returns a [*RowError].
func LineError(file File, line int64, cause string) error {
	return &RowError{File: file, Line: line, Cause: csv.PlaceCause(cause, line)}
}

// unreadable puts a file's name before an error, and adds a remedy to one from the file system.
func unreadable(name string, err error) error {
	// A format's reader may have taken a failed request for damaged data.
	if failure, ok := errors.AsType[*storage.Error](err); ok {
		return fmt.Errorf("%s: %w", name, failure)
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("%s: %w; check the path and its permissions", name, pathErr.Err)
	}
	return fmt.Errorf("%s: %w", name, err)
}

// keepField names the option behind Keep. A prediction copies the columns, and an evaluation groups by them.
func (o *Options) keepField() option.Field {
	if o.Unlabelled {
		return keepOption
	}
	return "EvaluateOptions.By"
}
