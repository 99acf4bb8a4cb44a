package dataset

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/io/internal/rows"
	"github.com/ringopt/ringopt/io/internal/table"
)

// These types are the steps from a table's text to an Encoder, for a team of ranks.
// Each rank parses its blocks into frames, and adds those to a survey. The ranks merge
// their surveys, and [Input.Fit] makes an encoding of the result.
type (
	// A Frame holds the rows in one piece of a table, before they are encoded.
	Frame = table.Frame
	// A Schema is what is known of a table before it is read.
	Schema = table.Schema
	// A Survey holds statistics of each column, over some frames.
	Survey = table.Survey
	// A Surveyor adds frames to a survey, for one goroutine.
	Surveyor = table.Surveyor
	// A Place is a line of a block of a file.
	Place = table.Place
	// A Fit is the encoding that a survey leads to, with notes and faults for the user.
	Fit = table.Fit
	// A Finding describes one column.
	Finding = table.Finding
	// Remarks count the values that an encoder was not prepared for.
	Remarks = table.Remarks
	// Novelties are the categories and keys that an open encoder has met, and its survey had not.
	Novelties = table.Novelties
)

// These are the values of Schema.DefaultReferences that give the most frequent level of a column no feature.
const (
	ReferencesBesideIntercept  = table.BesideIntercept
	ReferencesWithoutIntercept = table.WithoutIntercept
)

// An Input is the sources that make one data set. Every rank that is given the same
// sources and options makes the same input.
type Input struct {
	Sources []Source
	// Schema is set for a table that is read with Columns.
	Schema *Schema
	// Kept has the names of the columns that Options.Keep stands for.
	Kept    []string
	Remarks Remarks

	options Options
	first   *Source // whose columns are the job's
	use     table.Use
	// renames is the label map, which all readers share.
	renames rows.Renames
	// matchings has an item for each source, which is nil unless that is a table.
	// Neighbours that are laid out alike share one.
	matchings []*matching
	// keys are the partition columns. The other two come from keysInJSON and loggedColumns.
	keys       []string
	keysInJSON map[string]bool
	logged     map[string][]string
	// constants has the columns that are added to each source's rows.
	constants [][]table.Constant
	// footers has a function for each source, which reads a binary file's footer once.
	footers []func() (footer, error)
	// The file and the first line of the block that a scan is emitting.
	scanFile int
	scanLine int64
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
	if options.Encoder != nil {
		options.Encoder = options.Encoder.WithMissing(options.Columns.Missing)
	}
	in := &Input{
		Sources:   sources,
		options:   options,
		matchings: make([]*matching, len(sources)),
		constants: make([][]table.Constant, len(sources)),
		footers:   make([]func() (footer, error), len(sources)),
	}
	if options.Unlabelled {
		in.use = table.Predicting
	}
	for k := range sources {
		in.footers[k] = sync.OnceValues(sources[k].readFooter)
	}
	first := in.chooseFirst()
	if first != nil {
		in.keys = partitionKeys(in.withRows(), &options)
		if err := in.setFirst(first); err != nil {
			return nil, fmt.Errorf("%v: %w", first.File, err)
		}
		if err := in.matchAll(); err != nil {
			return nil, err
		}
		if err := in.checkMatricesAgree(); err != nil {
			return nil, err
		}
	}
	in.renames = newRenames(in.options.LabelMap)
	return in, nil
}

// setFirst takes a source for the pattern of the whole input. If that is a table and there is
// no encoder, it makes the schema.
func (in *Input) setFirst(first *Source) error {
	in.first = first
	if !first.Table {
		return in.options.checkForLIBSVM(first)
	}
	if len(in.options.LabelMap) == 0 {
		in.options.LabelMap = first.Saved.LabelMap
	}
	in.keysInJSON = keysInJSON(in.withRows())
	in.logged = loggedColumns(in.withRows(), in.keys)
	if in.options.Encoder != nil {
		return nil
	}
	outline := first.Outline
	outline.Names = slices.Concat(first.Names, in.supplementOf(first).names())
	for _, key := range in.keys {
		if !slices.Contains(first.Names, key) {
			outline.Partitions = append(slices.Clip(outline.Partitions), key)
		}
	}
	outline.Wordy = slices.Concat(outline.Wordy, in.wordyKeys(outline.Partitions))
	for _, s := range in.withRows() {
		outline.Sparse = outline.Sparse || s.Sparse
	}
	in.use = table.Training
	var err error
	in.Schema, err = table.NewSchema(outline, in.options.Columns.Over(first.Saved.Columns))
	return err
}

