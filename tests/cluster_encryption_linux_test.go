package tests

import (
	"bytes"
	"fmt"
	"os"
	"runtime"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

// listenIn returns a function that gives all the packets which a machine of the test's cluster has since sent or received.
func (c *cluster) listenIn(machine string) (packets func() []byte) {
	const allProtocols = unix.ETH_P_ALL << 8 // in network byte order
	var fd int
	opened := make(chan error)
	go func() {
		runtime.LockOSThread() // the thread ends with this goroutine
		namespace, err := os.Open("/run/netns/" + c.prefix + machine)
		if err == nil {
			err = unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET)
			namespace.Close()
		}
		if err == nil {
			fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, allProtocols)
		}
		if err == nil {
			err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 32<<20)
		}
		opened <- err
	}()
	if err := <-opened; err != nil {
		c.t.Fatal(err)
	}
	c.t.Cleanup(func() { unix.Close(fd) })
	return func() (all []byte) {
		packet := make([]byte, 1<<16)
		for {
			n, err := unix.Read(fd, packet)
			if err != nil {
				return all
			}
			all = append(all, packet[:n]...)
		}
	}
}

func TestTrafficBetweenHostsIsEncrypted(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	env := c.withSSH()
	packets := c.listenIn("b")
	table := "label,customer\n"
	for i := range 4000 {
		table += fmt.Sprintf("%d,private-name-%d\n", i%3%2, i%7)
	}
	train := []string{"--hosts", "a,b", "--", ringopt, "train", c.write("table.csv", table), "-o", "model"}
	// These are from a link between ranks, a link to the hub, and a link to the launcher.
	texts := []string{"private-name", `"HostName"`, "LostHosts"}
	var models []string
	for _, flags := range [][]string{nil, {"--plaintext"}} {
		folder := t.TempDir()
		succeed(t, folder, env, launchFromHead(c, slices.Concat(flags, train)...)...)
		models = append(models, readFile(t, folder+"/model"))
		heard := packets()
		for _, text := range texts {
			readable := bytes.Contains(heard, []byte(text))
			if readable != (flags != nil) {
				t.Errorf("with the flags %q, whether %s can be read on the network is %v", flags, text, readable)
			}
		}
	}
	if models[0] != models[1] {
		t.Error("encryption changed the model")
	}
}

func TestShortSecretsAndMixedEncryption(t *testing.T) {
	t.Parallel()
	env := []string{"RINGOPT_TOKEN=short", "RINGOPT_SIZE=2", "RINGOPT_RENDEZVOUS=" + t.TempDir()}
	first := start(t, env, ringopt, "train", "example:spam", "--rank", "0")
	second := start(t, env, ringopt, "train", "example:spam", "--rank", "1", "--plaintext")
	first.ends(hang, 1, `(?s)secret is short, and can be guessed.*has plaintext \w+ but`)
	second.ends(hang, 1, `has plaintext \w+ but`)
}
