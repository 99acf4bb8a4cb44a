package pages

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// createFile opens a new file that has no name.
func createFile(folder string) (descriptor int, err error) {
	descriptor, err = unix.Open(folder, unix.O_TMPFILE|unix.O_RDWR|unix.O_CLOEXEC, 0o600)
	if !errors.Is(err, unix.EOPNOTSUPP) && !errors.Is(err, unix.EISDIR) {
		return descriptor, err
	}
	// On this file system it must have one for a moment, while it is still empty.
	file, err := os.CreateTemp(folder, ".ringopt-spill-")
	if err != nil {
		return -1, err
	}
	defer file.Close()
	if err := os.Remove(file.Name()); err != nil {
		return -1, err
	}
	return unix.FcntlInt(file.Fd(), unix.F_DUPFD_CLOEXEC, 0)
}

// checkFolder returns an error unless files can be made in a folder.
func checkFolder(folder string) error {
	descriptor, err := createFile(folder)
	if err != nil {
		return err
	}
	return unix.Close(descriptor)
}

// InMemory reports whether a folder's files are kept in memory, as those of a tmpfs are.
func InMemory(folder string) bool {
	var info unix.Statfs_t
	return unix.Statfs(folder, &info) == nil && (info.Type == unix.TMPFS_MAGIC || uint32(info.Type) == unix.RAMFS_MAGIC)
}

// claimSpace takes all of a file's space now. A write to a mapped page could only report a full disk by a signal.
func claimSpace(descriptor int, size int64) error {
	err := unix.Fallocate(descriptor, 0, 0, size)
	for errors.Is(err, unix.EINTR) {
		err = unix.Fallocate(descriptor, 0, 0, size)
	}
	if !errors.Is(err, unix.EOPNOTSUPP) {
		return err
	}
	zeros := make([]byte, chunkBytes)
	for at := int64(0); at < size; {
		written, err := unix.Pwrite(descriptor, zeros[:min(chunkBytes, size-at)], at)
		if err != nil && !errors.Is(err, unix.EINTR) {
			return err
		}
		at += int64(max(written, 0))
	}
	return nil
}

// mapFile puts a new file of zeros at some addresses. The file lasts as long as it is mapped.
func mapFile(m mapping, folder string) error {
	descriptor, err := createFile(folder)
	if err != nil {
		return err
	}
	defer unix.Close(descriptor)
	if err := claimSpace(descriptor, m.size()); err != nil {
		return err
	}
	if err := mapAt(m, unix.MAP_SHARED, descriptor); err != nil {
		mapNothing(m) // a failure may have unmapped the addresses
		return err
	}
	return nil
}

// mapNothing puts plain memory at some addresses.
func mapNothing(m mapping) {
	if err := mapAt(m, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_NORESERVE, -1); err != nil {
		panic(fmt.Sprintf("pages: the system would not replace a mapping: %v", err))
	}
}

func mapAt(m mapping, flags, descriptor int) error {
	const access = unix.PROT_READ | unix.PROT_WRITE
	_, _, errno := unix.Syscall6(unix.SYS_MMAP, m.start, m.end-m.start, access, uintptr(flags|unix.MAP_FIXED), uintptr(descriptor), 0)
	if errno != 0 {
		return errno
	}
	adviseOn(m, unix.MADV_NOHUGEPAGE) // each would take 2 MB of the window
	return nil
}

// reserve returns addresses outside the heap.
func reserve(size int) ([]byte, error) {
	return unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_NORESERVE)
}

func unreserve(memory []byte) { _ = unix.Munmap(memory) } // it fails only for addresses that reserve did not give

// drop takes a file's pages out of the process. What they hold is kept.
func drop(m mapping) { adviseOn(m, unix.MADV_DONTNEED) }

// readAhead starts to read a file's pages into the system's cache, and does not wait.
func readAhead(m mapping) { adviseOn(m, unix.MADV_WILLNEED) }

// adviseOn gives a hint, whose failure does not matter.
func adviseOn(m mapping, advice uintptr) {
	if m.start < m.end {
		_, _, _ = unix.Syscall(unix.SYS_MADVISE, m.start, m.end-m.start, advice)
	}
}

// nap sleeps for less than the millisecond to which Go's timers round up.
func nap(length time.Duration) {
	span := unix.NsecToTimespec(int64(length))
	_ = unix.Nanosleep(&span, nil) // waking early does no harm
}

// A meter reads the process's resident memory.
type meter struct {
	descriptor int
	text       [128]byte
}

func openMeter() (*meter, error) {
	descriptor, err := unix.Open("/proc/self/statm", unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("a limit on memory needs /proc/self/statm (%w); mount /proc", err)
	}
	return &meter{descriptor: descriptor}, nil
}

func (m *meter) close() { _ = unix.Close(m.descriptor) } // it was only read

// read returns the resident bytes that have no file, which are mostly the heap, and those that have one.
func (m *meter) read() (heap, files int64) {
	n, _ := unix.Pread(m.descriptor, m.text[:], 0) // a failure reads as no memory
	// The text starts with three numbers of pages: all, the resident ones, and those of them that have a file.
	var numbers [3]int64
	field := 0
	for _, c := range m.text[:max(n, 0)] {
		if c == ' ' {
			field++
		} else if field < len(numbers) {
			numbers[field] = 10*numbers[field] + int64(c-'0')
		}
	}
	page := int64(os.Getpagesize())
	return (numbers[1] - numbers[2]) * page, numbers[2] * page
}
