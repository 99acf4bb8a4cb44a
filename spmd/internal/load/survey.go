package load

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/io/dataset"
)

// A table that has no encoder yet is loaded in two steps. Reading surveys its
// columns and keeps its frames. Table.Fit then makes the encoder, and the rows.

// survey reads a table, and reads it again for as long as the survey changes a
// column's type. visit and sampled are as in [Plan.Survey]. Frames are kept only if
// visit is nil.
func (p *Plan) survey(ctx context.Context, comm *collective.Comm, threads int, visit func(*dataset.Block), sampled bool) (*Table, error) {
	for k := range p.sources {
		p.sources[k].Record(true)
	}
	for {
		mine := p.Input.Schema.NewSurvey()
		if visit != nil {
			visit(nil)
		}
		var surveyors []*dataset.Surveyor
		newStore := p.newFrameStores()
		newParser := func() parser {
			surveyor := p.newSurveyor(mine)
			surveyors = append(surveyors, surveyor)
			return p.newSurveyParser(surveyor, newStore(), visit)
		}
		var t *Table
		var err error
		if visit == nil {
			t, err = p.readWithPrefix(ctx, comm, threads, newParser)
		} else {
			t, err = p.readOnce(ctx, comm, threads, sampled, newParser)
		}
		if err == errCutInsideQuotes {
			continue
		}
		if err != nil {
			return nil, err
		}
		flushAll(surveyors)
		if err := t.concludeSurvey(ctx, comm, mine, visit == nil); err != nil {
			return nil, err
		}
		revised := p.Input.Schema.Revise(t.survey)
		if !revised {
			return t, nil
		}
	}
}

// concludeSurvey gives the table the survey of all ranks. With mayShareOut, that may leave the levels of large columns apart.
func (t *Table) concludeSurvey(ctx context.Context, comm *collective.Comm, mine *dataset.Survey, mayShareOut bool) (err error) {
	if err := t.checkRoomForLevels(ctx, comm, mine); err != nil {
		return err
	}
	if mayShareOut {
		t.apart, err = setLevelsApart(ctx, comm, mine)
		if err != nil {
			return err
		}
	}
	t.survey, err = t.plan.mergeSurveys(ctx, comm, mine)
	return err
}

// newSurveyor returns a surveyor that needs [flushAll].
func (p *Plan) newSurveyor(survey *dataset.Survey) *dataset.Surveyor {
	surveyor := p.Input.NewSurveyor(survey)
	surveyor.KeepTotals()
	return surveyor
}

func flushAll(surveyors []*dataset.Surveyor) {
	for _, surveyor := range surveyors {
		surveyor.Flush()
	}
}

// newSurveyParser returns a parser that adds each frame to a survey. It keeps the
// frame, unless there is a visit to hand the frame's labels to.
func (p *Plan) newSurveyParser(surveyor *dataset.Surveyor, memory *frameStore, visit func(*dataset.Block)) parser {
	reader := p.Input.NewReader()
	return func(at address, text []byte) (*block, error) {
		frame, err := reader.NextFrame(at.File, text)
		if err != nil {
			return nil, err
		}
		rows, err := surveyor.Add(frame, dataset.Place{File: at.File, Block: at.Block}, nil)
		if err != nil {
			return nil, err
		}
		if visit != nil {
			visit(rows)
			return &block{address: at, lines: rows.LineCount, labels: rows.Labels}, nil
		}
		return memory.hold(at, rows, frame, surveyor), nil
	}
}

func (p *Plan) mergeSurveys(ctx context.Context, comm *collective.Comm, mine *dataset.Survey) (*dataset.Survey, error) {
	all, err := Share(ctx, comm, mine)
	if err != nil || len(all) == 1 {
		return mine, err
	}
	merged := p.Input.Schema.NewSurvey()
	for rank, theirs := range all {
		all[rank] = nil // so that its memory can be freed once it is merged
		if err := merged.Merge(theirs); err != nil {
			return nil, err
		}
	}
	return merged, nil
}

