//go:build !linux

package socket

import (
	"runtime"

	"golang.org/x/sys/unix"
)

func send(fd int, p []byte) (int, unix.Errno)    { return withErrno(unix.Write(fd, p)) }
func receive(fd int, p []byte) (int, unix.Errno) { return withErrno(unix.Read(fd, p)) }

func withErrno(n int, err error) (int, unix.Errno) {
	errno, _ := err.(unix.Errno)
	return n, errno
}

// Yield lets other goroutines run; this system offers Go no way to yield a core.
func Yield() { runtime.Gosched() }
