package launch

import (
	"context"
	"fmt"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/hub"
)

// A crew is the running ranks of one attempt: a team here, or a fleet of hosts.
type crew interface {
	// endings gives one ending for each rank.
	endings() <-chan ending
	// signal signals a rank, or everyone, unless it has ended.
	signal(rank int, s syscall.Signal)
}

const everyone = -1

// An ending is how a rank's process ended.
type ending struct {
	Rank   int
	Signal syscall.Signal // that killed it
	Code   int            // with which it exited
	Fault  string         // why it could not start, or was lost with its host
	Lost   bool
	Host   string // empty for this machine
}

// reason says how the rank failed, or is empty.
func (e ending) reason() string {
	switch {
	case e.Fault != "":
		return e.Fault
	case e.Signal == syscall.SIGKILL:
		return "was killed by SIGKILL; if nobody sent it, the machine may have run out of memory"
	case e.Signal != 0:
		return "was killed by " + unix.SignalName(e.Signal)
	case e.Code != 0:
		return fmt.Sprintf("exited with code %d", e.Code)
	}
	return ""
}

func (e ending) exitCode() int {
	if e.Signal != 0 {
		return 128 + int(e.Signal)
	}
	return max(e.Code, 1)
}

// struck reports whether the rank was killed by a signal, as told by its own
// status or by a wrapper's exit code. Ctrl-C and a closed output are the user's doing.
func (e ending) struck() bool {
	s := syscall.Signal(e.exitCode() - 128)
	return s > 0 && s < 32 && s != syscall.SIGINT && s != syscall.SIGQUIT && s != syscall.SIGPIPE
}

// After a failure the ranks get a moment to exit by themselves.
const (
	terminateAfter = 800 * time.Millisecond
	killAfter      = 1300 * time.Millisecond
)

func suspend() {
	_ = syscall.Kill(os.Getpid(), syscall.SIGSTOP) // signalling oneself cannot fail
}

// beforeStart deals with a signal that comes while there is no rank to pass it to.
func (Job) beforeStart(signal os.Signal) error {
	s, _ := signal.(syscall.Signal)
	switch s {
	case syscall.SIGTSTP:
		suspend()
	case syscall.SIGCONT:
	default:
		return &Error{Rank: collective.NoPeer, ExitCode: ending{Signal: s}.exitCode(), Message: "interrupted before the ranks had started"}
	}
	return nil
}

func (a *attempt) supervise(ctx context.Context, ranks crew) error {
	var terminate, kill <-chan time.Time
	var firstSignal time.Time
	ended := map[int]ending{}
	stopped := map[int]bool{} // the launcher asked these to end
	stop := func(rank int, s syscall.Signal) {
		for r := range a.Ranks {
			if _, over := ended[r]; !over && (rank == r || rank == everyone) {
				stopped[r] = true
			}
		}
		ranks.signal(rank, s)
	}
	for failed := a.server.Failed(); len(ended) < a.Ranks; {
		select {
		case e := <-ranks.endings():
			ended[e.Rank] = e
			a.server.Exited(e.Rank, e.reason())
		case <-failed:
			failed, terminate, kill = nil, time.After(terminateAfter), time.After(killAfter)
			if f := a.server.Failure(); f.Frozen {
				stop(f.Rank, syscall.SIGKILL)
			}
		case <-terminate:
			stop(everyone, syscall.SIGTERM)
		case <-kill:
			stop(everyone, syscall.SIGKILL)
		case s := <-a.Signals:
			switch s, _ := s.(syscall.Signal); {
			case s == syscall.SIGTSTP:
				ranks.signal(everyone, syscall.SIGSTOP)
				suspend()
			case s == syscall.SIGCONT:
				ranks.signal(everyone, s)
			case firstSignal.IsZero():
				firstSignal = time.Now()
				ranks.signal(everyone, s)
			case time.Since(firstSignal) >= time.Second:
				ranks.signal(everyone, syscall.SIGKILL)
			}
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	f := a.server.Failure()
	if f == nil {
		return nil
	}
	err := verdict(f, ended[f.Rank], stopped[f.Rank])
	err.lost = err.lost && firstSignal.IsZero()
	return err
}

// verdict adds how the rank at fault ended to what the hub found.
func verdict(f *hub.Failure, e ending, stopped bool) *Error {
	err := &Error{Rank: f.Rank, ExitCode: 1, Message: f.Message, lost: f.Lost}
	if e.reason() == "" || stopped {
		return err
	}
	err.ExitCode, err.Exited, err.Reported = e.exitCode(), e.Code != 0, f.Own
	if !f.Own {
		err.Message, err.lost = fmt.Sprintf("rank %d %s", f.Rank, e.reason()), e.Lost || e.struck()
		if e.Host != "" && !e.Lost {
			err.Message += hub.Where(f.Rank, e.Host)
		}
	}
	return err
}