// matchAll pairs the columns of each source with the job's.
func (in *Input) matchAll() error {
	var latest *matching
	for k := range in.Sources {
		s := &in.Sources[k]
		if in.passesOver(s) {
			continue
		}
		if s.Table != in.first.Table {
			return fmt.Errorf("%v is %s, and %v is %s; give only tables, or only LIBSVM rows",
				in.first.File, in.first.Describe(), s.File, s.Describe())
		}
		if !s.Table {
			continue
		}
		extra := in.supplementOf(s)
		var err error
		if latest == nil || !latest.fits(&s.Layout, extra.names()) {
			latest, err = in.match(s, extra.names())
		}
		if err == nil && !s.Rowless {
			err = in.checkPlaced(latest, extra.unplaced)
		}
		if err != nil {
			return fmt.Errorf("%v: %w", s.File, err)
		}
		in.matchings[k] = latest
		in.constants[k] = extra.constants
	}
	return nil
}

// checkForLIBSVM refuses the options that only a table can meet.
func (o *Options) checkForLIBSVM(s *Source) error {
	if o.Encoder != nil {
		return fmt.Errorf("it is %s, and the model was trained on a table; give one with the columns %s, and %s if this is it",
			s.Describe(), table.List(o.Encoder.Required()), formatOption.Set(CSV))
	}
	columnOption := o.Columns.Given()
	if len(o.Keep) > 0 {
		columnOption = o.keepField().String()
	}
	if columnOption != "" {
		return fmt.Errorf("it is %s, which has no columns for %s; leave that out, or give %s if this is a table",
			s.Describe(), columnOption, formatOption.Set(CSV))
	}
	return nil
}

// IsTable reports whether the input has named columns.
func (in *Input) IsTable() bool { return in.first != nil && in.first.Table }

// First returns the source that shows the input's format and columns, or nil if all are empty.
func (in *Input) First() *Source { return in.first }

// Files returns the sources' files.
func (in *Input) Files() (files []File) {
	for _, s := range in.Sources {
		files = append(files, s.File)
	}
	return files
}

// Encoder returns the encoder, or nil if there is none yet.
func (in *Input) Encoder() *Encoder { return in.options.Encoder }

// NewSurveyor returns a surveyor that reads labels as the input's readers do.
func (in *Input) NewSurveyor(s *Survey) *Surveyor { return s.NewSurveyor(in.renames) }

// Fit is [Schema.Fit], with an encoding that also records how the text was written.
func (in *Input) Fit(all, training *Survey, locate func(Place) string) *Fit {
	fit := in.Schema.Fit(all, training, locate)
	first := in.first
	written := in.withRows()[0]
	if written.Format == CSV {
		fit.Encoding.Separator = string(written.Separator)
		fit.Encoding.DecimalComma = written.hasDecimalCommas()
		fit.Encoding.Unquoted = in.options.Syntax.Quote == "none"
	}
	if in.Schema.Guessed {
		note := fmt.Sprintf("there is no header, so the first column is taken for the label; %v chooses another", option.Field("Columns.Label"))
		fit.Notes = slices.Insert(fit.Notes, 0, note)
	}
	described := slices.IndexFunc(in.Sources, func(s Source) bool { return s.Subheader > 0 })
	if described >= 0 {
		note := fmt.Sprintf("in %v, what is just below the header describes the columns, as units do, and is skipped; %v reads it as data",
			in.Sources[described].File, option.Field("Syntax.NoTitle"))
		fit.Notes = slices.Insert(fit.Notes, 0, note)
	}
	if first.Renamed != nil {
		note := "the header repeats names, so the later columns are called " + table.List(first.Renamed)
		fit.Notes = slices.Insert(fit.Notes, 0, note)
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

// Notes returns the remarks as sentences for the user.
func (in *Input) Notes() []string {
	if in.options.Encoder == nil {
		return nil
	}
	return in.Remarks.Notes(in.options.Encoder)
}
