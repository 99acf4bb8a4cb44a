package dataset

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/ringopt/ringopt/internal/lent"
	"github.com/ringopt/ringopt/io/internal/csv"
	"github.com/ringopt/ringopt/io/internal/jsonl"
	"github.com/ringopt/ringopt/io/internal/table"
	"github.com/ringopt/ringopt/io/internal/text"
)

// Detect finds each file's layout by looking at its start. What it reads of a pipe is
// kept, so no rows are lost.
func Detect(ctx context.Context, files []File, options Options) ([]Source, error) {
	if err := options.Syntax.Check(); err != nil {
		return nil, err
	}
	sources := make([]Source, len(files))
	// The work runs on a goroutine of its own, so that ctx can end the wait for a pipe that is stuck.
	done := make(chan error, 1)
	go func() {
		d := newDetector(options)
		for k, file := range files {
			sources[k].File = file
			if err := d.detect(&sources[k]); err != nil {
				done <- err
				return
			}
		}
		done <- nil
	}()
	select {
	case err := <-done:
		return sources, err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

// A detector detects the files of one input in turn. What the first shows guides the rest.
type detector struct {
	options Options
	hints   csv.Hints
	// format and expectTable are the arguments for Source.detect.
	format      string
	expectTable bool
	// The first source that holds anything, and the first such pipe of text.
	first, firstPipe *Source
}

func newDetector(options Options) *detector {
	d := &detector{
		options:     options,
		hints:       options.Syntax.hints(),
		format:      options.Syntax.Format,
		expectTable: options.Encoder != nil || options.Columns.Given() != "",
	}
	if options.Syntax.impliesDelimited() {
		d.format = cmp.Or(d.format, CSV)
	}
	d.hints.Texts, d.hints.Missing = options.Columns.Categorical, options.Columns.Missing
	encoder := options.Encoder
	switch {
	case encoder != nil:
		d.hints.Names = encoder.Names()
		d.hints.Known = true
		d.hints.KnownComma = encoder.DecimalComma
		d.hints.KnownSeparator = encoder.Separator
		d.hints.Texts, d.hints.Missing = encoder.Names(table.TextType), encoder.Missing
		if encoder.Unquoted && d.hints.Quoting == nil {
			d.hints.Quoting = new(csv.Unquoted)
		}
	case options.Columns.Label != "":
		d.hints.Names = []string{options.Columns.Label}
	default:
		d.hints.Names = []string{"label", "target", "class", "y"}
	}
	return d
}

// detect fills in a source that has only its File.
func (d *detector) detect(s *Source) error {
	s.hints = d.hints
	s.onlySkipsLines = d.options.Syntax.onlySkipsLines()
	s.isLater = d.first != nil
	piped := !s.Rereadable()
	inMemory := lent.Find(s.Name)
	switch {
	case inMemory != nil:
		if err := s.detectLent(inMemory); err != nil {
			return err
		}
	case d.first != nil && !d.first.Table && !s.Seekable:
		s.Format = LIBSVM
	case d.firstPipe != nil && piped:
		// Opening it here could wait for a writer that is still busy with the first pipe.
		s.Layout = d.firstPipe.Layout
		s.Unseen = true
		s.Surveyed = 0
		s.spool = &spool{stream: &lazyFile{file: s.File}}
	default:
		// The first file is spooled even if it is only compressed, so that its start is not unpacked twice.
		if piped || d.first == nil && !s.Seekable {
			contents, err := s.openToSpool(&d.options)
			if err != nil {
				return err
			}
			s.spool = &spool{stream: contents}
		}
		if err := s.detect(d.format, d.expectTable); err != nil {
			return err
		}
	}
	s.Record(false)
	s.Piped = piped
	if s.IsRemote() {
		s.Fetched = s.Remote.Object.Cached() - int64(len(s.Footer))
	}
	if s.Format == "" {
		return nil
	}
	if s.Rowless {
		d.learnNames(s)
		return nil
	}
	if d.firstPipe == nil && piped && !s.Binary() {
		d.firstPipe = s
	}
	if d.first == nil {
		d.learnFrom(s)
	}
	return nil
}

// learnNames takes what a table without rows can show. Its header may be that of later files which have none.
func (d *detector) learnNames(s *Source) {
	if d.first != nil {
		return
	}
	d.expectTable = true
	if s.Format == CSV && d.options.Encoder == nil {
		d.hints.Names = s.Names
		d.hints.Known = true
	}
}

// learnFrom makes the detector expect later files to be like the first.
func (d *detector) learnFrom(first *Source) {
	d.first = first
	d.expectTable = first.Table
	if !first.Table {
		d.format = LIBSVM
		return
	}
	if d.options.Encoder != nil {
		return
	}
	d.hints.Names = first.Names
	d.hints.Known = true
	d.hints.KnownComma = first.hasDecimalCommas()
	if first.Format == CSV {
		d.hints.KnownSeparator = string(first.Separator)
	}
}

// detect fills in the layout. If a format is given, any text is taken to have it.
// Otherwise expectTable decides for text that could be either CSV or LIBSVM.
func (s *Source) detect(format string, expectTable bool) error {
	if s.spool != nil {
		s.spool.recording = true
	}
	contents, err := s.openFromStart()
	if err != nil {
		return err
	}
	defer contents.Close()
	head, guess, ended, err := readUntilGuessed(contents, format != "")
	if err != nil {
		return unreadable(s.String(), err)
	}
	all := io.MultiReader(bytes.NewReader(head), contents)

	if guess == Parquet || guess == Cache {
		s.Format = guess
		return s.detectBinary(all)
	}
	if s.onlySkipsLines && (guess == LIBSVM || guess == JSONL) && guessFormat(skipLines(head, s.hints.Skipped())) == guess {
		return fmt.Errorf("%v seems to be %s, and %v is for delimited text; remove those lines or start them with #, or give %s",
			s.File, formatNames[guess], skipLinesOption, formatOption.Set(CSV))
	}
	// A file of nothing but comments is empty too, unless a format is given to parse it by.
	empty := guess == "" && ended && (format == "" || len(bytes.TrimSpace(head)) == 0)
	chosen := cmp.Or(format, guess, ambiguous)
	switch {
	case empty:
		s.Format = ""
	case chosen != ambiguous:
		s.Format = chosen
	case expectTable:
		s.Format = CSV
	default:
		s.Format = LIBSVM
	}
	s.Table = s.Format == CSV || s.Format == JSONL
	if !s.Table {
		return nil
	}
	if err := s.detectTable(all); err != nil {
		return s.placeError(err)
	}
	return nil
}

// readUntilGuessed reads more and more of r, up to 1 MiB, until that shows a format.
// It also reports whether r has ended.
func readUntilGuessed(r io.Reader, formatIsGiven bool) (head []byte, guess string, ended bool, err error) {
	var buffer bytes.Buffer
	for size := int64(4 << 10); size <= 1<<20; size *= 16 {
		guessAtPause, err := readUpTo(&buffer, r, size)
		if guessAtPause != "" {
			return buffer.Bytes(), guessAtPause, false, nil
		}
		ended = err == io.EOF
		if err != nil && !ended {
			return nil, "", false, err
		}
		guess = guessFormat(buffer.Bytes())
		undecided := guess == "" || guess == ambiguous && !formatIsGiven
		if ended || !undecided {
			break
		}
	}
	if guess == "" && commentsLookLikeRows(buffer.Bytes()) {
		guess = CSV
	}
	return buffer.Bytes(), guess, ended, nil
}

// skipLines returns head without its first n lines.
func skipLines(head []byte, n int) []byte {
	for ; n > 0 && len(head) > 0; n-- {
		_, head, _ = bytes.Cut(head, []byte("\n"))
	}
	return head
}

// placeError adds the file to an error from detectTable, and the line if it has one.
func (s *Source) placeError(err error) error {
	if lineErr, ok := errors.AsType[*csv.LineError](err); ok {
		return LineError(s.File, int64(lineErr.Line), lineErr.Error())
	}
	if syntax, ok := errors.AsType[*SyntaxError](err); ok {
		return LineError(s.File, int64(s.StartLine+syntax.Line+1), syntax.Cause)
	}
	return unreadable(s.String(), err)
}

// detectTable finds the columns of delimited text or JSON Lines, from the first rows.
func (s *Source) detectTable(r io.Reader) error {
	head, ended, err := s.readFirstLines(r)
	if err != nil {
		return err
	}
	s.Surveyed = int64(len(head))
	everyColumn := func(name string) (string, table.Kind) { return name, table.Auto }
	var sample table.Frame
	if s.Format == JSONL {
		if err := jsonl.NewParser(everyColumn).Parse(head, &sample); err != nil {
			return err
		}
		s.Header, s.Sparse = true, true
		s.Names = sample.Names
	} else {
		layout, err := csv.Sniff(head, s.hints)
		if layout == nil {
			s.Format, s.Table = "", false
			return err
		}
		s.Layout.Layout = *layout
		err = csv.NewParser(&s.Dialect, &s.Outline, everyColumn).Parse(head[s.Start:], &sample)
		// The head may end inside quotes. The rows before that will do.
		syntax, ok := errors.AsType[*SyntaxError](err)
		if err != nil && !(ok && syntax.Unclosed) {
			return err
		}
		sample.Cells = sample.Cells[:sample.Len()*len(s.Names)]
		s.Multiline = sample.Multiline
		s.Rowless = ended && err == nil && s.Dialect.TrimBare(head[s.Start:]) == 0
	}
	if len(s.Names) == 0 {
		return errors.New("its first rows have no values; check that the data is complete")
	}
	s.Outline.Sample(&sample)
	return nil
}

// readFirstLines returns enough whole lines to detect a table by: a hundred, or if they
// are very long, at least two. It reads more of a pipe, because a streaming solver
// will see no other sample of that. It also reports whether r has ended.
func (s *Source) readFirstLines(r io.Reader) (head []byte, ended bool, err error) {
	const wantedLines, fewestLines, mostBytes = 100, 2, 4 << 20
	size := int64(32 << 10)
	if !s.Rereadable() {
		size = 1 << 20
	}
	stream := text.NewStream(r)
	for {
		lines := CountLines(head) - s.hints.Skipped()
		if lines >= wantedLines || lines >= fewestLines && size > mostBytes {
			return head, false, nil
		}
		more, err := stream.Next(size, nil)
		if err == io.EOF {
			return head, true, nil
		}
		if err != nil {
			return nil, false, err
		}
		head = append(head, more...)
		if !stream.Paused {
			size = 2 * max(size, int64(len(head)))
		} else if s.hasFirstRow(head) {
			return head, false, nil
		}
	}
}
