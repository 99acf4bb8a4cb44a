package dataset

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/ringopt/ringopt/io/internal/table"
)

// The steps from a table's text to an Encoder, for a team of ranks.
type (
	// A Frame holds the rows in one piece of a table, before they are encoded.
	Frame = table.Frame
	// A Schema is what is known of a table before it is read.
	Schema = table.Schema
	// A Survey tallies the columns of frames.
	Survey = table.Survey
	// A Place is a line of a block of a file.
	Place = table.Place
	// A Fit is what a survey leads to.
	Fit = table.Fit
	// A Finding describes one column.
	Finding = table.Finding
	// Remarks count the values that an encoder was not prepared for.
	Remarks = table.Remarks
	// Novelties are what an open encoder has met beyond its survey.
	Novelties = table.Novelties
)

// An Input is sources that make one data set. Every rank that is given the same
// sources and options makes the same input.
type Input struct {
	Sources []Source
	// Schema is set for a table that is read with Columns.
	Schema *Schema
	// Kept has the names of the columns that Options.Keep stands for.
	Kept    []string
	Remarks Remarks

	options Options
	first   *Source
	use     table.Use
	// shapes has an entry for each source; those that are alike share one.
	shapes []*shape
	opened []func() (any, error)
	// Where a scan is.
	file int
	line int64
}

// Open is [Detect] and then [NewInput].
func Open(ctx context.Context, files []File, options Options) (*Input, error) {
	sources, err := Detect(ctx, files, options)
	if err != nil {
		return nil, err
	}
	return NewInput(sources, options)
}

// NewInput checks that the sources fit each other and the options.
func NewInput(sources []Source, options Options) (*Input, error) {
	in := &Input{Sources: sources, options: options, shapes: make([]*shape, len(sources)), opened: make([]func() (any, error), len(sources))}
	if options.Unlabelled {
		in.use = table.Predicting
	}
	var latest *shape
	for k := range sources {
		s := &sources[k]
		if in.opened[k] = sync.OnceValues(s.openBinary); s.Format == "" {
			continue
		}
		var err error
		if in.first == nil {
			in.first = s
			err = in.begin()
		}
		if err == nil && s.Table != in.first.Table {
			return nil, fmt.Errorf("%v is %s, and %v is %s; give only tables, or only LIBSVM rows", in.first.File, in.first.Describe(), s.File, s.Describe())
		}
		if err == nil && s.Table && (latest == nil || !latest.fits(&s.Layout)) {
			latest, err = in.match(s)
		}
		if in.shapes[k] = latest; err != nil {
			return nil, fmt.Errorf("%v: %w", s.File, err)
		}
	}
	return in, nil
}

// begin goes by the first source that holds anything.
func (in *Input) begin() (err error) {
	s, o := in.first, &in.options
	flag := o.Columns.Given()
	if len(o.Keep) > 0 {
		flag = "--keep"
	}
	switch {
	case !s.Table && o.Encoder != nil:
		return fmt.Errorf("it is %s, and the model was trained on a table; give one with the columns %s, and --format csv if this is it", s.Describe(), table.List(o.Encoder.Required()))
	case !s.Table && flag != "":
		return fmt.Errorf("it is %s, which has no columns for %s; leave that out, or give --format csv if this is a table", s.Describe(), flag)
	case !s.Table:
		return nil
	}
	if len(o.LabelMap) == 0 {
		o.LabelMap = s.Saved.LabelMap
	}
	if o.Encoder == nil {
		outline := s.Outline
		for _, other := range in.Sources {
			outline.Sparse = outline.Sparse || other.Sparse
		}
		in.use = table.Training
		in.Schema, err = table.NewSchema(outline, o.Columns.Over(s.Saved.Columns))
	}
	return err
}

// IsTable reports whether the input has columns.
func (in *Input) IsTable() bool { return in.first != nil && in.first.Table }

// First returns the first source that holds anything, or nil.
func (in *Input) First() *Source { return in.first }

// Files returns the sources' files.
func (in *Input) Files() (files []File) {
	for _, s := range in.Sources {
		files = append(files, s.File)
	}
	return files
}

// Encoder returns the encoder, if there is one yet.
func (in *Input) Encoder() *Encoder { return in.options.Encoder }

// Fit is [Schema.Fit], whose encoding also remembers how the text was written.
func (in *Input) Fit(all, training *Survey, locate func(Place) string) *Fit {
	fit, s := in.Schema.Fit(all, training, locate), in.first
	if e := fit.Encoding; s.Format == CSV {
		e.Separator, e.DecimalComma, e.Unquoted = string(s.Separator), slices.Contains(s.Marks, table.Comma), in.options.Syntax.Quote == "none"
	}
	if in.Schema.Guessed {
		fit.Notes = slices.Insert(fit.Notes, 0, "there is no header, so the first column is taken for the label; --label chooses another")
	}
	if s.Renamed != nil {
		fit.Notes = slices.Insert(fit.Notes, 0, "the header repeats names, so the later columns are called "+table.List(s.Renamed))
	}
	return fit
}

// Encode makes the input's readers use a fit's encoding. With open, they take
// categories and keys that the survey did not see. With scaled, they divide the
// numbers by their standard deviations.
func (in *Input) Encode(fit *Fit, open, scaled bool) (err error) {
	if open {
		in.options.Encoder, err = fit.Open(in.Schema)
	} else {
		in.options.Encoder, err = table.NewEncoder(fit.Encoding)
	}
	if err == nil && scaled {
		in.options.Encoder.Divide(fit.Scales)
	}
	return err
}

// Notes words the remarks for the user.
func (in *Input) Notes() []string {
	if in.options.Encoder == nil {
		return nil
	}
	return in.Remarks.Notes(in.options.Encoder)
}
