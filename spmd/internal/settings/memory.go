package settings

import (
	"cmp"
	"context"
	"fmt"
	"os"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/room"
	"github.com/ringopt/ringopt/spmd/internal/footprint"
)

const memoryField, spillDirField option.Field = "Options.Memory", "Options.SpillDir"

func (o *Options) checkMemory() error {
	switch {
	case o.Memory != 0 && o.Memory < footprint.LeastLimit:
		return fmt.Errorf("%v is %s, which leaves the program no room to work; give at least %s",
			memoryField, room.Format(o.Memory), room.Format(footprint.LeastLimit))
	case o.Memory == 0 && o.SpillDir != "":
		return fmt.Errorf("%v is for what does not fit in %v; give that too", spillDirField, memoryField)
	}
	return nil
}

// spillFolder returns SpillDir, or else a folder for temporary files that is on a disk if one is.
func (o *Options) spillFolder() string {
	const lasting = "/var/tmp"
	if o.SpillDir == "" && pages.InMemory(os.TempDir()) && !pages.InMemory(lasting) {
		return lasting
	}
	return cmp.Or(o.SpillDir, os.TempDir())
}

// WithinMemory runs a job under the options' limit on memory, if they have one. If the disk fails the job, that is its error.
func WithinMemory[T any](ctx context.Context, o *Options, run func(context.Context) (T, error)) (none T, _ error) {
	if o.Memory == 0 || pages.SpillOf(ctx) != nil {
		return run(ctx)
	}
	ctx, spill, err := pages.Open(ctx, o.Memory, o.spillFolder())
	if err != nil {
		return none, err
	}
	defer spill.Close()
	result, err := run(ctx)
	if err != nil {
		return result, cmp.Or(spill.Err(), err)
	}
	return result, nil
}

// MemoryNotes warns where the limit on memory did less than it promises, given the largest rank's peak and the bytes on disk.
func (o *Options) MemoryNotes(peak, spilled int64) (notes []string) {
	if o.Memory > 0 && peak > o.Memory {
		notes = append(notes, fmt.Sprintf("warning: a rank's process held %s at its peak, which is over the %s of %v, "+
			"because not all that it keeps can go to disk; allow for that, or use fewer %v",
			room.Format(peak), room.Format(o.Memory), memoryField, option.Field("Options.Threads")))
	}
	if spilled > 0 && pages.InMemory(o.spillFolder()) {
		notes = append(notes, fmt.Sprintf("warning: %s keeps its files in memory, so %v saved none; name a folder on a disk with %v",
			o.spillFolder(), memoryField, spillDirField))
	}
	return notes
}
