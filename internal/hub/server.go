package hub

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/auth"
)

// A Server is the hub of one set of ranks.
type Server struct {
	events  chan func(*job)
	ctx     context.Context
	stop    context.CancelFunc
	group   sync.WaitGroup
	failed  chan struct{}
	failure *Failure
}

// Serve starts a hub for size ranks. If reusable is set, the same ranks may form one
// job after another. Otherwise the listener closes when they have all joined.
func Serve(listener net.Listener, secret string, size int, reusable bool) *Server {
	s := &Server{events: make(chan func(*job)), failed: make(chan struct{})}
	s.ctx, s.stop = context.WithCancel(context.Background())
	accepting, stopAccepting := context.WithCancel(s.ctx)
	j := &job{ranks: make([]*rankState, size), interval: BeatEvery(time.Hour), exited: collective.NoPeer}
	j.onStart = func() {
		if !reusable {
			stopAccepting()
			listener.Close()
		}
	}
	j.onFailure = func(f *Failure) {
		s.failure = f
		close(s.failed)
	}
	s.group.Go(func() {
		if err := (Key{Secret: secret}).door().Serve(accepting, listener, s.serveRank); err != nil {
			s.post(func(j *job) { j.fail(blameNobody("the coordinator cannot accept connections: %v", err)) })
		}
	})
	s.group.Go(func() {
		defer stopAccepting()
		s.loop(j)
	})
	return s
}

// loop is the only goroutine that touches j.
func (s *Server) loop(j *job) {
	interval := j.interval
	clock := StartWatch()
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-s.ctx.Done():
			return
		case event := <-s.events:
			event(j)
			if j.interval != interval {
				interval = j.interval
				clock = StartWatch()
				ticker.Reset(interval)
			}
		case <-ticker.C:
			j.tick(clock.Lap(interval))
		}
	}
}

// post runs event on the loop, and waits for it.
func (s *Server) post(event func(*job)) {
	done := make(chan struct{})
	runAndSignal := func(j *job) {
		event(j)
		close(done)
	}
	select {
	case s.events <- runAndSignal:
		<-done
	case <-s.ctx.Done():
	}
}

// serveRank passes one rank's messages to the job, until the connection ends.
func (s *Server) serveRank(conn *auth.Conn, rank int) {
	defer conn.Close()
	// When the hub stops, it gives the rank a moment to hang up first. Closing a socket
	// with unread heartbeats would reset it, and the hub's last message could be lost.
	defer context.AfterFunc(s.ctx, func() { conn.SetReadDeadline(time.Now().Add(200 * time.Millisecond)) })()
	r := &rankState{
		rank:   rank,
		send:   func(frame []byte) { write(conn, frame) },
		hangUp: func() { conn.Close() },
	}
	for {
		m, err := read(conn)
		if auth.Changed(err) {
			s.post(func(j *job) { j.fail(changedLink(rank, "the coordinator")) })
			return
		}
		if err != nil {
			s.post(func(j *job) { j.disconnect(r) })
			return
		}
		s.post(func(j *job) { j.receive(r, m) })
	}
}

// Exited tells the hub that a rank's process has ended. The reason is empty if
// the process succeeded. Any other reason fails the job.
func (s *Server) Exited(rank int, reason string) {
	s.post(func(j *job) {
		if reason != "" {
			j.fail(blame(rank, "rank %d %s", rank, reason))
		}
		// The rank's host may be cut off, and then Close would wait for it to hang up.
		r := j.ranks[rank]
		if r != nil && j.failure != nil {
			r.hangUp()
		}
		j.exited = rank
		j.checkJoining()
	})
}

// PeerTimeout returns the longest peer timeout of any rank, or 0 if none has joined.
func (s *Server) PeerTimeout() (timeout time.Duration) {
	s.post(func(j *job) {
		for _, r := range j.joined() {
			timeout = max(timeout, r.PeerTimeout)
		}
	})
	return timeout
}

// Failed is closed when the job fails.
func (s *Server) Failed() <-chan struct{} { return s.failed }

// Failure returns what failed first, or nil.
func (s *Server) Failure() *Failure {
	select {
	case <-s.failed:
		return s.failure
	default:
		return nil
	}
}

// Close stops the hub.
func (s *Server) Close() {
	s.stop()
	s.group.Wait()
}
