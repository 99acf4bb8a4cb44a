package launch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/network"
)

// atOnce is how many logins are under way together. A jump host's sshd begins
// to drop connections at ten.
const atOnce = 8

// A fleet is the ranks of one job on several hosts. No rank starts until every
// host's agent has connected or been given up.
type fleet struct {
	*attempt
	hosts     []*remote // those that take ranks
	output    output
	ended     chan ending
	stopInput func()
	over      chan struct{}
	group     sync.WaitGroup
	noting    sync.Mutex // one host's note at a time
}

func newFleet(a *attempt) *fleet {
	return &fleet{attempt: a, ended: make(chan ending, a.Ranks), stopInput: func() {}, over: make(chan struct{})}
}

func (f *fleet) start(ctx context.Context, hubPort uint16) error {
	// A restart also tries the hosts that had no rank, in case it needs them.
	candidates := f.Hosts
	if counts, _ := Place(f.Hosts, f.Ranks); f.restart == 0 && slices.Contains(counts, 0) {
		candidates = candidates[:slices.Index(counts, 0)]
	}
	failures, err := f.connect(ctx, candidates, hubPort)
	if err != nil {
		return err
	}
	var reached []Host
	var ranks block
	for _, r := range f.hosts {
		reached = append(reached, r.Host)
		ranks.Spread = ranks.Spread || !r.control.conn.RemoteAddr().(*net.TCPAddr).IP.IsLoopback()
	}
	counts, err := Place(reached, f.Ranks)
	if err != nil {
		// The job keeps its size, which a checkpoint may need, so only max_slots binds.
		counts, err = place(reached, f.Ranks, func(h Host) int { return cmp.Or(h.MaxSlots, f.Ranks) })
	}
	if err != nil {
		// Only a restart gets here, and the hosts may be back for the next.
		message := errors.Join(append(failures, err)...).Error()
		return &Error{Rank: collective.NoPeer, ExitCode: 1, Message: message, lost: true, outage: connectTimeout(f.peerTimeout())}
	}
	for i, failure := range failures {
		if failure != nil {
			ranks.LostHosts = append(ranks.LostHosts, candidates[i].Name)
			cause, _, _ := strings.Cut(failure.Error(), "\n")
			f.note("going on without %s: %s", candidates[i].Name, cause)
		}
	}
	for i, r := range f.hosts {
		ranks.First, ranks.Count = ranks.First+ranks.Count, counts[i]
		r.session.stopCollecting(0)
		f.output.adopt(r.session.stdout, cmp.Or(f.Stdout, io.Discard), "", f.Label)
		f.output.adopt(r.session.stderr, cmp.Or(f.Stderr, io.Discard), "", f.Label)
		r.begin(ranks)
		if i > 0 {
			r.session.stdin.Close()
		}
	}
	f.group.Go(f.followTimeout)
	stop, err := f.input.pump(f.hosts[0].session.stdin)
	if err == nil {
		f.stopInput = stop
	}
	return err
}

// peerTimeout is what the ranks have asked for, or will.
func (f *fleet) peerTimeout() time.Duration {
	return cmp.Or(f.server.PeerTimeout(), f.PeerTimeout, time.Minute)
}

// followTimeout holds the hosts to the ranks' timeout, which a flag in their
// command may have set without the launcher's knowledge.
func (f *fleet) followTimeout() {
	for told := time.Duration(0); ; {
		if timeout := f.peerTimeout(); timeout != told {
			told = timeout
			for _, r := range f.hosts {
				r.control.timeout.Store(int64(hostPatience(timeout)))
				r.control.send(message{Timeout: timeout})
			}
		}
		select {
		case <-f.over:
			return
		case <-time.After(100 * time.Millisecond):
		}
	}
}

