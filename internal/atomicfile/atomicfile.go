// Package atomicfile writes files whole or not at all.
package atomicfile

import (
	"bufio"
	"crypto/rand"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// Write replaces path with what fill writes: into a temporary file beside it,
// which is synced and renamed. A link is followed, and a device or pipe is
// written directly. An error from fill is returned as it is.
func Write(path string, fill func(io.Writer) error) error {
	file, target, err := open(path)
	if err != nil {
		return failure(path, err)
	}
	defer file.Close()
	if target != "" {
		defer os.Remove(file.Name())
	}
	buffer := bufio.NewWriterSize(file, 256<<10)
	err = fill(buffer)
	if failed := buffer.Flush(); failed != nil {
		return failure(path, failed)
	}
	if err != nil || target == "" {
		return err
	}
	if err := errors.Join(file.Sync(), file.Close()); err != nil {
		return failure(path, err)
	}
	return failure(path, os.Rename(file.Name(), target))
}

// Check reports whether Write could write path, and changes nothing.
func Check(path string) error {
	if IsDevice(path) {
		return nil
	}
	file, _, err := open(path)
	if err != nil {
		return failure(path, err)
	}
	return errors.Join(file.Close(), os.Remove(file.Name()))
}

// IsDevice reports whether path is a device or a pipe, which cannot be renamed over.
func IsDevice(path string) bool {
	info, err := os.Stat(path)
	return err == nil && !info.IsDir() &&
		(!info.Mode().IsRegular() || path == "/dev/stdout" || path == "/dev/stderr" || strings.HasPrefix(path, "/dev/fd/"))
}

// open returns the file to fill, and the name to give it then, if any.
func open(path string) (file *os.File, target string, err error) {
	if IsDevice(path) {
		file, err = os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
		return file, "", err
	}
	path = follow(path)
	earlier, err := os.Stat(path)
	switch {
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return nil, "", err
	case err == nil && earlier.IsDir() || strings.HasSuffix(path, "/"):
		return nil, "", errors.New("it is a folder")
	}
	temporary := filepath.Join(filepath.Dir(path), prefix(path)+rand.Text()[:10]+".tmp")
	if file, err = os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666); err == nil && earlier != nil {
		_ = file.Chmod(earlier.Mode().Perm()) // some file systems have no modes
	}
	return file, path, err
}

func follow(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	} else if target, err := os.Readlink(path); err == nil && filepath.IsAbs(target) {
		return target
	} else if err == nil {
		return filepath.Join(filepath.Dir(path), target)
	}
	return path
}

// prefix begins the names of a path's temporary files.
func prefix(path string) string {
	return fmt.Sprintf(".ringopt-%08x-", crc32.ChecksumIEEE([]byte(filepath.Base(path))))
}

// Sweep removes what killed writers of path have left beside it, as far as it can.
func Sweep(path string) {
	if path == "" || IsDevice(path) {
		return
	}
	path = follow(path)
	entries, _ := os.ReadDir(filepath.Dir(path))
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), prefix(path)) {
			_ = os.Remove(filepath.Join(filepath.Dir(path), entry.Name()))
		}
	}
}

func failure(path string, err error) error {
	if err == nil {
		return nil
	}
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		err = inner.Err
	}
	return fmt.Errorf("cannot write %s: %w; name a file in a folder that exists, is writable and has room", path, err)
}
