// Package launch starts the ranks of an SPMD program, on this machine or over
// ssh on others, and supervises them: the first failure ends them all, and none
// outlives the launcher.
//
// On another host, the launcher uses ssh to start an agent, which starts and
// watches that host's ranks. The ringopt command is such an agent.
package launch

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"time"

	"github.com/ringopt/ringopt/internal/hub"
)

// A Job describes the processes to start.
type Job struct {
	Ranks   int
	Command []string // the program and its arguments
	// Env holds NAME=VALUE settings for the ranks. Ranks on this machine also inherit
	// all of the launcher's variables. Ranks elsewhere inherit those that begin with RINGOPT_.
	Env []string
	// Childless promises that the ranks start no processes of their own. The launcher
	// then skips the helper process that would kill those when the job ends.
	Childless bool

	// Hosts take the ranks in blocks, as [Place] says. None means this machine.
	Hosts []Host
	// SSH is the command that reaches a host, with its options. Empty means ssh.
	SSH []string
	// Agent is the path, on this machine, of the program that runs a host's ranks. It must
	// call [ServeHost] when its arguments are "launch --agent". If Agent is empty, or a
	// host has nothing at that path, the host uses the ringopt on its PATH.
	Agent string
	// Copy sends Agent to each host for the length of the job, and also the
	// Command's program if that is named by a path. OnNote is told beforehand about
	// either one that is dynamically linked, since a host may lack its libraries.
	Copy bool

	// Restarts is how many times the job is started again after losing a rank, a
	// host or a link. The ranks of hosts that are gone by then move to the others.
	Restarts int
	// OnNote, if set, is told about restarts and other things that a user should know.
	OnNote func(string)

	Stdin          *os.File // for rank 0; the others read nothing
	Stdout, Stderr io.Writer
	// Label puts "[rank] " before each line of output, and keeps lines whole.
	Label bool

	// Defaults for the ranks' spmd.Config; zero values set none.
	Transport, Interface     string
	JoinTimeout, PeerTimeout time.Duration
	// Plaintext turns off encryption between hosts, for the ranks and for the launcher's own connections.
	Plaintext bool

	// Signals are passed on to every rank. Another that comes a second or more after
	// the first kills them. SIGTSTP suspends the ranks and then this process.
	Signals <-chan os.Signal
}

// An Error is the first failure of a job that started.
type Error struct {
	// Rank is the rank at fault, or collective.NoPeer if no single rank is.
	Rank int
	// ExitCode is that rank's exit code, or 128 plus the signal that killed it, or else 1.
	ExitCode int
	// Exited tells that the rank exited by itself. Reported tells that its program
	// returned an error first, and so has had the chance to print why.
	Exited, Reported bool
	Message          string

	// restartable tells that a rank, host or link was lost, so the same command may succeed next time.
	restartable bool
	// retryAfter is how long to let the hosts recover before that.
	retryAfter time.Duration
}

func (e *Error) Error() string { return e.Message }

// restartPause lets whatever killed a rank finish, and keeps a job that dies
// at once from spinning.
const restartPause = 100 * time.Millisecond

// Run starts the ranks and waits for them all. It returns nil if all exit 0, an
// [*Error] if the job failed, and another error if it could not start or ctx ended.
func (j Job) Run(ctx context.Context) error {
	if err := j.check(); err != nil {
		return err
	}
	if j.Copy && j.usesOtherHosts() {
		j.noteDynamicLinking()
	}
	// The kernel kills a rank when the thread that started it ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	in := newInput(j.Stdin)
	for restart := 0; ; restart++ {
		a := &attempt{Job: j, restart: restart, token: rand.Text(), input: in}
		err := a.run(ctx)
		failure, ok := err.(*Error)
		if !ok || !failure.restartable || restart >= j.Restarts {
			return err
		}
		if !in.rewind() {
			j.note("cannot restart, since the standard input has been read and cannot be read again")
			return err
		}
		j.note("restart %d of %d: %v", restart+1, j.Restarts, failure)
		select {
		case <-time.After(restartPause + failure.retryAfter):
		case <-ctx.Done():
			return context.Cause(ctx)
		case s := <-j.Signals:
			if err := handleEarlySignal(s); err != nil {
				return err
			}
		}
	}
}

func (j Job) check() error {
	if j.Ranks < 1 || j.Ranks > hub.MaxRanks {
		return fmt.Errorf("cannot start %d ranks; use 1 to %d", j.Ranks, hub.MaxRanks)
	}
	if len(j.Command) == 0 {
		return errors.New("there is no command to launch; name the program and its arguments")
	}
	if len(j.Hosts) == 0 {
		return nil
	}
	_, err := Place(j.Hosts, j.Ranks)
	return err
}

func (j Job) note(format string, args ...any) {
	if j.OnNote != nil {
		j.OnNote(fmt.Sprintf(format, args...))
	}
}
