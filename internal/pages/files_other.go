//go:build !linux

package pages

import "time"

// Other systems do not let a process drop the pages of a file. Open fails there, so nothing else here is reached.

func checkFolder(string) error { return errNoPager }

// InMemory reports whether a folder's files are known to be kept in memory.
func InMemory(string) bool { return false }

func mapFile(mapping, string) error { return errNoPager }

func mapNothing(mapping) {}

func reserve(int) ([]byte, error) { return nil, errNoPager }

func unreserve([]byte) {}

func drop(mapping) {}

func readAhead(mapping) {}

func nap(time.Duration) {}

type meter struct{}

func openMeter() (*meter, error) { return nil, errNoPager }

func (*meter) close() {}

func (*meter) read() (heap, files int64) { return 0, 0 }
