package hub

import (
	"cmp"
	"context"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringopt/ringopt/collective"
)

// A Client is one rank's connection to the hub.
type Client struct {
	conn    *net.TCPConn
	welcome chan *Welcome
	ended   chan struct{}
	once    sync.Once
	failure *Failure
	heard   atomic.Bool
	group   sync.WaitGroup

	mu   sync.Mutex // orders writes
	beat message
}

// Dial connects to the hub, waiting for it to appear until ctx ends.
func Dial(ctx context.Context, address, secret string, rank int) (*Client, error) {
	return newClient(door(secret).Dial(ctx, address, rank))
}

// Try makes one attempt to connect to a hub that is at one of the addresses.
func Try(ctx context.Context, addresses []string, secret string, rank int) (*Client, error) {
	return newClient(door(secret).Try(ctx, addresses, rank))
}

func newClient(conn *net.TCPConn, err error) (*Client, error) {
	if err != nil {
		return nil, err
	}
	return &Client{conn: conn, welcome: make(chan *Welcome, 1), ended: make(chan struct{})}, nil
}

// Route returns this rank's address and the hub's on the connection between them.
func (c *Client) Route() (local, hub net.IP) {
	return c.conn.LocalAddr().(*net.TCPAddr).IP, c.conn.RemoteAddr().(*net.TCPAddr).IP
}

// Join introduces this rank, and waits for all the others. host is the rank
// that runs the hub, or NoPeer for the launcher.
func (c *Client) Join(ctx context.Context, me Member, host int) (*Welcome, error) {
	name := "rank 0"
	if host == collective.NoPeer {
		name = "the launcher"
	}
	c.send(message{Hello: &me})
	lost := blame(host, "%s died: its connection broke before the job's end", name)
	frozen := blame(host, "%s sent no heartbeat for %v: it is frozen, or the network is down", name, me.PeerTimeout)
	lost.Hub, frozen.Hub = true, true
	c.group.Go(func() { c.listen(lost) })
	c.group.Go(func() { c.pulse(me.PeerTimeout, frozen) })
	select {
	case w := <-c.welcome:
		if len(w.Members) != me.Size {
			return nil, blame(host, "%s announced %d ranks, not %d", name, len(w.Members), me.Size)
		}
		return w, nil
	case <-c.ended:
		return nil, cmp.Or(c.failure, blame(host, "%s ended the job before it began", name))
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

func (c *Client) listen(lost *Failure) {
	for {
		m, err := read(c.conn)
		c.heard.Store(true)
		switch {
		case err != nil:
			c.end(lost)
			return
		case m.Failure != nil || m.Release:
			c.end(m.Failure)
			return
		case m.Welcome != nil && len(c.welcome) == 0:
			c.welcome <- m.Welcome
		}
	}
}

func (c *Client) pulse(timeout time.Duration, frozen *Failure) {
	interval, clock := BeatEvery(timeout), StartWatch()
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for silent := time.Duration(0); silent < timeout; {
		select {
		case <-c.ended:
			return
		case <-ticker.C:
		}
		if silent += clock.Lap(interval); c.heard.Swap(false) {
			silent = 0
		}
		c.mu.Lock()
		write(c.conn, encode(c.beat))
		c.mu.Unlock()
	}
	c.end(frozen)
}

func (c *Client) end(f *Failure) {
	c.once.Do(func() {
		c.failure = f
		close(c.ended)
	})
}

func (c *Client) send(m message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	write(c.conn, encode(m))
}

// Stall makes the heartbeats carry a stalled rank's status, or none if nil.
func (c *Client) Stall(status *collective.Status) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.beat = message{Stalled: status, Spell: c.beat.Spell + 1}
}

// Finish reports that this rank's program succeeded.
func (c *Client) Finish(status *collective.Status) { c.send(message{Done: status}) }

// Fail reports that it did not. A symptom yields to any cause that comes soon.
func (c *Client) Fail(err error, symptom bool) {
	text := cmp.Or(err.Error(), "no reason given")
	c.send(message{Error: text[:min(len(text), maxErrorBytes)], Symptom: symptom})
}

// Ended is closed when all ranks have finished or the job has failed.
func (c *Client) Ended() <-chan struct{} { return c.ended }

// Failure returns, once Ended is closed, what failed first, or nil.
func (c *Client) Failure() *Failure { return c.failure }

// Close hangs up. If the job has not ended, the hub takes this rank for dead.
func (c *Client) Close() {
	c.conn.Close()
	c.group.Wait()
}
