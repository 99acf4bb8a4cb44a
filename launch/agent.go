package launch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/ringopt/ringopt/internal/hub"
	"github.com/ringopt/ringopt/internal/network"
)

// ServeHost is the agent: the process that a launcher starts on a host, and
// that runs the host's ranks. It takes its orders on the standard input. It ends
// the ranks, and all they started, when it loses touch with the launcher.
func ServeHost(ctx context.Context) error {
	// Output that fails when ssh has gone must not prevent that.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE, syscall.SIGHUP)
	fmt.Print(greeting)
	o, err := readOrders(os.Stdin)
	if err != nil {
		return fmt.Errorf("cannot read the launcher's orders: %w", err)
	}
	if o.Format != format {
		return errors.New("this host has another version of ringopt than the launcher; install the same, or pass --copy")
	}
	ctx, cancel := context.WithTimeout(ctx, connectTimeout(o.Timeout))
	defer cancel()
	conn, err := controlDoor(o.Token).Try(ctx, network.Routes(sshClientFirst(o.Addresses), o.ControlPort), o.Host)
	if err != nil {
		return fmt.Errorf("this host cannot connect to the launcher's; launch from a machine that it can reach on any port, such as one of the hosts:\n%w", err)
	}
	if _, err := conn.Write([]byte{0}); err != nil { // this is the connection that it keeps
		return fmt.Errorf("the launcher hung up: %w", err)
	}
	a := &agent{orders: o, control: newControl(conn, agentPatience(o.Timeout)), inbox: make(chan message, 64)}
	done := make(chan struct{})
	go func() {
		defer close(done)
		if m := <-a.inbox; m.Start != nil {
			a.run(*m.Start)
		}
		a.control.send(message{Done: true})
	}()
	// The launcher hangs up when it has heard Done, unless it is lost before.
	_ = a.control.listen(a.hear) // nobody could be told why
	close(a.inbox)
	select {
	case <-done:
	case <-time.After(3 * lingerFor): // output is stuck on its way into ssh
	}
	return nil
}

// agentPatience lets the ranks notice a lost launcher first, and say so.
func agentPatience(peerTimeout time.Duration) time.Duration { return peerTimeout + terminateAfter }

// sshClientFirst puts the address from which ssh came ahead of the launcher's others.
func sshClientFirst(addresses []netip.Addr) []netip.Addr {
	text, _, _ := strings.Cut(os.Getenv("SSH_CONNECTION"), " ")
	client, _ := netip.ParseAddr(text)
	if i := slices.Index(addresses, client); i > 0 {
		return slices.Insert(slices.Delete(addresses, i, i+1), 0, client)
	}
	return addresses
}

type agent struct {
	orders
	control   *control
	inbox     chan message // closed when the launcher is lost
	suspended bool
}

// hear waits without limit for a launcher that has suspended the job.
func (a *agent) hear(m message) {
	a.Timeout = cmp.Or(m.Timeout, a.Timeout)
	a.suspended = m.Signal == syscall.SIGSTOP || a.suspended && m.Signal != syscall.SIGCONT
	if a.control.timeout.Store(int64(agentPatience(a.Timeout))); a.suspended {
		a.control.timeout.Store(0)
	}
	if m.Start != nil || m.Signal != 0 {
		select {
		case a.inbox <- m:
		default: // the ranks have ended, and their output is waiting
		}
	}
}

func (a *agent) run(ranks block) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	program, err := a.prepare()
	// Hiding that these are files keeps them from processes that escape, for
	// which ssh would wait.
	team := newTeam(Job{
		Command: append([]string{program}, a.Command[1:]...), Label: a.Label, Childless: a.Childless,
		Stdout: struct{ io.Writer }{os.Stdout}, Stderr: struct{ io.Writer }{os.Stderr},
	}, ranks.Count)
	defer team.close()
	env := slices.Concat(os.Environ(), a.Env, []string{
		hub.EnvCoordinator + "=" + a.coordinator(ranks.Spread), hub.EnvHost + "=" + a.Name, hub.EnvLostHosts + "=" + strings.Join(ranks.LostHosts, ","),
	})
	for rank := ranks.First; rank < ranks.First+ranks.Count; rank++ {
		if err == nil {
			err = errors.Unwrap(team.start(rank, env, os.Stdin))
		}
		if err != nil {
			team.ended <- ending{Rank: rank, Fault: fmt.Sprintf("could not start: %v; install the program on every host, or name it by its path and pass --copy", err)}
		}
	}
	for left := ranks.Count; left > 0; {
		select {
		case e := <-team.endings():
			a.control.send(message{Ending: &e})
			left--
		case m, open := <-a.inbox:
			if !open {
				return
			}
			team.signal(m.Rank, m.Signal)
		}
	}
}

// coordinator returns where this host's ranks find the hub.
func (a *agent) coordinator(spread bool) string {
	ip := a.control.conn.RemoteAddr().(*net.TCPAddr).IP
	if ip.IsLoopback() && spread {
		ip = net.IPv4zero // this host too, but it lets the ranks listen beyond loopback
	}
	return net.JoinHostPort(ip.String(), strconv.Itoa(int(a.HubPort)))
}

// prepare moves to the launcher's working folder, and finds or unpacks the
// program.
func (a *agent) prepare() (program string, err error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	if os.Chdir(a.Folder) == nil {
		os.Setenv("PWD", a.Folder)
	} else {
		here, _ := os.Getwd()
		a.control.send(message{Note: fmt.Sprintf("%s has no folder %s, so its ranks work in %s", a.Name, a.Folder, here)})
	}
	// A wrapper finds ringopt too, though ssh's PATH is short.
	if a.IsCopy {
		os.Setenv("PATH", filepath.Dir(self)+":"+os.Getenv("PATH"))
	} else {
		os.Setenv("PATH", os.Getenv("PATH")+":"+filepath.Dir(self))
	}
	switch {
	case a.IsAgent:
		return self, nil
	case a.Program != nil:
		// The shell that unpacked the agent removes its folder, whatever happens.
		program = filepath.Join(filepath.Dir(self), "program", filepath.Base(a.Command[0]))
		if err = os.Mkdir(filepath.Dir(program), 0o700); err == nil {
			err = os.WriteFile(program, a.Program, 0o700)
		}
		return program, err
	}
	if _, err = exec.LookPath(a.Command[0]); err != nil && a.Path != "" {
		if _, err := exec.LookPath(a.Path); err == nil {
			return a.Path, nil
		}
	}
	return a.Command[0], err
}
