package collective_test

import (
	"context"
	"fmt"
	"net"
	"runtime"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/sync/errgroup"

	. "github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/collective/shm"
	"github.com/ringopt/ringopt/collective/tcp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type network struct {
	name       string
	transports func(t *testing.T, size int) []Transport
}

var networks = []network{
	{"memory", func(_ *testing.T, size int) []Transport { return memory.Connect(size, memory.Faults{}) }},
	{"choppy", func(_ *testing.T, size int) []Transport {
		return memory.Connect(size, memory.Faults{Seed: 7, Choppy: true})
	}},
	{"tcp", func(t *testing.T, size int) []Transport { return sockets(t, size, 0) }},
	{"tls", func(t *testing.T, size int) []Transport { return sockets(t, size, 1) }},
	{"shm", func(t *testing.T, size int) []Transport { return sockets(t, size, size) }},
	{"shm+tcp", func(t *testing.T, size int) []Transport { return sockets(t, size, 2) }},
}

// sockets connects ranks on loopback, and lets each perHost of them share memory. With a
// perHost of 1, the links are encrypted.
func sockets(t *testing.T, size, perHost int) []Transport {
	listeners, addresses, hosts := make([]net.Listener, size), make([]string, size), make([]string, size)
	for r := range size {
		var err error
		if listeners[r], err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
			t.Fatal(err)
		}
		addresses[r], hosts[r] = listeners[r].Addr().String(), fmt.Sprint(r/max(perHost, 1))
	}
	transports := make([]Transport, size)
	group, ctx := errgroup.WithContext(t.Context())
	for r := range size {
		group.Go(func() error {
			config := tcp.Config{Rank: r, Addresses: addresses, Listener: listeners[r], Secret: "secret", Hosts: hosts, Plaintext: perHost != 1}
			mesh, err := tcp.Connect(ctx, config)
			transports[r] = mesh
			if err == nil && perHost > 1 {
				transports[r], err = shm.Attach(ctx, mesh, hosts)
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		t.Fatal(err)
	}
	want := "shm+tcp"
	if perHost >= size {
		want = "shm"
	}
	got := transports[0].Name()
	if perHost > 1 && runtime.GOOS == "linux" && got != want {
		t.Fatalf("the transport is %s, want %s", got, want)
	}
	return transports
}

func (n network) connect(t *testing.T, size int) []*Comm { return wrap(t, n.transports(t, size)) }

func wrap(t *testing.T, transports []Transport) (comms []*Comm) {
	for _, transport := range transports {
		c := New(transport, Options{})
		t.Cleanup(func() { c.Close() })
		comms = append(comms, c)
	}
	return comms
}

// run calls program on every rank. One that fails closes its end, as a
// process would by exiting.
func run(t *testing.T, comms []*Comm, program func(context.Context, *Comm) error) []error {
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	errs := make([]error, len(comms))
	var group sync.WaitGroup
	for r, c := range comms {
		group.Go(func() {
			errs[r] = program(ctx, c)
			if errs[r] != nil {
				c.Close()
			}
		})
	}
	group.Wait()
	if ctx.Err() != nil {
		t.Fatalf("the ranks hung: %v", errs)
	}
	return errs
}

func mustRun(t *testing.T, comms []*Comm, program func(context.Context, *Comm) error) {
	t.Helper()
	for _, err := range run(t, comms, program) {
		if err != nil {
			t.Error(err)
		}
	}
	if t.Failed() {
		t.FailNow()
	}
}