// connect starts an agent on each candidate, and keeps those that answer in
// f.hosts. Only a restart does without the others, and returns why they failed.
func (f *fleet) connect(ctx context.Context, candidates []Host, hubPort uint16) (failures []error, err error) {
	listener, err := net.Listen("tcp", ":0")
	if err != nil {
		return nil, fmt.Errorf("cannot listen for the hosts: %w", err)
	}
	defer listener.Close()
	o := orders{Format: format, Token: f.token, Addresses: network.Offer(), ControlPort: network.Port(listener), HubPort: hubPort, Timeout: f.peerTimeout()}
	agent, err := f.describe(&o)
	if err != nil {
		return nil, err
	}
	limit := cmp.Or(f.JoinTimeout, 5*time.Minute)
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)

	remotes := make([]*remote, len(candidates))
	for i, h := range candidates {
		remotes[i] = &remote{Host: h, fleet: f, arrival: make(chan net.Conn, 1), over: make(chan struct{})}
	}
	f.group.Go(func() {
		if err := controlDoor(f.token).Serve(ctx, listener, func(conn *net.TCPConn, i int) { admit(remotes, conn, i) }); err != nil {
			abort(fmt.Errorf("cannot accept the hosts' connections: %w", err))
		}
	})
	failures = make([]error, len(remotes))
	turns, done := make(chan struct{}, atOnce), make(chan struct{}, len(remotes))
	for i, r := range remotes {
		o.Host, o.Name = i, r.Name
		go func(o orders) {
			turns <- struct{}{}
			ctx, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("its agent did not start within %v; check ssh, or raise --join-timeout", limit))
			defer cancel()
			if err := r.connect(ctx, agent, o); err != nil {
				if failures[i] = fmt.Errorf("cannot start ranks on %s: %w", r.Name, err); f.restart == 0 {
					abort(failures[i])
				}
			}
			done <- <-turns
		}(o)
	}
	for left := len(remotes); left > 0; {
		select {
		case <-done:
			left--
		case s := <-f.Signals:
			if err := f.beforeStart(s); err != nil {
				abort(err)
			}
		}
	}
	for i, r := range remotes {
		if failures[i] == nil {
			f.hosts = append(f.hosts, r)
		}
	}
	return failures, context.Cause(ctx)
}

// admit hands a connection to the host that made it. An agent that tried
// several addresses may have made more than one, and keeps the one that speaks.
func admit(remotes []*remote, conn net.Conn, i int) {
	conn.SetReadDeadline(time.Now().Add(10 * time.Second))
	if _, err := conn.Read(make([]byte, 1)); err == nil && i < len(remotes) {
		conn.SetReadDeadline(time.Time{})
		select {
		case remotes[i].arrival <- conn:
			return
		default:
		}
	}
	conn.Close()
}

// describe adds the command to the orders, and returns what the script on a
// host reads first.
func (f *fleet) describe(o *orders) (agent []byte, err error) {
	o.Command, o.Label, o.Childless, o.IsCopy = f.Command, f.Label, f.Childless, f.Copy
	o.Env = append(slices.DeleteFunc(os.Environ(), func(v string) bool { return !strings.HasPrefix(v, "RINGOPT_") }), f.environment()...)
	if o.Folder, err = os.Getwd(); err != nil {
		return nil, fmt.Errorf("cannot tell the hosts which folder to work in: %w", err)
	}
	if path, err := exec.LookPath(f.Command[0]); err == nil {
		o.Path, _ = filepath.Abs(path) // the working folder is known
	}
	program, _ := os.Stat(o.Path)
	own, _ := os.Stat(f.Agent)
	o.IsAgent = os.SameFile(program, own) || f.Command[0] == "ringopt" && o.Path == ""
	if !f.Copy {
		line, _, _ := strings.Cut(f.Agent, "\n")
		return []byte(line + "\n"), nil
	}
	if !o.IsAgent && strings.Contains(f.Command[0], "/") {
		if o.Program, err = os.ReadFile(f.Command[0]); err != nil {
			return nil, fmt.Errorf("cannot copy the program: %w", err)
		}
	}
	if agent, err = os.ReadFile(f.Agent); err != nil {
		return nil, fmt.Errorf("cannot copy the agent: %w", err)
	}
	return append(fmt.Appendln(nil, len(agent)), agent...), nil
}

func (f *fleet) endings() <-chan ending { return f.ended }

func (f *fleet) signal(rank int, s syscall.Signal) {
	for _, r := range f.hosts {
		r.control.send(message{Rank: rank, Signal: s})
		if s == syscall.SIGKILL && rank == everyone {
			r.expectEnd()
		}
	}
}

// close ends what still runs, and waits for the last of the output.
func (f *fleet) close() {
	close(f.over)
	f.stopInput()
	var hosts sync.WaitGroup
	for _, r := range f.hosts {
		hosts.Go(r.close)
	}
	hosts.Wait()
	f.output.drain()
	f.group.Wait()
}

// hostPatience gives up on a host a little early, so that the job has ended by
// the time that the peer timeout is over.
func hostPatience(peerTimeout time.Duration) time.Duration {
	return peerTimeout - min(peerTimeout/4, 2*time.Second)
}
