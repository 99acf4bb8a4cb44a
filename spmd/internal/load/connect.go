package load

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/io/dataset"
)

func (o *StreamOptions) poll() (interrupted, expired bool) {
	if o.Poll == nil {
		return false, false
	}
	return o.Poll()
}

func (o *StreamOptions) hurried() bool {
	interrupted, expired := o.poll()
	return interrupted || expired
}

// ErrStopped tells that a run was told to stop while it waited for its first rows.
var ErrStopped = errors.New("the run was stopped before its first minibatch; no model was written")

// OpenStream is [Plan.Open] for a streaming solver.
func (p *Plan) OpenStream(ctx context.Context, comm *collective.Comm, options StreamOptions) error {
	for _, source := range p.sources {
		if (options.Passes > 1 || options.Holdout > 0) && !source.Rereadable() {
			return fmt.Errorf("%v can be read only once, and --holdout or more passes would read it again; save it to a file, or use --validate", source.File)
		}
	}
	patience, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	go func() {
		for ticks := time.Tick(50 * time.Millisecond); patience.Err() == nil; {
			select {
			case <-patience.Done():
			case <-ticks:
				if options.hurried() {
					stop(ErrStopped)
				}
			}
		}
	}()
	if err := p.open(ctx, patience, comm, options.Options); err != nil {
		return err
	}
	for _, source := range p.sources {
		if source.Private != p.sources[0].Private {
			return fmt.Errorf("a streaming solver takes files that the ranks divide or files of their own, not both; write %s in all paths or in none, and unpack any binary file", dataset.RankField)
		}
	}
	return nil
}

// connect gives this rank its feed. Where all files can seek, the ranks that share
// them take their own blocks. Otherwise each file's finder reads it in order.
func (s *Stream) connect(ctx context.Context) {
	var shared, found []int
	// alike tells that each rank shares all its files with the same others.
	private, alike, teams := s.sources[0].Private, true, make([][]int, s.ranks)
	for file := range s.sources {
		source := &s.sources[file]
		if source.Format == "" {
			continue
		}
		s.Shuffled, s.Coarse, s.fileBytes = s.Shuffled && source.Seekable, s.Coarse || source.Binary(), s.fileBytes+float64(source.Size)
		if s.reads(source) {
			shared = append(shared, file)
		}
		if source.Finder == s.rank {
			found = append(found, file)
		}
		for _, rank := range s.readers(source) {
			if teams[rank] == nil {
				teams[rank] = s.readers(source)
			}
			alike = alike && (!private || slices.Equal(teams[rank], s.readers(source)))
		}
	}
	switch {
	case s.Shuffled && alike && shared != nil:
		team := s.readers(&s.sources[shared[0]])
		s.feed = s.shuffled(shared, slices.Index(team, s.rank), len(team), s.options.Passes)
	case s.Shuffled:
		s.feed = s.shuffled(found, 0, 1, s.options.Passes)
	case private || s.rank == 0:
		s.feed = s.inOrder(ctx, found, s.options.Passes, s.options.hurried)
	}
	if s.dealt = !s.Shuffled && !private && s.ranks > 1; s.dealt {
		s.owed = make([]int, s.ranks)
	}
}
