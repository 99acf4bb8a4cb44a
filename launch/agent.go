package launch

import (
	"cmp"
	"context"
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

// ServeHost is the agent: the process that a launcher starts on a host to run that host's
// ranks. It reads its orders from the standard input. If it loses touch with the launcher,
// it ends the ranks and every process that they started.
func ServeHost(ctx context.Context) error {
	// The agent has to outlive ssh, in order to clean up.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE, syscall.SIGHUP)
	fmt.Print(greeting)
	o, err := readOrders(os.Stdin)
	if err != nil {
		return fmt.Errorf("cannot read the launcher's orders: %w", err)
	}
	if o.Format != protocolVersion {
		return fmt.Errorf("this host has another version of ringopt than the launcher; install the same, or %s", useCopy())
	}
	conn, err := dialLauncher(ctx, o)
	if err != nil {
		return err
	}
	a := &agent{orders: o, control: newControl(conn, launcherSilenceLimit(o.Timeout)), inbox: make(chan message, 64)}
	a.serve()
	return nil
}

// dialLauncher opens the control connection.
func dialLauncher(ctx context.Context, o orders) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout(o.Timeout))
	defer cancel()
	routes := network.Routes(sshClientFirst(o.Addresses), o.ControlPort)
	door := controlDoor(o.Token)
	door.Encryption = door.Encryption.Unless(o.Plaintext)
	conn, err := door.Try(ctx, routes, o.Host)
	if err != nil {
		return nil, fmt.Errorf("this host cannot connect to the launcher's; "+
			"launch from a machine that it can reach on any port, such as one of the hosts:\n%w", err)
	}
	// Several routes may have connected. One byte tells the launcher which the agent keeps.
	if _, err := conn.Write([]byte{0}); err != nil {
		return nil, fmt.Errorf("the launcher hung up: %w", err)
	}
	return conn, nil
}

// sshClientFirst puts the address from which ssh came ahead of the launcher's others.
func sshClientFirst(addresses []netip.Addr) []netip.Addr {
	text, _, _ := strings.Cut(os.Getenv("SSH_CONNECTION"), " ")
	client, _ := netip.ParseAddr(text)
	i := slices.Index(addresses, client)
	if i <= 0 {
		return addresses
	}
	return slices.Insert(slices.Delete(addresses, i, i+1), 0, client)
}

// launcherSilenceLimit is how long an agent waits for a silent launcher. It is longer than
// the ranks wait, so that they notice first and can say what happened.
func launcherSilenceLimit(peerTimeout time.Duration) time.Duration {
	return peerTimeout + terminateAfter
}

// An agent is the state of ServeHost.
type agent struct {
	orders
	control   *control
	inbox     chan message // closed when the control connection has ended
	suspended bool
}

// serve runs the ranks that the launcher assigns, until the launcher hangs up or is lost.
func (a *agent) serve() {
	done := make(chan struct{})
	go func() {
		defer close(done)
		first := <-a.inbox
		if first.Start != nil {
			a.runRanks(*first.Start)
		}
		a.control.send(message{Done: true})
	}()
	// The launcher hangs up once it has received Done.
	_ = a.control.listen(a.receive) // there is nobody left to tell about an error
	close(a.inbox)
	select {
	case <-done:
	case <-time.After(3 * lingerFor): // output is stuck on its way into ssh
	}
}

// receive handles a message from the launcher.
func (a *agent) receive(m message) {
	a.Timeout = cmp.Or(m.Timeout, a.Timeout)
	switch m.Signal {
	case syscall.SIGSTOP:
		a.suspended = true
	case syscall.SIGCONT:
		a.suspended = false
	}
	limit := launcherSilenceLimit(a.Timeout)
	if a.suspended {
		limit = 0 // the launcher is suspended too, and sends no heartbeats
	}
	a.control.setSilenceLimit(limit)
	if m.Start != nil || m.Signal != 0 {
		select {
		case a.inbox <- m:
		default: // the ranks have ended, and only their output is left to write
		}
	}
}

