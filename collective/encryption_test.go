package collective_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	. "github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/tcp"
	"github.com/ringopt/ringopt/internal/testenv"
)

// sumThroughFlip connects two ranks on different hosts, and sums until one fails or much more than the bit has passed.
func sumThroughFlip(t *testing.T, bit int, plaintext bool) (wrong bool, _ error) {
	var listeners [2]net.Listener
	for r := range listeners {
		var err error
		if listeners[r], err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
			t.Fatal(err)
		}
	}
	addresses := []string{testenv.FlipBit(t, listeners[0].Addr().String(), bit), listeners[1].Addr().String()}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	wrongSum := errors.New("a wrong sum")
	sum := func(rank int) error {
		config := tcp.Config{Rank: rank, Addresses: addresses, Listener: listeners[rank], Hosts: []string{"a", "b"}, Plaintext: plaintext}
		config.DialTimeout = 10 * time.Second
		mesh, err := tcp.Connect(ctx, config)
		if err != nil {
			return err
		}
		c := New(mesh, Options{})
		defer c.Close()
		// A longer length in a record's header makes the reader wait, so the vector is longer than any record.
		for range 4 {
			v := slices.Repeat([]float64{float64(rank + 1)}, 6000)
			if err := Allreduce(ctx, c, v, Sum); err != nil {
				return err
			}
			if slices.Min(v) != 3 || slices.Max(v) != 3 {
				return wrongSum
			}
		}
		return nil
	}
	results := make(chan error)
	for rank := range 2 {
		go func() { results <- sum(rank) }()
	}
	first := <-results
	if first != nil {
		stop()
	}
	err := errors.Join(first, <-results)
	return errors.Is(err, wrongSum), err
}

func TestAFlippedBitFailsAnEncryptedLink(t *testing.T) {
	wrong, err := sumThroughFlip(t, 8*20_000+4, true)
	if !wrong {
		t.Fatalf("without encryption the flip should spoil a sum, but got %v", err)
	}
	rng := rand.New(rand.NewPCG(4, 4))
	for trial := range 60 {
		// The handshake takes the first 1,700 bytes or so. Near byte 30 are some that TLS ignores.
		bit := 8*40 + rng.IntN(8*[]int{2000, 60_000}[trial%2])
		wrong, err := sumThroughFlip(t, bit, false)
		link, named := errors.AsType[*LinkError](err)
		if wrong || !named || link.Rank+link.Peer != 1 {
			t.Errorf("bit %d: %v", bit, err)
		}
		if bit > 8*3000 && !strings.Contains(err.Error(), "changed on its way") {
			t.Errorf("bit %d: the cause is missing from %v", bit, err)
		}
	}
}
