// Package spmd runs one rank of a single-program, multiple-data job: it finds
// the other ranks, connects to them, and watches that they stay alive.
//
// Start the ranks with "ringopt launch -n N -- PROGRAM", with mpirun, mpiexec,
// srun, torchrun or Kubernetes, or by any other means that sets the variables
// which [FromEnvironment] reads. A program started on its own is a job of one rank.
package spmd

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/internal/hub"
	"github.com/ringopt/ringopt/internal/room"
	"github.com/ringopt/ringopt/spmd/internal/engine"
)

// Run joins the job that the environment describes and calls program; see
// [Config.Run].
func Run(ctx context.Context, program func(context.Context, *collective.Comm) error) error {
	config, err := FromEnvironment()
	if err != nil {
		return err
	}
	return config.Run(ctx, program)
}

// A Failure is the first thing that went wrong elsewhere in the job.
type Failure struct {
	Rank    int // the rank at fault, or collective.NoPeer if no single rank is
	Message string
	// Launcher is set if the launcher itself died or froze, and so will report nothing.
	Launcher bool
}

func (f *Failure) Error() string { return f.Message }

// Is matches [collective.ErrMismatch] if another rank or the hub found that the ranks' calls differ.
func (f *Failure) Is(target error) bool {
	return target == collective.ErrMismatch && strings.Contains(f.Message, target.Error())
}

// abandonAfter is how long a failed job waits for the program to notice.
const abandonAfter = 500 * time.Millisecond

// Run joins the job and calls program on a new goroutine. It returns nil once
// program has returned nil on every rank. If this rank is the first to fail, Run
// returns program's error. If the job fails elsewhere, Run cancels program's context,
// makes its collectives fail, and returns a [*Failure]. It then waits at most half
// a second for program to return.
func (c Config) Run(ctx context.Context, program func(context.Context, *collective.Comm) error) error {
	if err := c.Validate(); err != nil {
		return err
	}
	c = c.withDefaults()
	if c.Engine() != "" {
		var cancel context.CancelFunc
		ctx, cancel = engine.Watch(ctx)
		defer cancel()
	}
	if err := c.run(ctx, program); err != nil {
		settlePMI(abandonAfter)
		return err
	}
	return finalizePMI(c.PeerTimeout)
}

var errExited = errors.New("its goroutine exited without returning")

func (c Config) run(ctx context.Context, program func(context.Context, *collective.Comm) error) error {
	if c.Size <= 1 {
		return memory.Run(ctx, 1, func(ctx context.Context, comm *collective.Comm) error {
			return outcome(program(ctx, comm), comm)
		})
	}
	m, err := c.join(ctx)
	if err != nil {
		return c.runError(err, nil)
	}
	defer m.close()

	running, cancel := context.WithCancelCause(context.WithValue(ctx, coresKey{}, m.cores()))
	defer cancel(nil)
	finished := make(chan struct{})
	var programErr error
	go func() {
		defer close(finished)
		programErr = errExited // stays if program calls runtime.Goexit
		programErr = m.run(running, program)
	}()
	select {
	case <-m.client.Ended():
		failure := c.runError(m.client.Failure(), nil)
		m.abort(failure)
		cancel(failure)
		select {
		case <-finished:
		case <-time.After(abandonAfter):
		}
		return failure
	case <-finished:
	}

	// The links stay open until the hub has ended the job, so that no peer
	// mistakes their closing for the first failure.
	var stop <-chan struct{}
	if programErr != nil {
		symptom := errors.As(programErr, new(*collective.LinkError)) || errors.Is(programErr, errUnshared)
		m.client.Fail(programErr, symptom)
	} else {
		m.client.Finish(m.comm.Status())
		stop = ctx.Done()
	}
	select {
	case <-m.client.Ended():
	case <-stop:
		return context.Cause(ctx)
	}
	if err := m.client.Failure(); err != nil {
		return c.runError(err, programErr)
	}
	if programErr == nil && m.world != nil {
		return m.finalizeMPI(ctx)
	}
	return programErr
}

// outcome keeps a program that ignored a failed call from passing as a success.
func outcome(err error, comm *collective.Comm) error {
	if err != nil {
		return err
	}
	return comm.Err()
}

// runError turns the hub's verdict into the error that Run returns. If the verdict only
// repeats this rank's own programErr, that is returned. Other errors pass through.
func (c Config) runError(err, programErr error) error {
	verdict, ok := err.(*hub.Failure)
	switch {
	case !ok:
		return err
	case verdict == nil:
		return &Failure{Rank: collective.NoPeer, Message: "the coordinator ended the job early"}
	case verdict.Own && verdict.Rank == c.Rank && programErr != nil:
		return programErr
	}
	return &Failure{Rank: verdict.Rank, Message: verdict.Message, Launcher: verdict.Hub && c.launched}
}

type coresKey struct{}

// Cores returns how many threads a rank should compute with: the cores that it
// may use, divided among the ranks that share them, and at least 1. ctx is the
// one that Run gave to the program.
func Cores(ctx context.Context) int {
	if n, ok := ctx.Value(coresKey{}).(int); ok {
		return n
	}
	return room.Cores()
}
