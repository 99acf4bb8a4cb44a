package dataset

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"
)

var (
	errShrunk  = errors.New("it became shorter while it was being read; run again when it is complete")
	errChanged = errors.New("it was changed or replaced while it was being read; run again when it is complete, or read a copy")
	errRemoved = errors.New("it was removed while it was being read; run again when it is back")
)

// A stamp is what the file system says of a regular file. Writing or replacing the file changes it.
// Hosts that have copies of one file have different stamps, so each process takes its own.
type stamp struct {
	size     int64
	modified int64 // in nanoseconds
	inode    uint64
}

func stampOf(info fs.FileInfo) stamp {
	s := stamp{size: info.Size(), modified: info.ModTime().UnixNano()}
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		s.inode = stat.Ino
	}
	return s
}

// checkUnchanged returns an error if the file is no longer the one that [Describe] saw.
// Call it after a read, so that it vouches for what was read.
func (f File) checkUnchanged() error {
	if f.stamp == (stamp{}) {
		return nil
	}
	info, err := os.Stat(f.Name)
	if errors.Is(err, fs.ErrNotExist) {
		return errRemoved
	}
	if err != nil {
		return err
	}
	now := stampOf(info)
	switch {
	case now == f.stamp:
		return nil
	case now.size < f.stamp.size:
		return errShrunk
	case now.size != f.stamp.size || now.modified != f.stamp.modified:
		return errChanged
	}
	// Only the inode differs. Mounts of object stores renumber those, so the content decides.
	sample, _, err := samplePlainFile(f.Name, now.size)
	if err == nil && sample != f.Sample {
		return errChanged
	}
	return err
}

// A checkedReader reads an open file from start to end. Once the file has changed, it
// returns an error in place of data or of the end.
type checkedReader struct {
	io.ReadCloser
	check func() error
}

func (r checkedReader) Read(p []byte) (int, error) {
	n, err := r.ReadCloser.Read(p)
	if err := r.check(); err != nil {
		return 0, err
	}
	return n, err
}

// watch returns the check for a file that has just been opened. A file without a stamp may
// still be a regular one, as redirected standard input is. That must not shrink.
func (f File) watch(opened *os.File) func() error {
	before, err := opened.Stat()
	if f.stamp != (stamp{}) || err != nil || !before.Mode().IsRegular() {
		return f.checkUnchanged
	}
	return func() error {
		after, err := opened.Stat()
		if err == nil && after.Size() < before.Size() {
			return errShrunk
		}
		return err
	}
}

// FindAgain returns a file that another process has found, as this process sees it. It
// reports false if the file is missing here, or has other data.
func (f File) FindAgain() (File, bool) {
	if f.IsRemote() {
		return f, true // each read asks for the version that was found
	}
	here, err := Describe(f.Name)
	f.stamp = here.stamp
	return f, err == nil && here.Seekable == f.Seekable && here.Size == f.Size && here.Sample == f.Sample
}
