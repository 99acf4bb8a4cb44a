package launch

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"sync"
	"syscall"

	"golang.org/x/term"

	"github.com/ringopt/ringopt/internal/hub"
)

// A process is one rank, with whatever it starts.
type process struct {
	*os.Process
	grouped bool // it leads a process group of its own
}

func (p process) signal(s syscall.Signal) {
	// An error means that nothing is left to signal.
	if p.grouped {
		_ = syscall.Kill(-p.Pid, s)
	} else {
		_ = p.Signal(s)
	}
}

// A team is the ranks of one job on this machine. The thread that starts them
// must outlive them.
type team struct {
	job    Job
	output output
	guard  *guard
	ended  chan ending
	group  sync.WaitGroup

	mu      sync.Mutex
	running map[int]process
}

// newTeam makes room for size ranks.
func newTeam(j Job, size int) *team {
	t := &team{job: j, ended: make(chan ending, size), running: map[int]process{}}
	if !j.Childless {
		t.guard = startGuard()
	}
	return t
}

// start starts a rank. Only rank 0 gets stdin, which may be nil.
func (t *team) start(rank int, env []string, stdin *os.File) error {
	cmd, grouped := exec.Command(t.job.Command[0], t.job.Command[1:]...), true
	cmd.Env = slices.Concat(env, t.guard.mark(), []string{hub.EnvRank + "=" + strconv.Itoa(rank)})
	if rank == 0 && stdin != nil {
		// Only the terminal's own process group may read from it.
		cmd.Stdin, grouped = stdin, !term.IsTerminal(int(stdin.Fd()))
	}
	cmd.SysProcAttr = attributes(grouped)
	label := ""
	if t.job.Label {
		label = fmt.Sprintf("[%d] ", rank)
	}
	for _, stream := range []struct {
		of *io.Writer
		to io.Writer
	}{{&cmd.Stdout, t.job.Stdout}, {&cmd.Stderr, t.job.Stderr}} {
		if _, direct := stream.to.(*os.File); stream.to == nil || direct && label == "" {
			*stream.of = stream.to
			continue
		}
		pipe, err := t.output.relay(stream.to, label, t.job.Label)
		if err != nil {
			return fmt.Errorf("cannot start rank %d: %w", rank, err)
		}
		defer pipe.Close()
		*stream.of = pipe
	}
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("cannot start rank %d: %w", rank, err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.running[rank] = (process{cmd.Process, grouped}); grouped {
		t.guard.watch(rank, cmd.Process.Pid)
	}
	t.group.Go(func() {
		_ = cmd.Wait() // the state says the same
		t.reap(rank, cmd.ProcessState.Sys().(syscall.WaitStatus))
	})
	return nil
}

// reap records the end of a rank, and ends what it left running.
func (t *team) reap(rank int, status syscall.WaitStatus) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.running[rank].signal(syscall.SIGKILL)
	delete(t.running, rank)
	t.guard.forget(rank)
	if status.Signaled() {
		t.ended <- ending{Rank: rank, Signal: status.Signal()}
	} else {
		t.ended <- ending{Rank: rank, Code: status.ExitStatus()}
	}
}

func (t *team) endings() <-chan ending { return t.ended }

func (t *team) signal(rank int, s syscall.Signal) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for r, p := range t.running {
		if rank == r || rank == everyone {
			p.signal(s)
		}
	}
}

// close kills what still runs, and waits for the last of the output.
func (t *team) close() {
	t.signal(everyone, syscall.SIGKILL)
	t.group.Wait()
	t.guard.close()
	t.output.drain()
}
