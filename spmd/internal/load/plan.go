// Package load reads a data set as a team. Each rank parses only its own blocks
// of the files; then the ranks merge what they saw, so that all agree on the
// labels, the features, each row's place in the input, and the first error.
package load

import (
	"context"
	"fmt"
	"iter"
	"strconv"
	"strings"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/io/dataset"
)

// A source is a file, with the rank that found it.
type source struct {
	dataset.File
	Finder  int
	Private bool // the finder keeps all its rows
}

// A Plan says which rank gets which block of which file.
type Plan struct {
	sources     []source
	rank, ranks int
	seed        uint64
}

// NewPlan finds the files. Rank 0 looks for those that the ranks divide, and
// the others check that they see the same. Where a pattern has {rank} and
// there are several ranks, each looks for its own.
func NewPlan(ctx context.Context, comm *collective.Comm, patterns []string, seed uint64) (*Plan, error) {
	p := &Plan{rank: comm.Rank(), ranks: comm.Size(), seed: seed}
	found := make([][]source, len(patterns))
	for i, pattern := range patterns {
		private := strings.Contains(pattern, dataset.RankField) && p.ranks > 1
		if private {
			if n := dataset.Ranks(pattern); n > p.ranks {
				return nil, fmt.Errorf("%s has files for %d ranks, and the job has %d; start a rank for each, or write * for %s", pattern, n, p.ranks, dataset.RankField)
			}
			pattern = strings.ReplaceAll(pattern, dataset.RankField, strconv.Itoa(p.rank))
		} else if p.rank != 0 {
			continue
		}
		files, err := dataset.Find([]string{pattern})
		if err != nil {
			return nil, err
		}
		for _, file := range files {
			found[i] = append(found[i], source{file, p.rank, private})
		}
	}
	all, err := Share(ctx, comm, found)
	if err != nil {
		return nil, err
	}
	for i := range patterns {
		for _, theirs := range all {
			p.sources = append(p.sources, theirs[i]...)
		}
	}
	for _, s := range p.sources {
		if s.Seekable && !s.Private && s.Finder != p.rank {
			if here, err := dataset.Describe(s.Name); err != nil || here != s.File {
				return nil, fmt.Errorf("%s is missing or different on rank %d; give every host the same file, or each rank its own with %s in the path", s.Name, p.rank, dataset.RankField)
			}
		}
	}
	return p, nil
}

// Files returns the files of all ranks.
func (p *Plan) Files() (files []dataset.File) {
	for _, s := range p.sources {
		files = append(files, s.File)
	}
	return files
}

// An address is a block's place in the input.
type address struct{ File, Block int }

func (a address) compare(b address) int {
	if a.File != b.File {
		return a.File - b.File
	}
	return a.Block - b.Block
}

// A piece is a range of a file's offsets, and the rank that gets its lines.
type piece struct {
	address
	lo, hi int64
	owner  int
}

// pieces cuts a file of any length. Blocks start small and grow with what has
// gone before, so that each rank gets many even of a short stream. Each run of
// as many blocks as ranks is dealt in a seeded rotation: every rank samples
// every part of the file, however it is sorted.
func (p *Plan) pieces(file int) iter.Seq[piece] {
	const smallest, blocksPerDoubling, perEarlierFile = 1 << 10, 32, 16 << 10
	return func(yield func(piece) bool) {
		for k, lo := 0, int64(0); ; k++ {
			size := (lo + int64(file)*perEarlierFile) / int64(blocksPerDoubling*p.ranks)
			next := piece{address{file, k}, lo, lo + min(max(size, smallest), dataset.MaxBlockBytes), p.sources[file].Finder}
			if !p.sources[file].Private {
				next.owner = int((uint64(k) + hash(p.seed, uint64(file), uint64(k/p.ranks))>>1) % uint64(p.ranks))
			}
			if lo = next.hi; !yield(next) {
				return
			}
		}
	}
}