// Survey reads a table without keeping its rows. It returns the fit that would encode
// them, and a Table that has only their count and their labels.
//
// Several threads call visit with the labels of this rank's blocks. Reading may start
// over, and visit gets nil whenever it starts. With sampled, only the start of a pipe is read.
func (p *Plan) Survey(
	ctx context.Context, comm *collective.Comm, threads int, sampled bool, visit func(*dataset.Block),
) (*dataset.Fit, *Table, error) {
	t, err := p.survey(ctx, comm, threads, visit, sampled)
	if err != nil {
		return nil, nil, err
	}
	for k := range p.sources {
		s := &p.sources[k]
		s.Record(false)
		if slices.Contains(t.survey.Multiline, k) {
			s.Seekable = false
		}
	}
	t.Rows = t.survey.Rows
	return p.Input.Fit(t.survey, t.survey, t.describePlace), t, nil
}

// Skipped returns the number of rows that were left out for having no label.
func (t *Table) Skipped() int64 {
	if t.survey == nil {
		return t.plan.Input.Remarks.Skipped
	}
	return t.survey.Skipped
}

// describePlace returns a place as "file:line".
func (t *Table) describePlace(at dataset.Place) string {
	return fmt.Sprintf("%v:%d", t.plan.sources[at.File].File, t.lineInFile(address{at.File, at.Block}, at.Line))
}

// Fit makes the input's encoder, and encodes the rows. The encoder learns nothing
// from the rows that Split(held) will move. Fit returns nil for rows that need no encoder.
//
// On several ranks, the encoder of a table with many categories is partial: see [Naming].
func (t *Table) Fit(ctx context.Context, comm *collective.Comm, held int64) (*dataset.Fit, error) {
	if t.survey == nil {
		return nil, nil
	}
	training := t.survey
	if held > 0 {
		var err error
		training, err = t.surveyTrainingRows(ctx, comm, held)
		if err != nil {
			return nil, err
		}
	}
	in := t.plan.Input
	if err := shareOutLevels(ctx, comm, t.apart, t.survey, training, in.Schema.MinCount); err != nil {
		return nil, err
	}
	fit := in.Fit(t.survey, training, t.describePlace)
	t.survey, t.apart = nil, nil
	if len(fit.Faults) > 0 {
		return nil, fit.Faults[0]
	}
	if err := in.Encode(fit, false, false); err != nil {
		return nil, err
	}
	if err := t.encodeFrames(); err != nil {
		return nil, err
	}
	return fit, checkNoneMissed(in.Encoder())
}

// surveyTrainingRows surveys the rows that Split(held) will leave.
func (t *Table) surveyTrainingRows(ctx context.Context, comm *collective.Comm, held int64) (*dataset.Survey, error) {
	mine, err := t.surveyFrames(func(b *block, row int) bool { return !t.isHeldOut(b, row, held) })
	if err != nil {
		return nil, err
	}
	for _, column := range t.apart {
		column.takeTrainingRows(mine)
	}
	for _, tally := range mine.Tallies {
		tally.Hashes = nil // they only decide a column's type, which goes by all rows
	}
	return t.plan.mergeSurveys(ctx, comm, mine)
}

// surveyFrames surveys some rows of the frames that this rank holds, or all if counts is nil.
func (t *Table) surveyFrames(counts func(b *block, row int) bool) (*dataset.Survey, error) {
	in := t.plan.Input
	mine := in.Schema.NewSurvey()
	type worker struct {
		frameRestorer
		err error
	}
	workers := make([]worker, t.threads)
	surveyors := make([]*dataset.Surveyor, t.threads)
	for thread := range surveyors {
		surveyors[thread] = t.plan.newSurveyor(mine)
	}
	eachBlock(t.blocks, t.threads, func(thread, _ int, b *block) {
		var keep func(row int) bool
		if counts != nil {
			keep = func(row int) bool { return counts(b, row) }
		}
		w := &workers[thread]
		_, err := surveyors[thread].Add(w.restore(in, b), dataset.Place{File: b.File, Block: b.Block}, keep)
		w.err = cmp.Or(w.err, err)
	})
	for _, w := range workers {
		if w.err != nil {
			return nil, w.err
		}
	}
	flushAll(surveyors)
	return mine, nil
}
