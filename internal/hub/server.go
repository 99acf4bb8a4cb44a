package hub

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/ringopt/ringopt/collective"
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

// Serve starts a hub for size ranks. With again, the same ranks may form one
// job after another; without, the listener closes when they have all joined.
func Serve(listener net.Listener, secret string, size int, again bool) *Server {
	s := &Server{events: make(chan func(*job)), failed: make(chan struct{})}
	s.ctx, s.stop = context.WithCancel(context.Background())
	accepting, stopAccepting := context.WithCancel(s.ctx)
	j := &job{ranks: make([]*rankState, size), interval: BeatEvery(time.Hour), exited: collective.NoPeer}
	j.onStart = func() {
		if !again {
			stopAccepting()
			listener.Close()
		}
	}
	j.onFailure = func(f *Failure) {
		s.failure = f
		close(s.failed)
	}
	s.group.Go(func() {
		if err := door(secret).Serve(accepting, listener, s.attend); err != nil {
			s.post(func(j *job) { j.fail(blame(collective.NoPeer, "the coordinator cannot accept connections: %v", err)) })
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
	interval, clock := j.interval, StartWatch()
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-s.ctx.Done():
			return
		case event := <-s.events:
			if event(j); j.interval != interval {
				interval, clock = j.interval, StartWatch()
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
	select {
	case s.events <- func(j *job) { event(j); close(done) }:
		<-done
	case <-s.ctx.Done():
	}
}

func (s *Server) attend(conn *net.TCPConn, rank int) {
	defer conn.Close()
	// Closing waits a moment for the rank to hang up first: closing a socket
	// with unread heartbeats would reset it, and lose the last word sent.
	defer context.AfterFunc(s.ctx, func() { conn.SetReadDeadline(time.Now().Add(200 * time.Millisecond)) })()
	r := &rankState{rank: rank, send: func(frame []byte) { write(conn, frame) }, hangUp: func() { conn.Close() }}
	for {
		m, err := read(conn)
		if err != nil {
			s.post(func(j *job) { j.lose(r) })
			return
		}
		s.post(func(j *job) { j.hear(r, m) })
	}
}

// Exited tells the hub that a rank's process has ended, with the reason if it
// failed, which fails the job.
func (s *Server) Exited(rank int, reason string) {
	s.post(func(j *job) {
		if reason != "" {
			j.fail(blame(rank, "rank %d %s", rank, reason))
		}
		// Its host may be cut off, and Close would wait for it to hang up.
		if r := j.ranks[rank]; r != nil && j.failure != nil {
			r.hangUp()
		}
		j.exited = rank
		j.checkJoining()
	})
}

// PeerTimeout returns the longest that any rank has asked for, or 0 if none has joined.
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
