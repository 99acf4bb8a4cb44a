package pages

import "golang.org/x/sys/unix"

// advise is only a hint, so its failure does not matter.
func advise(memory []byte) { _ = unix.Madvise(memory, unix.MADV_HUGEPAGE) }

// discard leaves the work to the collector if it fails.
func discard(memory []byte) { _ = unix.Madvise(memory, unix.MADV_DONTNEED) }
