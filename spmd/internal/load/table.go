package load

import (
	"context"
	"errors"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/io/dataset"
)

// A Table is one rank's rows as the files gave them. Its exported fields
// describe the rows of all ranks.
type Table struct {
	Rows int64
	// Labels lists the labels as a dataset.LabelSet does, but with lines that count
	// from 1 at the top of the file. LabelFiles has the file of each.
	Labels     dataset.LabelSet
	LabelFiles []dataset.File

	plan     *Plan
	threads  int
	hasFolds bool
	borrowed bool            // its blocks lie in the memory of another table's, and must not be changed
	blocks   []*block        // this rank's, in input order
	reports  []blockReport   // of all ranks' blocks, in input order
	survey   *dataset.Survey // until the columns are turned into features
	apart    []*localLevels  // the levels that were taken out of the survey
}

// A report is what one rank saw.
type report struct {
	Blocks []blockReport
	Faults []fault
}

type blockReport struct {
	At          address
	Lines, Rows int
	Labels      dataset.LabelSet // those that no earlier block of this rank has
}

// A fault is the reason why a block could not be read.
type fault struct {
	At    address
	Line  int // within the block, from 0; or noLine
	Cause string
	// Unclosed is set if the block ends inside quotes.
	Unclosed bool
}

// noLine is the line of a fault whose cause names its own place.
const noLine = -1

// merge tells every rank what all have read, in one round. If any met a fault, all
// return the one that comes first in the input.
func (t *Table) merge(ctx context.Context, comm *collective.Comm, faults []fault) error {
	reports, err := Share(ctx, comm, report{Blocks: reportBlocks(t.blocks), Faults: faults})
	if err != nil {
		return err
	}
	var allFaults []fault
	for _, r := range reports {
		t.reports = append(t.reports, r.Blocks...)
		allFaults = append(allFaults, r.Faults...)
	}
	slices.SortFunc(t.reports, func(a, b blockReport) int { return a.At.compare(b.At) })
	if len(allFaults) > 0 {
		first := slices.MinFunc(allFaults, func(a, b fault) int { return a.At.compare(b.At) })
		return t.faultError(first)
	}
	t.numberRows()
	t.listLabels()
	return context.Cause(ctx)
}

func reportBlocks(blocks []*block) []blockReport {
	var reports []blockReport
	var seen dataset.LabelSet
	for _, b := range blocks {
		r := blockReport{At: b.address, Lines: b.lines, Rows: b.rows()}
		for _, sighting := range b.labels {
			if seen.Admits(sighting.Label) {
				seen = append(seen, sighting)
				r.Labels = append(r.Labels, sighting)
			}
		}
		reports = append(reports, r)
	}
	return reports
}

// numberRows counts all ranks' rows, and gives each of this rank's blocks its first row's place.
func (t *Table) numberRows() {
	own := t.blocks
	for _, r := range t.reports {
		if len(own) > 0 && own[0].address == r.At {
			own[0].firstRow = t.Rows
			own = own[1:]
		}
		t.Rows += int64(r.Rows)
	}
}

// listLabels fills in Labels and LabelFiles.
func (t *Table) listLabels() {
	linesBefore := make([]int64, len(t.plan.sources))
	for _, r := range t.reports {
		file := r.At.File
		for _, sighting := range r.Labels {
			if t.Labels.Admits(sighting.Label) {
				sighting.Line += linesBefore[file] + 1
				t.Labels = append(t.Labels, sighting)
				t.LabelFiles = append(t.LabelFiles, t.plan.sources[file].File)
			}
		}
		linesBefore[file] += int64(r.Lines)
	}
}

// errCutInsideQuotes means that the plan has changed, and that the files must be read again.
var errCutInsideQuotes = errors.New("a quoted line break was taken for the end of a block")

// faultError returns the error for a fault. An unclosed quote in a file that was cut at
// arbitrary offsets may be the cut's doing. In that case the plan changes, so that
// all delimited text is read in order by its finder.
func (t *Table) faultError(f fault) error {
	if f.Line == noLine {
		return errors.New(f.Cause)
	}
	sources := t.plan.sources
	if f.Unclosed && sources[f.At.File].Seekable {
		for k := range sources {
			if sources[k].Format == dataset.CSV {
				sources[k].Seekable = false
			}
		}
		return errCutInsideQuotes
	}
	return dataset.LineError(sources[f.At.File].File, t.lineInFile(f.At, f.Line), f.Cause)
}

// lineInFile turns a line of a block, counted from 0, into a line of its file, counted from 1.
func (t *Table) lineInFile(at address, lineInBlock int) int64 {
	line := int64(lineInBlock) + 1
	for _, r := range t.reports {
		if r.At.File == at.File && r.At.Block < at.Block {
			line += int64(r.Lines)
		}
	}
	return line
}

// eachBlock calls visit on every block, on up to the given number of threads. k is
// the block's position in the list.
func eachBlock(blocks []*block, threads int, visit func(thread, k int, b *block)) {
	threads = min(threads, len(blocks))
	doGuarded(threads, func(thread int) {
		for k := thread; k < len(blocks); k += max(threads, 1) {
			pages.Pace()
			visit(thread, k, blocks[k])
		}
	})
}

// Each calls visit on this rank's rows, a block at a time, in input order.
func (t *Table) Each(visit func(*dataset.Block) error) (err error) {
	defer t.plan.mapped.guard(&err)()
	var rows dataset.Block
	for _, b := range t.blocks {
		pages.Pace()
		resetRows(&rows)
		for i := range b.rows() {
			b.appendRow(&rows, i)
		}
		if err := visit(&rows); err != nil {
			return err
		}
	}
	return t.plan.mapped.check()
}
