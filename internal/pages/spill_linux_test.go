package pages

import (
	"runtime"
	"testing"
	"time"
)

func onDisk() int64 {
	process.mu.Lock()
	defer process.mu.Unlock()
	return process.onDisk
}

func TestArraysOnDiskKeepWhatIsWritten(t *testing.T) {
	_, s, err := Open(t.Context(), 1, t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	const n = 4 << 20
	lasting, own := Make[uint32](n), MakeIn[uint32](s, n)
	for i, zero := range All(lasting) {
		lasting[i], own[i] = zero+uint32(i), uint32(n-i)
	}
	for first := 0; first < n; first += 1000 {
		Touch(own[first:min(first+1000, n)])
		if own[first] != uint32(n-first) {
			t.Fatalf("item %d is %d", first, own[first])
		}
	}
	used := s.Used()
	if used.PeakBytes != 8*n || used.ReadBytes < 4*n || used.ReadBytes > 8*n {
		t.Errorf("two arrays of %d bytes, one of them read: %+v", 4*n, used)
	}
	Release(own[n/2:])
	if own[0] != n || onDisk() != 8*n {
		t.Error("releasing a part of an array freed its file")
	}
	Release(own)
	if own[1] != 0 || onDisk() != 4*n {
		t.Error("releasing an array kept its file")
	}

	s.Close()
	runtime.GC()
	for i, x := range lasting {
		if x != uint32(i) {
			t.Fatalf("after the limit has ended, item %d is %d", i, x)
		}
	}
	for range 1000 {
		runtime.GC()
		if onDisk() == 0 {
			return
		}
		time.Sleep(10 * time.Millisecond)
	}
	t.Error("the file of an array that is no longer used was kept")
}
