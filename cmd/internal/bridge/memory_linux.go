package bridge

import (
	"golang.org/x/sys/unix"

	"github.com/ringopt/ringopt/internal/lent"
)

// copyFrom fills a buffer from another process, and reports whether it could. Yama and seccomp may forbid it.
func copyFrom(pid int, into []byte, spans []lent.Span) bool {
	// One call takes at most so many spans, and so many bytes.
	const mostSpans, mostBytes = 1024, 1 << 30
	if len(into) > mostBytes {
		return false
	}
	for len(spans) > 0 {
		remote := make([]unix.RemoteIovec, min(len(spans), mostSpans))
		bytes := 0
		for k := range remote {
			remote[k] = unix.RemoteIovec{Base: uintptr(spans[k].Address), Len: int(spans[k].Bytes)}
			bytes += remote[k].Len
		}
		local := []unix.Iovec{{Base: &into[0]}}
		local[0].SetLen(bytes)
		n, err := unix.ProcessVMReadv(pid, local, remote, 0)
		if err != nil || n != bytes {
			return false
		}
		into, spans = into[bytes:], spans[len(remote):]
	}
	return true
}
