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

// The launcher talks to a host's agent over two channels.
//
// ssh carries everything that is private: the orders, then rank 0's input, and the ranks' output.
// A TCP control connection carries signals, endings and heartbeats, so that these never wait
// behind output that nobody is reading.
//
// Orders and messages are encoded with gob, which keeps arguments that are not valid UTF-8.
// gob matches fields by name, so renaming one needs a new protocolVersion.

const (
	greeting        = "ringopt agent\n" // the agent's first output
	protocolVersion = 1
)

// orders tell an agent what to run. The secret and the arguments travel here,
// so no shell ever sees them.
type orders struct {
	Format int    // the launcher's protocolVersion
	Host   int    // the host's number, by which the agent identifies itself
	Name   string // the host's name

	// How to reach the launcher.
	Token       string
	Plaintext   bool
	Addresses   []netip.Addr
	ControlPort uint16
	HubPort     uint16
	Timeout     time.Duration // the peer timeout

	// What to run.
	Folder           string
	Command, Env     []string
	Path             string // where the launcher's machine has the command's program, if it does
	IsAgent          bool   // the command's program is the agent itself
	IsCopy           bool   // the agent was copied to the host
	Program          []byte // a copy of the command's program, if that is not the agent
	Label, Childless bool   // as in Job
}

// maxOrderBytes leaves room for a large program.
const maxOrderBytes = 1 << 30

// writeOrders writes the length of the encoded orders, and then those.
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

// readOrders reads nothing beyond the orders, since what follows is rank 0's input.
func readOrders(r io.Reader) (orders, error) {
	var o orders
	var length uint64
	if err := binary.Read(r, binary.LittleEndian, &length); err != nil {
		return o, err
	}
	if length > maxOrderBytes {
		return o, errors.New("they are too long")
	}
	if err := gob.NewDecoder(io.LimitReader(r, int64(length))).Decode(&o); err != nil {
		return o, err
	}
	if len(o.Command) == 0 {
		return o, errors.New("they hold no command")
	}
	return o, nil
}

// A message crosses the control connection. An empty one is a heartbeat.
type message struct {
	// From the launcher.
	Start   *assignment
	Signal  syscall.Signal
	Rank    int           // who gets the Signal: a rank, or allRanks
	Timeout time.Duration // a new peer timeout

	// From the agent.
	Ending *ending
	Note   string
	Done   bool // all its output has been written
}

// An assignment gives a host its ranks.
type assignment struct {
	First, Count int
	LostHosts    []string // the hosts that a restart goes on without
	Spread       bool     // some host reaches the launcher by an address other than loopback
}

// controlDoor authenticates control connections with the job's secret.
func controlDoor(token string) auth.Door { return auth.Door{Secret: token, Name: "agents"} }

// A control is one end of a control connection.
type control struct {
	conn         net.Conn
	silenceLimit atomic.Int64 // a time.Duration

	mu      sync.Mutex
	encoder *gob.Encoder
}

func newControl(conn net.Conn, silenceLimit time.Duration) *control {
	c := &control{conn: conn, encoder: gob.NewEncoder(conn)}
	c.setSilenceLimit(silenceLimit)
	return c
}

// setSilenceLimit sets how long the other end may send nothing before listen gives up. 0 means for ever.
func (c *control) setSilenceLimit(limit time.Duration) { c.silenceLimit.Store(int64(limit)) }

// remoteIP returns the address of the other end.
func (c *control) remoteIP() net.IP { return c.conn.RemoteAddr().(*net.TCPAddr).IP }

// send sends a message. If that fails, it makes listen return soon.
func (c *control) send(m message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.conn.SetWriteDeadline(time.Now().Add(time.Second))
	if err := c.encoder.Encode(m); err != nil {
		c.conn.SetReadDeadline(time.Now().Add(time.Second))
	}
}

// listen passes each message to handle and sends heartbeats, until the connection breaks or
// falls silent. It then closes the connection, and returns which of the two happened.
func (c *control) listen(handle func(message)) error {
	var heard atomic.Bool
	broken := make(chan struct{})
	cause := errors.New("its connection broke")
	go func() {
		defer close(broken)
		decoder := gob.NewDecoder(c.conn)
		for {
			var m message
			err := decoder.Decode(&m)
			if auth.Changed(err) {
				cause = fmt.Errorf("its control link to the launcher failed: %w", auth.ErrChanged)
			}
			if err != nil {
				return
			}
			heard.Store(true)
			handle(m)
		}
	}()
	defer func() {
		c.conn.Close()
		<-broken
	}()

	clock := hub.StartWatch()
	var silence time.Duration
	for {
		limit := time.Duration(c.silenceLimit.Load())
		interval := hub.BeatEvery(time.Hour)
		if limit != 0 {
			interval = hub.BeatEvery(limit / 2)
		}
		select {
		case <-broken:
			return cause
		case <-time.After(interval):
		}
		silence += clock.Lap(interval)
		heardSomething := heard.Swap(false)
		if heardSomething || limit == 0 {
			silence = 0
		} else if silence >= limit {
			return fmt.Errorf("nothing has come from it for %v, so it is down or frozen, or its link is cut", limit)
		}
		c.send(message{})
	}
}