// runRanks starts the host's ranks, passes signals to them, and reports how each one ends.
func (a *agent) runRanks(assigned assignment) {
	// The kernel kills a rank when the thread that started it ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	program, err := a.prepareProgram()
	// The wrappers hide that these are files, so the ranks get pipes. Otherwise a process that
	// escaped could hold ssh's own streams open, and ssh would wait for it.
	stdout, stderr := struct{ io.Writer }{os.Stdout}, struct{ io.Writer }{os.Stderr}
	command := append([]string{program}, a.Command[1:]...)
	ranks := newLocalRanks(Job{Command: command, Label: a.Label, Childless: a.Childless, Stdout: stdout, Stderr: stderr}, assigned.Count)
	defer ranks.close()

	env := slices.Concat(os.Environ(), a.Env, []string{
		hub.EnvCoordinator + "=" + a.hubAddress(assigned.Spread),
		hub.EnvHost + "=" + a.Name,
		hub.EnvLostHosts + "=" + strings.Join(assigned.LostHosts, ","),
	})
	// After one failure the later ranks are not started, but each still needs an ending.
	for rank := assigned.First; rank < assigned.First+assigned.Count; rank++ {
		if err == nil {
			err = ranks.start(rank, env, os.Stdin)
		}
		if err != nil {
			fault := fmt.Sprintf("could not start: %v; install the program on every host, or name it by its path and %s", err, useCopy())
			ranks.ended <- ending{Rank: rank, Fault: fault}
		}
	}
	for left := assigned.Count; left > 0; {
		select {
		case e := <-ranks.endings():
			a.control.send(message{Ending: &e})
			left--
		case m, ok := <-a.inbox:
			if !ok {
				return
			}
			ranks.signal(m.Rank, m.Signal)
		}
	}
}

// hubAddress returns where this host's ranks find the hub.
func (a *agent) hubAddress(spread bool) string {
	ip := a.control.remoteIP()
	if ip.IsLoopback() && spread {
		// This also means "this host", but the ranks then listen where other hosts can reach them.
		ip = net.IPv4zero
	}
	return net.JoinHostPort(ip.String(), strconv.Itoa(int(a.HubPort)))
}

// prepareProgram sets the working folder and the PATH, and returns the program that the ranks run.
func (a *agent) prepareProgram() (string, error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	a.enterFolder()
	// ssh's PATH is short, and a rank that is a script may need to find ringopt.
	ownFolder := filepath.Dir(self)
	if a.IsCopy {
		os.Setenv("PATH", ownFolder+":"+os.Getenv("PATH"))
	} else {
		os.Setenv("PATH", os.Getenv("PATH")+":"+ownFolder)
	}
	switch {
	case a.IsAgent:
		return self, nil
	case a.Program != nil:
		// The shell that wrote the agent's copy removes that folder, whatever happens.
		return a.writeProgram(filepath.Join(ownFolder, "program"))
	}
	return a.findProgram()
}

// enterFolder moves to the launcher's working folder, or tells the launcher that it cannot.
func (a *agent) enterFolder() {
	if err := os.Chdir(a.Folder); err != nil {
		here, _ := os.Getwd()
		a.control.send(message{Note: fmt.Sprintf("%s has no folder %s, so its ranks work in %s", a.Name, a.Folder, here)})
		return
	}
	os.Setenv("PWD", a.Folder)
}

// writeProgram writes the copy of the command's program into a new folder, and returns its path.
func (a *agent) writeProgram(folder string) (string, error) {
	if err := os.Mkdir(folder, 0o700); err != nil {
		return "", err
	}
	path := filepath.Join(folder, filepath.Base(a.Command[0]))
	return path, os.WriteFile(path, a.Program, 0o700)
}

// findProgram looks for the command's program by its name, and then at the path that it has on the launcher's machine.
func (a *agent) findProgram() (string, error) {
	_, notFound := exec.LookPath(a.Command[0])
	if notFound != nil && a.Path != "" {
		if _, err := exec.LookPath(a.Path); err == nil {
			return a.Path, nil
		}
	}
	return a.Command[0], notFound
}
