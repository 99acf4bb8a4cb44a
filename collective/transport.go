package collective

import "time"

// NoPeer stands for no rank.
const NoPeer = -1

// A Transport connects one rank to each of the others. One goroutine uses it
// at a time.
type Transport interface {
	Name() string
	Rank() int
	Size() int
	// Link returns the link to another rank.
	Link(peer int) Link
	// Wait sleeps until the link from one peer may have bytes, the link to
	// another may have room, or the time is up. Either may be NoPeer.
	Wait(from, to int, limit time.Duration) error
	Close() error
}

// A Link is a reliable, ordered stream of bytes in each direction, which holds
// at least 64 bytes in transit. No method blocks: one that can do nothing yet
// returns nothing and a nil error.
type Link interface {
	// Write sends as much of head and then body as fits, and keeps neither.
	// The caller offers what is left again, so a link may start to send bytes
	// in one call and count them in a later one.
	Write(head, body []byte) (int, error)
	// Read moves bytes that have arrived into p.
	Read(p []byte) (int, error)
	// Peek returns up to limit bytes that have arrived, without consuming
	// them. They are valid until the next Read, Peek or Discard.
	Peek(limit int) ([]byte, error)
	// Discard consumes the first n bytes that Peek returned.
	Discard(n int)
}
