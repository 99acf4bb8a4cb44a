package launch

import (
	"bytes"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/ringopt/ringopt/internal/auth"
	"github.com/ringopt/ringopt/internal/hub"
)

// The launcher talks to the agent on a host in two ways. ssh carries all that is
// private: the orders, then rank 0's input, and the ranks' output. A TCP
// connection carries signals, endings and heartbeats, which so never wait behind
// output that nobody reads. Both use gob, which keeps any bytes of an argument.

const (
	greeting = "ringopt agent\n" // the agent's first output
	format   = 1                 // of these messages
)

// orders tell an agent what to run. The secret and the arguments travel here,
// so no shell ever sees them.
type orders struct {
	Format           int
	Host             int // the agent's number
	Name             string
	Token            string
	Addresses        []netip.Addr // of the launcher
	ControlPort      uint16
	HubPort          uint16
	Timeout          time.Duration
	Folder           string
	Command, Env     []string
	Path             string // of the program at the launcher, if it is there
	IsAgent, IsCopy  bool   // the program is the agent; the agent was copied
	Program          []byte // a copy of any other
	Label, Childless bool
}

// maxOrderBytes leaves room for a large program.
const maxOrderBytes = 1 << 30

func writeOrders(w io.Writer, o orders) error {
	var body bytes.Buffer
	if err := gob.NewEncoder(&body).Encode(o); err != nil {
		return err
	}
	if err := binary.Write(w, binary.LittleEndian, uint64(body.Len())); err != nil {
		return err
	}
	_, err := body.WriteTo(w)
	return err
}

// readOrders reads nothing beyond them, since the rest is rank 0's.
func readOrders(r io.Reader) (o orders, err error) {
	var length uint64
	if err := binary.Read(r, binary.LittleEndian, &length); err != nil {
		return o, err
	}
	if length > maxOrderBytes {
		return o, errors.New("they are too long")
	}
	if err = gob.NewDecoder(io.LimitReader(r, int64(length))).Decode(&o); err == nil && len(o.Command) == 0 {
		err = errors.New("they hold no command")
	}
	return o, err
}

// A message crosses the control connection. An empty one is a heartbeat.
type message struct {
	// From the launcher.
	Start   *block
	Signal  syscall.Signal
	Rank    int
	Timeout time.Duration

	// From the agent.
	Ending *ending
	Note   string
	Done   bool // all its output has been written
}

// A block is the ranks of one host.
type block struct {
	First, Count int
	LostHosts    []string
	Spread       bool // some host reaches the launcher by another way than loopback
}

func controlDoor(token string) auth.Door { return auth.Door{Secret: token, Name: "agents"} }

// A control is one end of a control connection.
type control struct {
	conn    net.Conn
	timeout atomic.Int64 // the silence that ends it, or 0 for none

	mu      sync.Mutex
	encoder *gob.Encoder
}

func newControl(conn net.Conn, timeout time.Duration) *control {
	c := &control{conn: conn, encoder: gob.NewEncoder(conn)}
	c.timeout.Store(int64(timeout))
	return c
}

// send leaves a failure for listen to notice.
func (c *control) send(m message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.conn.SetWriteDeadline(time.Now().Add(time.Second))
	if c.encoder.Encode(m) != nil {
		c.conn.SetReadDeadline(time.Now().Add(time.Second))
	}
}

var errHungUp = errors.New("its connection broke")

// listen passes on messages and sends heartbeats, until the connection ends or
// falls silent. It returns which, and has closed the connection.
func (c *control) listen(handle func(message)) error {
	var heard atomic.Bool
	over := make(chan struct{})
	go func() {
		defer close(over)
		for decoder := gob.NewDecoder(c.conn); ; {
			var m message
			if decoder.Decode(&m) != nil {
				return
			}
			heard.Store(true)
			handle(m)
		}
	}()
	defer func() {
		c.conn.Close()
		<-over
	}()
	clock := hub.StartWatch()
	for silent := time.Duration(0); ; {
		timeout := time.Duration(c.timeout.Load())
		interval := hub.BeatEvery(time.Hour)
		if timeout != 0 {
			interval = hub.BeatEvery(timeout / 2)
		}
		select {
		case <-over:
			return errHungUp
		case <-time.After(interval):
		}
		if silent += clock.Lap(interval); heard.Swap(false) || timeout == 0 {
			silent = 0
		} else if silent >= timeout {
			return fmt.Errorf("nothing has come from it for %v, so it is down or frozen, or its link is cut", timeout)
		}
		c.send(message{})
	}
}
