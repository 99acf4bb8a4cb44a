package load

import (
	"context"
	"slices"
	"sync"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/spmd/internal/footprint"
)

// The prefix is a quarter of the blocks, drawn by the seed. Files that can seek are read prefix first, so that a solver can
// work on it while the rest loads. Other input is read in order, and hands over the very same prefix at its end.
// What is computed therefore depends neither on the kind of source nor on its speed.

// prefixDivisor is how many blocks the input has for each one in the prefix.
const prefixDivisor = 4

const (
	// A prefix of fewer rows than this is not handed over, and takes no round.
	leastPrefixRows = 4096
	// Fewer bytes than this load too quickly to be worth reading in two turns.
	leastEarlyBytes = 16 << 20
)

// A Prefix is a fair sample of the input's rows. Its table may be encoded, which leaves the input's own table as it is.
type Prefix struct {
	*Table
	// Entries and LargestIndex cover the prefix of all ranks.
	Entries      int64
	LargestIndex uint64
}

// inPrefix draws one of every few neighbouring blocks, so that the prefix samples every part of a sorted file.
func (p *Plan) inPrefix(at address) bool {
	lot := hash(p.seed, ^uint64(at.File), uint64(at.Block/prefixDivisor))
	return int(lot%prefixDivisor) == at.Block%prefixDivisor
}

// readsPrefixFirst reports whether the blocks can be read in any order, and are enough to gain by it. All ranks get the same answer.
func (p *Plan) readsPrefixFirst() bool {
	var bytes int64
	for _, s := range p.sources {
		if !s.Seekable && s.Format != "" {
			return false
		}
		bytes += s.Size
	}
	return bytes >= leastEarlyBytes
}

// readWithPrefix is readOnce for a plan that has an OnPrefix.
func (p *Plan) readWithPrefix(ctx context.Context, comm *collective.Comm, threads int) (*Table, error) {
	if !p.readsPrefixFirst() {
		t, err := p.readOnce(ctx, comm, threads, false, p.newRowParser)
		if err != nil || t.prefixRows() < leastPrefixRows {
			return t, err
		}
		return t, p.handOver(ctx, comm, p.borrowPrefix(t.blocks, t.threads), nil)
	}

	r := p.newReading(ctx, comm, threads, p.newRowParser)
	// Bundles are fetched whole, and take communication, so they all belong to the first turn.
	comesFirst := func(at piece) bool { return p.inPrefix(at.address) || p.isBundled(at) }
	r.wanted = comesFirst
	if err := r.run(); err != nil {
		return nil, err
	}
	prefix, faults := p.borrowPrefix(r.blocks, r.threads), slices.Clone(r.faults)

	// The rest is read without communication, so the ranks are free to meet meanwhile.
	r.wanted = func(at piece) bool { return !comesFirst(at) }
	var rest sync.WaitGroup
	var restErr error
	rest.Go(func() { restErr = r.run() })
	err := p.handOver(ctx, comm, prefix, faults)
	if err != nil {
		r.fail(address{}, err) // stops the reading
	}
	rest.Wait()
	if err != nil {
		return nil, err
	}
	if restErr != nil {
		return nil, restErr
	}
	return r.table()
}

// prefixRows counts the rows of all ranks that are in the prefix.
func (t *Table) prefixRows() (rows int64) {
	for _, r := range t.reports {
		if t.plan.inPrefix(r.At) {
			rows += int64(r.Rows)
		}
	}
	return rows
}

// borrowPrefix returns a table of those blocks that are in the prefix, which shares their memory and does not change it.
func (p *Plan) borrowPrefix(blocks []*block, threads int) *Table {
	t := &Table{plan: p, threads: threads, borrowed: true}
	books := map[*codebook]*codebook{nil: nil} // the parsers go on adding to theirs
	for _, b := range blocks {
		if !p.inPrefix(b.address) {
			continue
		}
		if _, ok := books[b.book]; !ok {
			books[b.book] = new(*b.book)
		}
		borrowed := *b
		borrowed.slabs, borrowed.book = nil, books[b.book]
		t.blocks = append(t.blocks, &borrowed)
	}
	slices.SortFunc(t.blocks, func(a, b *block) int { return a.compare(b.address) })
	return t
}

// handOver calls OnPrefix, unless the prefix is short or a rank met a fault in it. The first fault of the whole input
// is reported later. All ranks call it.
func (p *Plan) handOver(ctx context.Context, comm *collective.Comm, t *Table, faults []fault) error {
	failed := []int64{int64(len(faults))}
	if err := collective.Allreduce(ctx, comm, failed, collective.Sum); err != nil || failed[0] > 0 {
		return err
	}
	if err := t.merge(ctx, comm, nil); err != nil || t.Rows < leastPrefixRows {
		return err
	}
	all, err := t.countEntries(ctx, comm)
	if err != nil {
		return err
	}
	return p.OnPrefix(ctx, comm, Prefix{Table: t, Entries: all.entries, LargestIndex: all.largestIndex})
}

// HasRoom reports whether every host can hold a copy of the prefix beside all the rows. All ranks call it.
func (p Prefix) HasRoom(ctx context.Context, comm *collective.Comm) (bool, error) {
	err := footprint.Check(ctx, comm, footprint.Need{Rows: (prefixDivisor + 2) * p.rowBytes()}, footprint.Job{})
	if footprint.IsShortage(err) {
		return false, nil
	}
	return err == nil, err
}
