package launch

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
	"golang.org/x/term"
)

// A process is one rank, with whatever it starts.
type process struct {
	rank    int
	cmd     *exec.Cmd
	grouped bool // it leads a process group of its own
	ended   bool
	stopped bool // the launcher asked it to end
	status  syscall.WaitStatus
}

func (p *process) signal(s syscall.Signal) {
	// An error means that nothing is left to signal.
	if p.grouped {
		_ = syscall.Kill(-p.cmd.Process.Pid, s)
	} else {
		_ = p.cmd.Process.Signal(s)
	}
}

func (p *process) stop(s syscall.Signal) {
	if !p.ended {
		p.stopped = true
		p.signal(s)
	}
}

// reason says how an ended process failed, or is empty.
func (p *process) reason() string {
	switch {
	case p.status.Signaled() && p.status.Signal() == syscall.SIGKILL:
		return "was killed by SIGKILL; if nobody sent it, the machine may have run out of memory"
	case p.status.Signaled():
		return "was killed by " + unix.SignalName(p.status.Signal())
	case p.status.ExitStatus() != 0:
		return fmt.Sprintf("exited with code %d", p.status.ExitStatus())
	}
	return ""
}

func (p *process) exitCode() int {
	if p.status.Signaled() {
		return 128 + int(p.status.Signal())
	}
	return p.status.ExitStatus()
}

// A team is the processes of one job.
type team struct {
	job       Job
	output    output
	processes []*process
	running   int
	exits     chan *process
}

func newTeam(j Job) *team { return &team{job: j, exits: make(chan *process, j.Ranks)} }

// start starts the next rank.
func (t *team) start(env []string) error {
	p := &process{rank: len(t.processes), cmd: exec.Command(t.job.Command[0], t.job.Command[1:]...), grouped: true}
	p.cmd.Env = env
	if stdin := t.job.Stdin; p.rank == 0 && stdin != nil {
		// Only the terminal's own process group may read from it.
		p.cmd.Stdin, p.grouped = stdin, !term.IsTerminal(int(stdin.Fd()))
	}
	p.cmd.SysProcAttr = attributes(p.grouped)
	label := ""
	if t.job.Label {
		label = fmt.Sprintf("[%d] ", p.rank)
	}
	for _, stream := range []struct {
		of *io.Writer
		to io.Writer
	}{{&p.cmd.Stdout, t.job.Stdout}, {&p.cmd.Stderr, t.job.Stderr}} {
		if _, direct := stream.to.(*os.File); stream.to == nil || direct && label == "" {
			*stream.of = stream.to
			continue
		}
		pipe, err := t.output.relay(stream.to, label)
		if err != nil {
			return err
		}
		defer pipe.Close()
		*stream.of = pipe
	}
	if err := p.cmd.Start(); err != nil {
		return err
	}
	t.processes = append(t.processes, p)
	t.running++
	go func() {
		_ = p.cmd.Wait() // the state says the same
		t.exits <- p
	}()
	return nil
}

// reap records the end of p, and ends what it left running.
func (t *team) reap(p *process) {
	p.signal(syscall.SIGKILL)
	p.ended, p.status = true, p.cmd.ProcessState.Sys().(syscall.WaitStatus)
	t.running--
}

func (t *team) signal(s syscall.Signal) {
	for _, p := range t.processes {
		if !p.ended {
			p.signal(s)
		}
	}
}

func (t *team) stop(s syscall.Signal) {
	for _, p := range t.processes {
		p.stop(s)
	}
}

// close kills what still runs, and waits for the last of the output.
func (t *team) close() {
	for t.stop(syscall.SIGKILL); t.running > 0; {
		t.reap(<-t.exits)
	}
	t.output.drain()
}
