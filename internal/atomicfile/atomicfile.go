// Package atomicfile writes files whole or not at all.
package atomicfile

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/ringopt/ringopt/internal/storage"
)

// Write replaces path with what fill writes. The bytes go to a temporary file in the
// same folder, which is then synced and renamed. A symbolic link is followed, and a
// device or pipe is written directly. An error from fill is returned as it is.
// A path in S3 is an upload, which is completed at the end.
//
// Some files can be written but not replaced: one that is mounted by itself, as in a container,
// or one in a read-only folder. The finished temporary file is copied into such a file.
func Write(path string, fill func(io.Writer) error) error {
	out, err := open(path)
	if err != nil {
		return writeError(path, err)
	}
	defer out.close()
	buffer := bufio.NewWriterSize(out, 256<<10)
	err = fill(buffer)
	if err := buffer.Flush(); err != nil {
		return writeError(path, err)
	}
	if err != nil {
		return err
	}
	return writeError(path, out.commit())
}

// Check returns an error if Write could not write path. It leaves nothing behind.
func Check(path string) error {
	if IsDevice(path) {
		return nil
	}
	out, err := open(path)
	if err != nil {
		return writeError(path, err)
	}
	defer out.close()
	if remote, ok := out.(upload); ok {
		return writeError(path, remote.Check())
	}
	return nil
}

// IsDevice reports whether path is a device or a pipe, which cannot be renamed over.
func IsDevice(path string) bool {
	info, err := os.Stat(path)
	if err != nil || info.IsDir() {
		return false
	}
	isDescriptor := path == "/dev/stdout" || path == "/dev/stderr" || strings.HasPrefix(path, "/dev/fd/")
	return isDescriptor || !info.Mode().IsRegular()
}

// IsReadOnly reports whether an error says that this user may not write in some place.
func IsReadOnly(err error) bool {
	return errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS)
}

// An output takes a file's new content.
type output interface {
	io.Writer
	// commit puts the content in its place.
	commit() error
	// close frees the output, and discards content that was not committed.
	close()
}

// open chooses the way to write path. It changes nothing there yet.
func open(path string) (output, error) {
	if storage.IsRemote(path) {
		return openUpload(path)
	}
	if IsDevice(path) {
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
		return device{file}, err
	}
	path = followLinks(path)
	earlier, err := os.Stat(path)
	switch {
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return nil, err
	case err == nil && earlier.IsDir() || strings.HasSuffix(path, "/"):
		return nil, errors.New("it is a folder")
	}
	sweep(path)
	exists := earlier != nil
	if exists && isMountPoint(path) {
		return openInPlace(path)
	}
	draft, err := createTemporary(path)
	switch {
	case exists && IsReadOnly(err):
		return openInPlace(path)
	case err != nil:
		return nil, err
	case exists:
		_ = draft.Chmod(earlier.Mode().Perm()) // some file systems have no modes
	}
	return replacement{draft}, nil
}

// A device takes the bytes as they come.
type device struct{ *os.File }

func (d device) commit() error { return nil }

func (d device) close() { d.Close() }

// A replacement is a temporary file that is renamed over its target.
type replacement struct{ *temporary }

func (r replacement) commit() error {
	err := r.rename()
	// A system may not tell beforehand that a file is mounted. And in a folder such as /tmp, only a file's owner may replace it.
	irreplaceable := errors.Is(err, syscall.EBUSY) || errors.Is(err, syscall.EXDEV) || IsReadOnly(err)
	if !irreplaceable {
		return err
	}
	target, openErr := os.OpenFile(r.target, os.O_WRONLY, 0)
	if openErr != nil {
		return err
	}
	return errors.Join(overwrite(target, r.File), target.Close())
}

// followLinks returns the file that path leads to, which may not exist yet.
func followLinks(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	target, err := os.Readlink(path)
	if err != nil {
		return path
	}
	if filepath.IsAbs(target) {
		return target
	}
	return filepath.Join(filepath.Dir(path), target)
}

// writeError names the user's path in place of the temporary one, and adds a remedy. It leaves nil as it is.
func writeError(path string, err error) error {
	if err == nil {
		return nil
	}
	if storage.IsRemote(path) {
		return fmt.Errorf("cannot write %s: %w", storage.Conceal(path), err)
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		err = errno
	}
	return fmt.Errorf("cannot write %s: %w; name a file in a folder that exists, is writable and has room", path, err)
}
