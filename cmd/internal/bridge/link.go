// Package bridge is the Go side of the Python package. Python starts "ringopt worker" once, and sends
// it one request after another over a socket. The rows stay in Python's memory: see package lent.
//
// The two sides come from the same wheel, so the protocol may change with any release.
// python/src/ringopt/_worker.py is the other side.
package bridge

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"slices"

	"github.com/ringopt/ringopt/internal/lent"
)

// A Message is a request or a reply. On the socket it is the lengths in bytes of its three
// parts, as 64-bit numbers, and then the parts. A message without JSON asks for memory.
type Message struct {
	Numbers []float64
	Bytes   []byte
	JSON    any
}

const headerBytes = 3 * 8

// A Link is the worker's end of the socket, for one goroutine at a time.
type Link struct {
	in  *bufio.Reader
	out *bufio.Writer
}

// NewLink returns a link over a socket.
func NewLink(socket io.ReadWriter) *Link {
	const bufferBytes = 64 << 10
	return &Link{bufio.NewReaderSize(socket, bufferBytes), bufio.NewWriterSize(socket, bufferBytes)}
}

// Receive decodes the next request's JSON, and returns its Bytes. It returns io.EOF if there are no more.
func (l *Link) Receive(request any) ([]byte, error) {
	var header [headerBytes]byte
	if _, err := io.ReadFull(l.in, header[:]); err != nil {
		return nil, err
	}
	numbers := binary.NativeEndian.Uint64(header[0:])
	bytes := binary.NativeEndian.Uint64(header[8:])
	text := binary.NativeEndian.Uint64(header[16:])
	const longest = 1 << 40
	if numbers != 0 || bytes > longest || text > longest {
		return nil, fmt.Errorf("a request starts with %x, which is no header", header)
	}
	// The body grows as it arrives, so that a wrong length cannot ask for all memory.
	var body []byte
	for length := int(bytes + text); len(body) < length; {
		more := min(length-len(body), max(4*len(body), 1<<20))
		body = slices.Grow(body, more)[:len(body)+more]
		if _, err := io.ReadFull(l.in, body[len(body)-more:]); err != nil {
			return nil, fmt.Errorf("a request is cut short: %v", err)
		}
	}
	return body[:bytes], json.Unmarshal(body[bytes:], request)
}

// Send writes a message.
func (l *Link) Send(m Message) (err error) {
	var text []byte
	if m.JSON != nil {
		text, err = json.Marshal(m.JSON)
		if err != nil {
			return err
		}
	}
	parts := [][]byte{lent.Bytes(m.Numbers), m.Bytes, text}
	var header []byte
	for _, part := range parts {
		header = binary.NativeEndian.AppendUint64(header, uint64(len(part)))
	}
	// Flush returns the first error.
	_, _ = l.out.Write(header)
	for _, part := range parts {
		_, _ = l.out.Write(part)
	}
	return l.out.Flush()
}
