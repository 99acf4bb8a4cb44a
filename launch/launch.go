// Package launch starts the ranks of an SPMD program, on this machine or over
// ssh on others, and supervises them: the first failure ends them all, and none
// outlives the launcher.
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
	"slices"
	"strconv"
	"time"

	"github.com/ringopt/ringopt/internal/hub"
	"github.com/ringopt/ringopt/internal/network"
)

// A Job describes the processes to start.
type Job struct {
	Ranks   int
	Command []string // the program and its arguments
	// Env holds NAME=VALUE settings for the ranks. Those on this machine also
	// inherit the launcher's variables, and others those that begin with RINGOPT_.
	Env []string
	// Childless promises that the ranks start no processes, which spares the
	// launcher the guard that would end those.
	Childless bool

	// Hosts take the ranks in blocks, as [Place] says. None means this machine.
	Hosts []Host
	// SSH is the command that reaches a host, with its options. Empty means ssh.
	SSH []string
	// Agent is the path here of the program that looks after a host's ranks: one
	// that calls [ServeHost] when its arguments are "launch --agent". Hosts that
	// lack that path, and all if it is empty, use the ringopt on their PATH.
	Agent string
	// Copy sends Agent to each host for the length of the job, and also the
	// Command's program if that is named by a path.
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

	lost   bool          // the same command may well succeed
	outage time.Duration // but not before this long
}

func (e *Error) Error() string { return e.Message }

// restartPause lets whatever killed a rank finish, and keeps a job that dies
// at once from spinning.
const restartPause = 100 * time.Millisecond

// Run starts the ranks and waits for them all. It returns nil if all exit 0, an
// [*Error] if the job failed, and another error if it could not start or ctx ended.
func (j Job) Run(ctx context.Context) error {
	if j.Ranks < 1 || j.Ranks > hub.MaxRanks {
		return fmt.Errorf("cannot start %d ranks; use 1 to %d", j.Ranks, hub.MaxRanks)
	}
	if len(j.Command) == 0 {
		return errors.New("no command to launch")
	}
	if len(j.Hosts) > 0 {
		if _, err := Place(j.Hosts, j.Ranks); err != nil {
			return err
		}
	}
	// The kernel kills a rank when the thread that started it ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	in := newInput(j.Stdin)
	for restart := 0; ; restart++ {
		err := (&attempt{Job: j, restart: restart, token: rand.Text(), input: in}).run(ctx)
		failure, _ := err.(*Error)
		if failure == nil || !failure.lost || restart >= j.Restarts {
			return err
		}
		if !in.rewind() {
			j.note("cannot restart, since the standard input has been read and cannot be read again")
			return err
		}
		j.note("restart %d of %d: %v", restart+1, j.Restarts, failure)
		select {
		case <-time.After(restartPause + failure.outage):
		case <-ctx.Done():
			return context.Cause(ctx)
		case s := <-j.Signals:
			if err := j.beforeStart(s); err != nil {
				return err
			}
		}
	}
}

func (j Job) note(format string, args ...any) {
	if j.OnNote != nil {
		j.OnNote(fmt.Sprintf(format, args...))
	}
}

// An attempt is one start of a job, with a hub and a secret of its own, so that
// nothing that is left of an earlier one can join it.
type attempt struct {
	Job
	restart int
	token   string
	input   *input
	server  *hub.Server
}

func (a *attempt) run(ctx context.Context) error {
	remote := slices.ContainsFunc(a.Hosts, func(h Host) bool { return !h.local() })
	address := "127.0.0.1:0"
	if remote {
		address = ":0"
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("cannot listen for the ranks: %w", err)
	}
	a.server = hub.Serve(listener, a.token, a.Ranks, true)
	defer a.server.Close()

	if remote {
		fleet := newFleet(a)
		defer fleet.close()
		if err := fleet.start(ctx, network.Port(listener)); err != nil {
			return err
		}
		return a.supervise(ctx, fleet)
	}
	stdin, done, err := a.input.forRank(a.Restarts > 0)
	if err != nil {
		return err
	}
	defer done()
	team := newTeam(a.Job, a.Ranks)
	defer team.close()
	env := slices.Concat(os.Environ(), a.environment(), []string{hub.EnvCoordinator + "=" + listener.Addr().String()})
	for rank := range a.Ranks {
		if err := team.start(rank, env, stdin); err != nil {
			return err
		}
	}
	return a.supervise(ctx, team)
}

// environment returns the variables that are the same for every rank.
func (a *attempt) environment() []string {
	env := append(slices.Clone(a.Env),
		hub.EnvSize+"="+strconv.Itoa(a.Ranks), hub.EnvToken+"="+a.token, hub.EnvLaunched+"=1", hub.EnvSolo+"=",
		hub.EnvRestart+"="+strconv.Itoa(a.restart), hub.EnvLostHosts+"=", hub.EnvHost+"=")
	if a.Transport != "" {
		env = append(env, hub.EnvTransport+"="+a.Transport)
	}
	if a.Interface != "" {
		env = append(env, hub.EnvInterface+"="+a.Interface)
	}
	if a.JoinTimeout != 0 {
		env = append(env, hub.EnvJoinTimeout+"="+a.JoinTimeout.String())
	}
	if a.PeerTimeout != 0 {
		env = append(env, hub.EnvPeerTimeout+"="+a.PeerTimeout.String())
	}
	return env
}
