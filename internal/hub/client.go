package hub

import (
	"cmp"
	"context"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/auth"
)

// A Client is one rank's connection to the hub.
type Client struct {
	conn    *auth.Conn
	rank    int
	welcome chan *Welcome
	ended   chan struct{}
	endOnce sync.Once
	failure *Failure    // is set before ended is closed
	heard   atomic.Bool // a message has come since the last heartbeat was sent
	group   sync.WaitGroup

	mu        sync.Mutex // guards heartbeat, and keeps writes apart
	heartbeat message
}

// A Key is what a rank needs to connect to the hub.
type Key struct {
	Secret    string
	Plaintext bool // leave the connection unencrypted, even between hosts
}

func (k Key) door() auth.Door {
	return auth.Door{Secret: k.Secret, Name: "hub", Encryption: auth.BetweenHosts.Unless(k.Plaintext)}
}

// Dial connects to the hub, waiting for it to appear until ctx ends.
func Dial(ctx context.Context, address string, key Key, rank int) (*Client, error) {
	conn, err := key.door().Dial(ctx, address, rank)
	return newClient(conn, rank, err)
}

// Try makes one attempt to connect to a hub that is at one of the addresses.
func Try(ctx context.Context, addresses []string, key Key, rank int) (*Client, error) {
	conn, err := key.door().Try(ctx, addresses, rank)
	return newClient(conn, rank, err)
}

func newClient(conn *auth.Conn, rank int, err error) (*Client, error) {
	if err != nil {
		return nil, err
	}
	return &Client{conn: conn, rank: rank, welcome: make(chan *Welcome, 1), ended: make(chan struct{})}, nil
}

// Route returns the IP addresses of the two ends of the connection.
func (c *Client) Route() (local, hub net.IP) {
	return c.conn.LocalAddr().(*net.TCPAddr).IP, c.conn.RemoteAddr().(*net.TCPAddr).IP
}

// Join introduces this rank, and waits for all the others. hubRank is the rank
// that runs the hub, or NoPeer if the launcher does.
func (c *Client) Join(ctx context.Context, me Member, hubRank int) (*Welcome, error) {
	name := "rank 0"
	if hubRank == collective.NoPeer {
		name = "the launcher"
	}
	c.send(message{Hello: &me})
	lost := blame(hubRank, "%s died: its connection broke before the job's end", name)
	frozen := blame(hubRank, "%s sent no heartbeat for %v: it is frozen, or the network is down", name, me.PeerTimeout)
	lost.Hub, frozen.Hub = true, true
	c.group.Go(func() { c.listen(name, lost) })
	c.group.Go(func() { c.sendHeartbeats(me.PeerTimeout, frozen) })
	select {
	case w := <-c.welcome:
		if len(w.Members) != me.Size {
			return nil, blame(hubRank, "%s announced %d ranks, not %d", name, len(w.Members), me.Size)
		}
		return w, nil
	case <-c.ended:
		return nil, cmp.Or(c.failure, blame(hubRank, "%s ended the job before it began", name))
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

// listen reads the hub's messages until the job ends. If the connection breaks first, the job fails with lost.
func (c *Client) listen(hubName string, lost *Failure) {
	for {
		m, err := read(c.conn)
		c.heard.Store(true)
		switch {
		case auth.Changed(err):
			c.end(changedLink(c.rank, hubName))
			return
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

// sendHeartbeats runs until the job ends. If the hub is silent for timeout, the job fails with frozen.
func (c *Client) sendHeartbeats(timeout time.Duration, frozen *Failure) {
	interval := BeatEvery(timeout)
	clock := StartWatch()
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	var silence time.Duration
	for silence < timeout {
		select {
		case <-c.ended:
			return
		case <-ticker.C:
		}
		silence += clock.Lap(interval)
		if c.heard.Swap(false) {
			silence = 0
		}
		c.mu.Lock()
		write(c.conn, encode(c.heartbeat))
		c.mu.Unlock()
	}
	c.end(frozen)
}

// end records how the job ended: with a failure, or with nil for success. Only the first call counts.
func (c *Client) end(f *Failure) {
	c.endOnce.Do(func() {
		c.failure = f
		close(c.ended)
	})
}

func (c *Client) send(m message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	write(c.conn, encode(m))
}

// Stall tells the hub, through the heartbeats, that this rank is waiting for a peer.
// A nil status says that the wait is over.
func (c *Client) Stall(status *collective.Status) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.heartbeat = message{Stalled: status, StallNumber: c.heartbeat.StallNumber + 1}
}

// Finish reports that this rank's program succeeded.
func (c *Client) Finish(status *collective.Status) { c.send(message{Done: status}) }

// Fail reports that this rank's program failed. symptom says that another rank is probably
// at fault, as with a lost link. The hub then waits a moment for the real cause.
func (c *Client) Fail(err error, symptom bool) {
	text := cmp.Or(err.Error(), "no reason given")
	c.send(message{Error: text[:min(len(text), maxErrorBytes)], Symptom: symptom})
}

// Ended is closed when all ranks have finished or the job has failed.
func (c *Client) Ended() <-chan struct{} { return c.ended }

// Failure returns, once Ended is closed, what failed first, or nil.
func (c *Client) Failure() *Failure { return c.failure }

// Close closes the connection. If the job has not ended, the hub concludes that this rank has died.
func (c *Client) Close() {
	c.conn.Close()
	c.group.Wait()
}
