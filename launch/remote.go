package launch

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"sync"
	"time"
)

// A remote is the launcher's view of one host.
type remote struct {
	Host
	fleet   *fleet
	arrival chan net.Conn
	session *session
	control *control
	over    chan struct{} // closed when the control connection has ended

	mu      sync.Mutex
	begun   bool
	running map[int]bool
	done    bool  // the agent has written all its output
	lost    error // why the host was given up
}

// connect logs in, and waits for the agent to call back.
func (r *remote) connect(ctx context.Context, agent []byte, o orders) (err error) {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if r.session, err = startSession(r.fleet.sshCommand(r.Host, o.Timeout), r.local()); err != nil {
		return err
	}
	// If this fails, the session is ending and will say why.
	go r.session.brief(agent, o)
	select {
	case conn := <-r.arrival:
		r.control = newControl(conn, hostPatience(o.Timeout))
		go r.watch()
		return nil
	case <-r.session.exited:
		err = r.session.postMortem(r.fleet.Copy)
	case <-ctx.Done():
		err = context.Cause(ctx)
	}
	r.session.end()
	r.session.closePipes()
	return err
}

func (r *remote) watch() {
	defer close(r.over)
	go func() {
		select {
		case <-r.session.exited:
			r.lose(fmt.Errorf("its ssh session ended (%v)", r.session.cmd.ProcessState))
		case <-r.over:
		}
	}()
	r.lose(r.control.listen(r.hear))
}

func (r *remote) hear(m message) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case m.Ending != nil:
		r.end(*m.Ending)
	case m.Note != "":
		r.fleet.noting.Lock()
		defer r.fleet.noting.Unlock()
		r.fleet.note("%s", m.Note)
	case m.Done:
		r.done = true
		r.control.conn.Close()
	}
}

func (r *remote) end(e ending) {
	if r.running[e.Rank] {
		delete(r.running, e.Rank)
		e.Host = r.Name
		r.fleet.ended <- e
	}
}

// begin starts the host's ranks.
func (r *remote) begin(ranks block) {
	r.mu.Lock()
	r.begun, r.running = true, map[int]bool{}
	for rank := range ranks.Count {
		r.running[ranks.First+rank] = true
	}
	lost := r.lost
	r.mu.Unlock()
	if r.control.send(message{Start: &ranks}); lost != nil {
		r.lose(lost)
	}
}

// lose gives the host up, with the ranks that it still has. Hanging up tells
// its agent to end them.
func (r *remote) lose(cause error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.control.conn.Close(); r.lost == nil && !r.done {
		r.lost = cause
	}
	for _, rank := range slices.Sorted(maps.Keys(r.running)) {
		r.end(ending{Rank: rank, Lost: true, Fault: fmt.Sprintf("was lost with its host, %s: %v", r.Name, r.lost)})
	}
}

// expectEnd gives the host up unless it soon confirms that its ranks have ended.
func (r *remote) expectEnd() {
	time.AfterFunc(lingerFor, func() {
		r.mu.Lock()
		silent := len(r.running) > 0
		r.mu.Unlock()
		if silent {
			r.lose(errors.New("it did not end its ranks when told to"))
		}
	})
}

// close waits for the agent's last output, however slowly that is read.
func (r *remote) close() {
	r.mu.Lock()
	begun, early := r.begun, !r.begun || len(r.running) > 0
	r.mu.Unlock()
	if early {
		r.lose(errors.New("the launcher is ending"))
	}
	<-r.over
	r.mu.Lock()
	done := r.done
	r.mu.Unlock()
	for last := int64(-1); done; {
		writes := r.fleet.output.writes.Load()
		if writes == last && writes%2 == 0 {
			break
		}
		select {
		case <-r.session.exited:
			done = false
		case <-time.After(connectTimeout(r.fleet.PeerTimeout)):
			last = writes
		}
	}
	if r.session.end(); !begun {
		r.session.closePipes()
	}
}
