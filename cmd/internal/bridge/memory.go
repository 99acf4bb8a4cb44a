package bridge

import (
	"errors"
	"io"
	"sync"
	"sync/atomic"

	"github.com/ringopt/ringopt/internal/lent"
)

// A Loan is the memory that Python has lent for one request. The worker copies straight from
// it where the system allows that. Elsewhere it asks Python to send each piece.
type Loan struct {
	link *Link
	// lender is the process to copy from, or 0 once that has been refused.
	lender atomic.Int64

	mu      sync.Mutex // guards link
	isEnded atomic.Bool
}

// NewLoan returns the memory of the process at the other end of a link. With a lender of 0 it uses only the link.
func NewLoan(link *Link, lender int) *Loan {
	l := &Loan{link: link}
	l.lender.Store(int64(lender))
	return l
}

var errEnded = errors.New("the rows are no longer in memory")

// Read implements [lent.Memory].
func (l *Loan) Read(into []byte, spans []lent.Span) error {
	lender := int(l.lender.Load())
	if lender != 0 && !l.isEnded.Load() && copyFrom(lender, into, spans) {
		return nil
	}
	l.lender.Store(0)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.isEnded.Load() {
		return errEnded
	}
	if err := l.link.Send(Message{Bytes: lent.Bytes(spans)}); err != nil {
		return err
	}
	_, err := io.ReadFull(l.link.in, into)
	return err
}

// End makes later reads fail, and gives the link back. A job that has failed may leave readers behind.
func (l *Loan) End() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.isEnded.Store(true)
}
