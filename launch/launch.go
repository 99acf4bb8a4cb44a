// Package launch starts the ranks of an SPMD program on this machine and
// supervises them: the first failure ends them all, and none outlives the
// launcher.
package launch

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"runtime"
	"strconv"
	"syscall"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/hub"
)

// A Job describes the processes to start.
type Job struct {
	Ranks   int
	Command []string // the program and its arguments

	Stdin          *os.File // for rank 0; the others read nothing
	Stdout, Stderr io.Writer
	// Label puts "[rank] " before each line of output, and keeps lines whole.
	Label bool

	// Defaults for the ranks' spmd.Config; zero values set none.
	Transport                string
	JoinTimeout, PeerTimeout time.Duration

	// Signals are passed on to every rank. A second one, a second or more
	// later, kills them. SIGTSTP suspends the ranks and then this process.
	Signals <-chan os.Signal
}

// An Error is the first failure of a job that started.
type Error struct {
	Rank     int // at fault, or collective.NoPeer if it is no single rank
	ExitCode int // that rank's; 128 plus the signal that killed it; otherwise 1
	// Exited tells that the rank ended by its own choice, and Reported that its
	// program returned an error first. It has then had the chance to say why.
	Exited, Reported bool
	Message          string
}

func (e *Error) Error() string { return e.Message }

// After a failure the ranks get a moment to exit by themselves.
const (
	terminateAfter = 800 * time.Millisecond
	killAfter      = 1300 * time.Millisecond
)

// Run starts the ranks and waits for them all. It returns nil if all exit 0, an
// [*Error] if the job failed, and another error if it could not start or ctx ended.
func (j Job) Run(ctx context.Context) error {
	if j.Ranks < 1 || j.Ranks > hub.MaxRanks {
		return fmt.Errorf("cannot start %d ranks; use 1 to %d", j.Ranks, hub.MaxRanks)
	}
	if len(j.Command) == 0 {
		return errors.New("no command to launch")
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return fmt.Errorf("cannot listen on loopback for the ranks: %w", err)
	}
	token := rand.Text()
	server := hub.Serve(listener, token, j.Ranks, true)
	defer server.Close()

	// The kernel kills a rank when the thread that started it ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	team := newTeam(j)
	defer team.close()
	for rank := range j.Ranks {
		if err := team.start(j.environment(rank, listener.Addr().String(), token)); err != nil {
			return fmt.Errorf("cannot start rank %d: %w", rank, err)
		}
	}
	return j.supervise(ctx, server, team)
}

func (j Job) environment(rank int, coordinator, token string) []string {
	env := append(os.Environ(),
		hub.EnvRank+"="+strconv.Itoa(rank), hub.EnvSize+"="+strconv.Itoa(j.Ranks),
		hub.EnvCoordinator+"="+coordinator, hub.EnvToken+"="+token, hub.EnvLaunched+"=1", hub.EnvSolo+"=")
	if j.Transport != "" {
		env = append(env, hub.EnvTransport+"="+j.Transport)
	}
	if j.JoinTimeout != 0 {
		env = append(env, hub.EnvJoinTimeout+"="+j.JoinTimeout.String())
	}
	if j.PeerTimeout != 0 {
		env = append(env, hub.EnvPeerTimeout+"="+j.PeerTimeout.String())
	}
	return env
}

func (j Job) supervise(ctx context.Context, server *hub.Server, team *team) error {
	var terminate, kill <-chan time.Time
	var firstSignal time.Time
	for failed := server.Failed(); team.running > 0; {
		select {
		case p := <-team.exits:
			team.reap(p)
			server.Exited(p.rank, p.reason())
		case <-failed:
			failed, terminate, kill = nil, time.After(terminateAfter), time.After(killAfter)
			if f := server.Failure(); f.Frozen {
				team.processes[f.Rank].stop(syscall.SIGKILL)
			}
		case <-terminate:
			team.stop(syscall.SIGTERM)
		case <-kill:
			team.stop(syscall.SIGKILL)
		case s := <-j.Signals:
			switch s, _ := s.(syscall.Signal); {
			case s == syscall.SIGTSTP:
				team.signal(syscall.SIGSTOP)
				_ = syscall.Kill(os.Getpid(), syscall.SIGSTOP) // signalling oneself cannot fail
			case s == syscall.SIGCONT:
				team.signal(s)
			case firstSignal.IsZero():
				firstSignal = time.Now()
				team.signal(s)
			case time.Since(firstSignal) >= time.Second:
				team.signal(syscall.SIGKILL)
			}
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	f := server.Failure()
	if f == nil {
		return nil
	}
	err := &Error{Rank: f.Rank, ExitCode: 1, Message: f.Message}
	if f.Rank == collective.NoPeer {
		return err
	}
	if p := team.processes[f.Rank]; p.reason() != "" && !p.stopped {
		err.ExitCode, err.Exited, err.Reported = p.exitCode(), p.status.Exited(), f.Own
		if !f.Own {
			err.Message = fmt.Sprintf("rank %d %s", f.Rank, p.reason())
		}
	}
	return err
}
