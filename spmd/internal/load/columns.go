package load

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/io/dataset"
)

// A table that has no encoder yet is loaded in two steps. Reading surveys its
// columns and keeps its frames; Table.Fit then makes the encoder, and the rows.

// survey reads a table until its types are settled. With a visit, which gets the
// labels of each block, it keeps no rows. With sampled, it reads only the start
// of a pipe.
func (p *Plan) survey(ctx context.Context, comm *collective.Comm, threads int, visit func(*dataset.Block), sampled bool) (*Table, error) {
	for k := range p.sources {
		p.sources[k].Record(true)
	}
	for {
		mine := p.Input.Schema.NewSurvey()
		if visit != nil {
			visit(nil)
		}
		t, err := p.read(ctx, comm, threads, sampled, func() parser {
			reader, surveyor, frames := p.Input.NewReader(), p.Input.NewSurveyor(mine), &shelf{}
			return func(at address, text []byte) (*block, error) {
				f, err := reader.Frame(at.File, text)
				if err != nil {
					return nil, err
				}
				rows, err := surveyor.Add(f, dataset.Place{File: at.File, Block: at.Block}, nil)
				if err != nil {
					return nil, err
				} else if visit != nil {
					visit(rows)
					return &block{address: at, lines: rows.LineCount, labels: rows.Labels}, nil
				}
				return frames.hold(at, rows, f, surveyor), nil
			}
		})
		if err == errMiscut {
			continue
		} else if err != nil {
			return nil, err
		}
		if t.survey, err = p.mergeSurveys(ctx, comm, mine); err != nil || !p.Input.Schema.Revise(t.survey) {
			return t, err
		}
	}
}

// errMiscut tells that blocks were cut inside quotes, and that the plan has changed.
var errMiscut = errors.New("a quoted line break was taken for the end of a block")

// mend has the finders cut all delimited text, in order, if a fault may have come
// from cutting it anywhere.
func (p *Plan) mend(f fault) bool {
	if !f.Unclosed || !p.sources[f.At.File].Seekable {
		return false
	}
	for k := range p.sources {
		if s := &p.sources[k]; s.Format == dataset.CSV {
			s.Seekable = false
		}
	}
	return true
}

func (p *Plan) mergeSurveys(ctx context.Context, comm *collective.Comm, mine *dataset.Survey) (*dataset.Survey, error) {
	all, err := Share(ctx, comm, mine)
	if err != nil || len(all) == 1 {
		return mine, err
	}
	merged := p.Input.Schema.NewSurvey()
	for rank, theirs := range all {
		if all[rank] = nil; err == nil {
			err = merged.Merge(theirs)
		}
	}
	return merged, err
}

// Survey reads a table without keeping it, and returns what it would be encoded
// by, with its labels. Threads call visit on the labels of this rank's blocks; it
// gets nil whenever reading starts. With sampled, only the start of a pipe is read.
func (p *Plan) Survey(ctx context.Context, comm *collective.Comm, threads int, sampled bool, visit func(*dataset.Block)) (*dataset.Fit, *Table, error) {
	t, err := p.survey(ctx, comm, threads, visit, sampled)
	if err != nil {
		return nil, nil, err
	}
	for k := range p.sources {
		s := &p.sources[k]
		s.Record(false)
		s.Seekable = s.Seekable && !slices.Contains(t.survey.Multiline, k)
	}
	t.Rows = t.survey.Rows
	return p.Input.Fit(t.survey, t.survey, t.locate), t, nil
}

// Skipped returns the number of rows that were left out for having no label.
func (t *Table) Skipped() int64 {
	if t.survey == nil {
		return t.plan.Input.Remarks.Skipped
	}
	return t.survey.Skipped
}

func (t *Table) locate(at dataset.Place) string {
	return fmt.Sprintf("%v:%d", t.plan.sources[at.File].File, t.line(address{at.File, at.Block}, at.Line))
}

// Fit makes the input's encoder, and encodes the rows. It leaves out of the means
// and levels the rows that Split(held) will move. It returns nil for rows that
// need no encoder.
func (t *Table) Fit(ctx context.Context, comm *collective.Comm, held int64) (*dataset.Fit, error) {
	if t.survey == nil {
		return nil, nil
	}
	in, training := t.plan.Input, t.survey
	if held > 0 {
		var err error
		if training, err = t.surveyTraining(ctx, comm, held); err != nil {
			return nil, err
		}
	}
	fit := in.Fit(t.survey, training, t.locate)
	if t.survey = nil; len(fit.Faults) > 0 {
		return nil, fit.Faults[0]
	}
	if err := in.Encode(fit, false, false); err != nil {
		return nil, err
	}
	return fit, t.encodeFrames()
}

func (t *Table) surveyTraining(ctx context.Context, comm *collective.Comm, held int64) (*dataset.Survey, error) {
	in, benches := t.plan.Input, make([]workbench, t.threads)
	mine := in.Schema.NewSurvey()
	t.each(func(thread, _ int, b *block) {
		w := &benches[thread]
		if w.surveyor == nil {
			w.surveyor = in.NewSurveyor(mine)
		}
		_, err := w.surveyor.Add(w.frame(in, b), dataset.Place{File: b.File, Block: b.Block}, func(row int) bool {
			return permute(t.plan.seed, uint64(b.firstRow)+uint64(row), uint64(t.Rows)) >= uint64(held)
		})
		w.err = cmp.Or(w.err, err)
	})
	for _, w := range benches {
		if w.err != nil {
			return nil, w.err
		}
	}
	return t.plan.mergeSurveys(ctx, comm, mine)
}

// placeAmounts is placeLabels for the rows' weights and offsets.
func (s *Shard) placeAmounts(b *block, places []int) {
	for i, weight := range b.weights {
		s.Weights[places[i]] = weight
	}
	for i, offset := range b.offsets {
		s.Offsets[places[i]] = offset
	}
}

// makeAmounts gives the shard room for those, if the table has them.
func (s *Shard) makeAmounts(in *dataset.Input) {
	if in.Schema != nil && in.Schema.Weight != "" {
		s.Weights = pages.Make[float64](len(s.Labels))
	}
	if in.Schema != nil && in.Schema.Offset != "" {
		s.Offsets = pages.Make[float64](len(s.Labels))
	}
}
