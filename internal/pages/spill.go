package pages

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"unsafe"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/internal/room"
)

// A Spill keeps a job within a limit on the resident memory of its process. While one is open, large arrays
// that do not fit are mapped from files without names, which the system deletes however the process ends.
//
// Such an array is a slice like any other, so no code has to know where it is. Its pages count as resident
// from their first use until the [pager] drops them. Fast loops over rows call [Touch] to keep that short.
//
// A nil Spill stands for no limit.
type Spill struct {
	limit  int64
	folder string
	ctx    context.Context
	cancel context.CancelCauseFunc
	// reserved is the address space outside the heap that Close gives back. The pager's lock guards it.
	reserved [][]byte
}

type spillKey struct{}

// Open starts to keep the process within so many bytes, by using files in a folder. The limits of several open
// Spills add up. If a file cannot be made later on, the context is cancelled with the reason.
func Open(ctx context.Context, limit int64, folder string) (context.Context, *Spill, error) {
	s := &Spill{limit: limit, folder: folder}
	if err := checkFolder(folder); err != nil {
		return ctx, nil, s.explain(err, 0)
	}
	s.ctx, s.cancel = context.WithCancelCause(context.WithValue(ctx, spillKey{}, s))
	if err := process.join(s); err != nil {
		s.cancel(nil)
		return ctx, nil, err
	}
	return s.ctx, s, nil
}

// SpillOf returns the Spill of a context that came from [Open], or else nil.
func SpillOf(ctx context.Context) *Spill {
	s, _ := ctx.Value(spillKey{}).(*Spill)
	return s
}

// Close ends the limit. The arrays from [MakeIn] must not be used after it. Those from [Make] stay valid.
func (s *Spill) Close() {
	if s != nil {
		process.leave(s)
		s.cancel(nil)
	}
}

// Limit returns the limit in bytes, or 0 for none.
func (s *Spill) Limit() int64 {
	if s == nil {
		return 0
	}
	return s.limit
}

// A fileError says why an array could not get its file.
type fileError struct{ error }

// Err returns why an array could not get its file, or nil. That array is in memory, so the job should stop before filling it.
func (s *Spill) Err() error {
	if s == nil {
		return nil
	}
	if failure, ok := errors.AsType[fileError](context.Cause(s.ctx)); ok {
		return failure
	}
	return nil
}

// explain words the failure to make a file of some size.
func (s *Spill) explain(err error, size int) error {
	const folder, limit option.Field = "Options.SpillDir", "Options.Memory"
	switch {
	case errors.Is(err, errNoPager):
		return fmt.Errorf("%v works only on Linux; leave it out", limit)
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT), errors.Is(err, syscall.EFBIG):
		return fmt.Errorf("the disk of %s has no room for %s more of what does not fit in %v (%w); free some space, "+
			"or name a folder on another disk with %v", s.folder, room.Format(int64(size)), limit, err, folder)
	}
	return fmt.Errorf("%s cannot hold what does not fit in %v (%w); name a folder on a local disk with %v", s.folder, limit, err, folder)
}

var errNoPager = errors.New("this system has no pager")

// MakeIn is [Make] for an array that is not used after s closes. On disk it lies outside Go's heap, whose
// records would otherwise grow by a thousandth of its size.
func MakeIn[T any](s *Spill, n int) []T {
	if s == nil {
		return Make[T](n)
	}
	return makeWithin[T](s, n, true)
}

// makeWithin allocates an array under a limit.
func makeWithin[T any](s *Spill, n int, endsWithJob bool) []T {
	var element T
	size := n * int(unsafe.Sizeof(element))
	if process.keepsInMemory(size, endsWithJob) {
		return make([]T, n) // huge pages would need slack, which the collector counts
	}
	// The system refuses to let the heap grow by more than the machine's memory at once. Only a copy of the rows is so large.
	machine, _ := room.OfMachine()
	allocate := process.mapInHeap
	if endsWithJob || int64(size) > machine/2 {
		allocate = process.mapOutsideHeap
	}
	memory, err := allocate(s, size)
	if err != nil {
		s.cancel(fileError{s.explain(err, size)})
	}
	if memory == nil {
		return make([]T, n)
	}
	return unsafe.Slice((*T)(unsafe.Pointer(&memory[0])), n)
}
