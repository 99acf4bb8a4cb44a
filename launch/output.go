package launch

import (
	"bufio"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// A labelled line longer than this is split.
	maxLineBytes = 1 << 20
	// lingerFor bounds the wait for a pipe that an escaped daemon holds open.
	lingerFor = 500 * time.Millisecond
)

// output merges the ranks' streams.
type output struct {
	mu       sync.Mutex   // one write at a time
	writes   atomic.Int64 // begun plus finished, so odd during one
	group    sync.WaitGroup
	pipes    []*os.File
	draining atomic.Bool
}

// relay returns a pipe whose contents go to w; see adopt.
func (o *output) relay(w io.Writer, label string, whole bool) (*os.File, error) {
	from, to, err := os.Pipe()
	if err == nil {
		o.adopt(from, w, label, whole)
	}
	return to, err
}

// adopt copies a pipe to w: as it comes, or in whole lines, each after the label.
func (o *output) adopt(from *os.File, w io.Writer, label string, whole bool) {
	o.pipes = append(o.pipes, from)
	o.group.Go(func() {
		defer from.Close()
		lines := bufio.NewScanner(lingering{from, o})
		// A line from another host has its label already, and is not split again.
		limit := maxLineBytes
		if label == "" {
			limit += 64
		}
		lines.Buffer(nil, limit+1)
		lines.Split(func(data []byte, atEOF bool) (int, []byte, error) {
			n := len(data)
			for whole && !atEOF && n > 0 && data[n-1] != '\n' {
				n--
			}
			if n == 0 && len(data) >= limit {
				n = len(data)
			}
			if n == 0 {
				return 0, nil, nil
			}
			return n, data[:n], nil
		})
		var text []byte
		for lines.Scan() {
			text = appendLabelled(text[:0], label, lines.Bytes())
			o.mu.Lock()
			o.writes.Add(1)
			_, err := w.Write(text)
			o.writes.Add(1)
			o.mu.Unlock()
			if err != nil {
				return // the rank sees a broken pipe, as it would without a launcher
			}
		}
	})
}

func appendLabelled(dst []byte, label string, lines []byte) []byte {
	if label == "" {
		return append(dst, lines...)
	}
	for i, b := range lines {
		if i == 0 || lines[i-1] == '\n' {
			dst = append(dst, label...)
		}
		dst = append(dst, b)
	}
	if dst[len(dst)-1] != '\n' {
		dst = append(dst, '\n')
	}
	return dst
}

// lingering reads a pipe, with a deadline for each read once the ranks are gone.
type lingering struct {
	pipe *os.File
	o    *output
}

func (l lingering) Read(p []byte) (int, error) {
	if l.o.draining.Load() {
		l.pipe.SetReadDeadline(time.Now().Add(lingerFor))
	}
	return l.pipe.Read(p)
}

func (o *output) drain() {
	o.draining.Store(true)
	for _, pipe := range o.pipes {
		pipe.SetReadDeadline(time.Now().Add(lingerFor))
	}
	o.group.Wait()
}
