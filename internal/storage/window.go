package storage

import (
	"errors"
	"sync"
	"time"
)

const (
	fewestRequests = 2
	// A server that takes longer than slowAnswer to begin an answer has more to do than it can.
	// SeaweedFS, with 128 requests for ranges of one large text, was brought to more than 20 s.
	quickAnswer, slowAnswer = 500 * time.Millisecond, 2 * time.Second
)

// A window bounds the reads that are under way. It widens while the server answers
// quickly, and narrows when that is slow or asks for fewer requests.
type window struct {
	mu          sync.Mutex
	width, used int
	waiting     []chan struct{} // in order of arrival
}

var reads = &window{width: 2 * fewestRequests}

// enter returns a channel that is closed when a read may start. The read must then leave.
func (w *window) enter() <-chan struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
	turn := make(chan struct{})
	w.waiting = append(w.waiting, turn)
	w.admit()
	return turn
}

func (w *window) leave() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.used--
	w.admit()
}

// admit needs the window to be locked.
func (w *window) admit() {
	for w.used < w.width && len(w.waiting) > 0 {
		close(w.waiting[0])
		w.waiting = w.waiting[1:]
		w.used++
	}
}

// observe learns from how long an attempt waited for its answer, and from any error.
func (w *window) observe(wait time.Duration, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	failure, failed := errors.AsType[*Error](err)
	switch {
	case wait > slowAnswer || failed && failure.throttled:
		w.width = max(w.width*3/4, fewestRequests)
	case wait < quickAnswer && err == nil:
		w.width = min(w.width+1, mostRequests)
		w.admit()
	}
}
