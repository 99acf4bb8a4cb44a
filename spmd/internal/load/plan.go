// Package load reads a data set as a team. Each rank parses only its own blocks
// of the files; then the ranks merge what they saw, so that all agree on the
// labels, the features, each row's place in the input, and the first error.
package load

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/io/dataset"
)

// A source is a file, with the rank that found it.
type source struct {
	dataset.Source
	Finder int
	// A Private file is not for all ranks, but for the finder or its Team.
	Private bool
	Team    []int
}

// readers returns the ranks that divide a source among them.
func (p *Plan) readers(s *source) []int {
	switch {
	case !s.Private:
		return p.everyone
	case s.Team != nil:
		return s.Team
	}
	return p.everyone[s.Finder : s.Finder+1]
}

func (p *Plan) reads(s *source) bool { return slices.Contains(p.readers(s), p.rank) }

// A Plan says which rank gets which block of which file.
type Plan struct {
	// Input is set by Open.
	Input *dataset.Input
	// Notes are for the user.
	Notes []string

	sources     []source
	given       *Given // in place of files
	rank, ranks int
	everyone    []int
	seed        uint64
	// neighbours counts the ranks that share this one's memory, itself included.
	neighbours int
}

// NewPlan finds the files. Rank 0 looks for those that the ranks divide, and
// the others check that they see the same. Where a pattern has {rank} and
// there are several ranks, each looks for its own.
func NewPlan(ctx context.Context, comm *collective.Comm, patterns []string, seed uint64) (*Plan, error) {
	return newPlan(ctx, comm, patterns, seed, false)
}

// NewLocalPlan is NewPlan for hosts that each have their own data at the paths.
func NewLocalPlan(ctx context.Context, comm *collective.Comm, patterns []string, seed uint64) (*Plan, error) {
	return newPlan(ctx, comm, patterns, seed, comm.Size() > 1)
}

func newPlan(ctx context.Context, comm *collective.Comm, patterns []string, seed uint64, local bool) (*Plan, error) {
	p := &Plan{rank: comm.Rank(), ranks: comm.Size(), seed: seed}
	for rank := range p.ranks {
		p.everyone = append(p.everyone, rank)
	}
	type findings struct {
		Host    string
		Sources [][]source
		// Keys are equal, for a pattern, on the ranks that see the very same files.
		Keys []string
	}
	mine := findings{hostKey(), make([][]source, len(patterns)), make([]string, len(patterns))}
	for i, pattern := range patterns {
		own := strings.Contains(pattern, dataset.RankField) && p.ranks > 1
		if own {
			if n := dataset.Ranks(pattern); n > p.ranks {
				return nil, fmt.Errorf("%s has files for %d ranks, and the job has %d; start a rank for each, or write * for %s", pattern, n, p.ranks, dataset.RankField)
			}
			pattern = strings.ReplaceAll(pattern, dataset.RankField, strconv.Itoa(p.rank))
		} else if p.rank != 0 && !local {
			continue
		}
		files, err := dataset.Find([]string{pattern})
		if err != nil {
			return nil, err
		}
		for _, file := range files {
			mine.Sources[i] = append(mine.Sources[i], source{Source: dataset.Source{File: file}, Finder: p.rank, Private: own || local})
		}
		if local && !own {
			mine.Keys[i] = mine.Host + identify(files)
		}
	}
	all, err := Share(ctx, comm, mine)
	if err != nil {
		return nil, err
	}
	for i := range patterns {
		teams := map[string][]int{}
		for rank, theirs := range all {
			if key := theirs.Keys[i]; key != "" {
				teams[key] = append(teams[key], rank)
			}
		}
		for rank, theirs := range all {
			for _, s := range theirs.Sources[i] {
				if s.Team = teams[theirs.Keys[i]]; s.Team == nil || s.Team[0] == rank {
					p.sources = append(p.sources, s)
				}
			}
		}
	}
	for _, theirs := range all {
		if theirs.Host == mine.Host {
			p.neighbours++
		}
	}
	return p, p.compare()
}

// compare checks that this rank sees the files that all divide, and warns of
// hosts whose own files are the same.
func (p *Plan) compare() error {
	owners := map[dataset.File]int{}
	for _, s := range p.sources {
		if s.Seekable && !s.Private && s.Finder != p.rank {
			if here, err := dataset.Describe(s.Name); err != nil || here != s.File {
				return fmt.Errorf("%s is missing or different on rank %d; give every host the same file, or --shard local if each has its own data at that path", s.Name, p.rank)
			}
		}
		if s.Team == nil || s.Size == 0 {
			continue
		}
		if other, twice := owners[s.File]; twice && other != s.Finder && p.Notes == nil {
			p.Notes = append(p.Notes, fmt.Sprintf("warning: %s holds the same data on ranks %d and %d, so its rows count twice; leave out --shard local if the hosts share their files", s.Name, other, s.Finder))
		}
		owners[s.File] = s.Finder
	}
	return nil
}

// Open has each rank detect the formats of the files that it found, unless that
// has been done.
func (p *Plan) Open(ctx context.Context, comm *collective.Comm, options dataset.Options) error {
	return p.open(ctx, ctx, comm, options)
}

// open gives up on a pipe when patience ends.
func (p *Plan) open(ctx, patience context.Context, comm *collective.Comm, options dataset.Options) error {
	if p.Input != nil {
		return nil
	}
	var files []dataset.File
	for _, s := range p.sources {
		if s.Finder == p.rank {
			files = append(files, s.File)
		}
	}
	mine, err := dataset.Detect(patience, files, options)
	if err != nil {
		return err
	}
	all, err := Share(ctx, comm, mine)
	if err != nil {
		return err
	}
	all[p.rank] = mine
	sources := make([]dataset.Source, len(p.sources))
	for k := range p.sources {
		s := &p.sources[k]
		s.Source, all[s.Finder] = all[s.Finder][0], all[s.Finder][1:]
		if s.Copied && len(p.readers(s)) > 1 {
			s.Private, s.Team = true, nil
			p.Notes = append(p.Notes, fmt.Sprintf("%v is binary and cannot seek, so rank %d holds all its rows; as a plain file it would be divided", s.File, s.Finder))
		}
		s.Seekable, sources[k] = s.Seekable && !s.Multiline, s.Source
	}
	p.Input, err = dataset.NewInput(sources, options)
	return err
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
	s := &p.sources[file]
	team := p.readers(s)
	return func(yield func(piece) bool) {
		for k, lo := 0, int64(0); ; k++ {
			size := (lo + int64(file)*perEarlierFile) / int64(blocksPerDoubling*p.ranks)
			next := piece{address{file, k}, lo, lo + s.Step(min(max(size, smallest), dataset.MaxBlockBytes)), 0}
			next.owner = team[(uint64(k)+hash(p.seed, uint64(file), uint64(k/len(team)))>>1)%uint64(len(team))]
			if lo = next.hi; !yield(next) {
				return
			}
		}
	}
}
