package load

import (
	"context"
	"math"
	"sync/atomic"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/internal/footprint"
)

// MatrixBytes returns the memory of a matrix. valueBytes is 8, or 1 for a few distinct values, or 0 if all are 1.
func MatrixBytes(rows, features, entries, valueBytes int64) int64 {
	if isDense(entries, rows, features) {
		return rows * features * max(valueBytes, 1)
	}
	// A sparse row has an offset. Its entries have a column, and a whole value unless all are 1.
	return 8*rows + entries*(4+8*min(valueBytes, 1))
}

// footprint returns about how much memory a block's rows take, now or while they are solved for.
func (b *block) footprint() int64 {
	rows := int64(b.rows())
	var valueBytes int64
	switch {
	case b.frame != nil:
		return footprint.Rows(rows, int64(8*len(b.values)+len(b.codes)+b.frame.UnpackedBytes()))
	case b.hasManyValues():
		valueBytes = 8
	case b.codes != nil:
		valueBytes = 1
	}
	matrixBytes := MatrixBytes(rows, int64(min(b.largestIndex, 1<<32)), int64(b.entries()), valueBytes)
	return footprint.Rows(rows, matrixBytes+4*int64(len(b.high)))
}

// A memoryBudget finds out early that the rows will not fit in memory. Several
// threads may use it at once.
type memoryBudget struct {
	inputBytes  int64
	ranksOnHost int
	// So many bytes of the files have been read, and their rows need so much memory.
	read, needed atomic.Int64
}

func (p *Plan) newMemoryBudget() *memoryBudget {
	return &memoryBudget{inputBytes: p.inputBytes(), ranksOnHost: p.ranksOnHost}
}

// inputBytes returns this rank's share of the files, or 0 if some file's length is not known.
func (p *Plan) inputBytes() (bytes int64) {
	for k := range p.sources {
		s := &p.sources[k]
		if !p.reads(s) {
			continue
		}
		if s.Size == 0 && s.Format != "" && !s.Seekable {
			return 0
		}
		bytes += s.Size / int64(len(p.readers(s)))
	}
	return bytes
}

// Rows that need less memory than this are no fair sample of the rest, and fit anywhere.
const fairSampleBytes = 4 << 20

// add counts a block that was parsed from so many bytes. It returns an error if all
// the rows, judging by those so far, will not fit.
func (b *memoryBudget) add(kept *block, textBytes int) error {
	read := b.read.Add(int64(textBytes))
	needed := b.needed.Add(kept.footprint())
	if needed < fairSampleBytes {
		return nil
	}
	if b.inputBytes > 0 {
		needed = int64(float64(needed) * max(1, float64(b.inputBytes)/float64(read)))
	}
	job := footprint.Job{AtLeast: b.inputBytes == 0, CanStream: true, CanHash: kept.frame != nil}
	need := footprint.Need{Rows: needed}
	if footprint.CheckWhileReading(need, b.ranksOnHost, job) == nil {
		return nil
	}
	// A stream keeps every feature, so it is no remedy if most entries bring a new one.
	var features sketch
	features.addBlock(kept)
	job.CanStream = 2*features.count() <= int64(len(kept.low))
	return footprint.CheckWhileReading(need, b.ranksOnHost, job)
}

// A table with fewer columns than this fits anywhere, and takes no round to check.
const manyColumns = 4096

// checkRoomForColumns refuses a table whose header has too many columns to survey. All ranks call it.
func checkRoomForColumns(ctx context.Context, comm *collective.Comm, sources []dataset.Source, options dataset.Options) error {
	var columns int64
	for _, s := range sources {
		columns = max(columns, int64(len(s.Names)))
	}
	if columns < manyColumns || options.Encoder != nil {
		return nil
	}
	const totalsBytes = 200 // that each thread's surveyor keeps for a column
	need := footprint.Surveying(columns, comm.Size())
	need.Columns += columns * totalsBytes * int64(options.Threads)
	return footprint.Check(ctx, comm, need, footprint.Job{Columns: columns})
}

// rowBytes adds up the footprints of this rank's blocks.
func (t *Table) rowBytes() int64 { return footprintOf(t.blocks) }

func footprintOf(blocks []*block) (bytes int64) {
	for _, b := range blocks {
		bytes += b.footprint()
	}
	return bytes
}

// checkRoomForLevels refuses a table with too many categories, given this rank's survey. All ranks call it.
func (t *Table) checkRoomForLevels(ctx context.Context, comm *collective.Comm, mine *dataset.Survey) error {
	var levels int64
	for _, tally := range mine.Tallies {
		levels += int64(len(tally.Rows))
	}
	need := footprint.Naming(t.rowBytes(), levels)
	if comm.Size() == 1 {
		need.Weights += mine.LearnedBytes()
	} else { // each rank gets what all have learned, as a message and then decoded
		need.Weights += int64(2*comm.Size()) * mine.LearnedBytes()
	}
	return footprint.Check(ctx, comm, need, footprint.Job{AtLeast: true, CanHash: true})
}

// checkRoomForFeatures refuses rows with too many features to list. Weights are spread from so many
// features on. All ranks call it.
func (t *Table) checkRoomForFeatures(ctx context.Context, comm *collective.Comm, all entryCounts, spreadFrom int) error {
	entries := int64(countEntries(t.blocks))
	check := func(mine, total int64) error {
		spread := comm.Size() > 1 && total >= int64(spreadFrom)
		job := footprint.Job{Features: total, AtLeast: true, CanSpread: spreadFrom < math.MaxInt}
		job.CanHash = t.plan.Input != nil && t.plan.Input.IsTable()
		return footprint.Check(ctx, comm, footprint.Listing(t.rowBytes(), mine, total, comm.Size(), spread), job)
	}
	// Counting the features takes a pass, which is needless if the most that there can be would fit.
	most := int64(min(all.largestIndex+1, uint64(all.entries)))
	err := check(min(most, entries), most)
	if !footprint.IsShortage(err) {
		return err
	}
	mine, total, err := t.estimateFeatures(ctx, comm)
	if err != nil {
		return err
	}
	return check(mine, total)
}

// checkRoomForSlots returns an error if this rank has no room to number the features of a minibatch.
// It takes the other ranks' rows to be like its own.
func (s *Stream) checkRoomForSlots(runs []run) error {
	var entries, largestIndex uint64
	for _, r := range runs {
		lo, hi := r.entries()
		entries += uint64(hi - lo)
		largestIndex = max(largestIndex, r.largestIndex)
	}
	// A minibatch that adds less than this to the table is not worth the time of a check.
	const fewSlots = 1 << 14
	most := int64(min(entries*uint64(s.ranks), largestIndex))
	tableLength := int64(min(largestIndex, smallIndexLimit))
	tableGrows := largestIndex < smallIndexLimit && tableLength > int64(len(s.small))+fewSlots || s.rowsRead == 0
	if most < fewSlots && !tableGrows {
		return nil
	}
	check := func(added int64) error {
		need := footprint.Slotting(int64(len(s.Indices))+added, tableLength)
		job := footprint.Job{AtLeast: true, Streams: true, AutoSpreads: !s.options.WholeWeights, CanHash: s.Input.IsTable()}
		return footprint.CheckWhileReading(need, s.ranksOnHost, job)
	}
	if check(most) == nil {
		return nil
	}
	var features sketch
	for _, r := range runs {
		lo, hi := r.entries()
		for entry := lo; entry < hi; entry++ {
			features.add(r.index(entry))
		}
	}
	return check(min(most, features.count()*int64(s.ranks)))
}
