package collective_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"

	. "github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
)

const headerBytes = 24

func TestRingBytesAndSteps(t *testing.T) {
	for _, network := range networks {
		for _, size := range []int{2, 3, 7, 16} {
			for _, segments := range []int{1, 3} {
				n := size * 1000
				if segments > 1 {
					if size > 3 {
						continue
					}
					n = size * segments * (256 << 10) / 8
				}
				mustRun(t, network.connect(t, size), func(ctx context.Context, c *Comm) error {
					c.SetAlgorithm(Ring)
					err := Allreduce(ctx, c, make([]float64, n), Sum)
					bytes := int64(2*(size-1)*8*n/size + headerBytes)
					got := c.Ledger().Total()
					want := Cost{1, int64(2 * (size - 1) * segments), bytes, bytes, got.Waiting}
					if err == nil && got != want {
						return fmt.Errorf("%s, %d ranks: %+v, want %+v", network.name, size, got, want)
					}
					return err
				})
			}
		}
	}
}

func TestLogDepthSteps(t *testing.T) {
	for size, most := range map[int]int64{1: 0, 2: 1, 3: 3, 8: 3, 9: 5, 64: 6} {
		mustRun(t, networks[0].connect(t, size), func(ctx context.Context, c *Comm) error {
			err := Allreduce(ctx, c, []int64{1}, Sum)
			steps := c.Ledger().Total().Steps
			if steps > most || c.Rank() == 0 && steps != most {
				return fmt.Errorf("rank %d of %d took %d steps, and the busiest should take %d", c.Rank(), size, steps, most)
			}
			return err
		})
	}
}

func TestLedgerSplitsByKindAndPurpose(t *testing.T) {
	// Rank 1 holds back until rank 0 has stalled in its first allreduce, so that rank 0 is sure to wait.
	stalled := make(chan struct{})
	release := sync.OnceFunc(func() { close(stalled) })
	onStall := func(status *Status) {
		if status != nil && strings.Contains(status.Waiting, "allreduce") {
			release()
		}
	}
	transports := memory.Connect(2, memory.Faults{})
	comms := []*Comm{New(transports[0], Options{OnStall: onStall}), New(transports[1], Options{})}
	mustRun(t, comms, func(ctx context.Context, c *Comm) error {
		x := make([]float64, 10)
		err := Barrier(ctx, c)
		before := c.Ledger()
		c.SetPurpose(Certificate)
		if c.Rank() == 1 {
			select {
			case <-stalled:
			case <-ctx.Done():
			}
		}
		err = errors.Join(err, Allreduce(ctx, c, x, Max), Broadcast(ctx, c, x, 0))
		c.SetPurpose(Monitoring)
		err = errors.Join(err, Allreduce(ctx, c, x, Sum))
		l := c.Ledger().Since(before)
		roundsRight := l.ByKind(KindAllreduce).Rounds == 2 && l.ByKind(KindBarrier) == Cost{} && l.ByPurpose(Certificate).Rounds == 2
		bytesRight := l.ByKind(KindBroadcast).BytesSent == int64((1-c.Rank())*(80+headerBytes))
		waitingRight := c.Rank() != 0 || l.ByPurpose(Certificate).Waiting != 0
		if !roundsRight || !bytesRight || !waitingRight {
			return fmt.Errorf("rank %d: %+v", c.Rank(), l)
		}
		return err
	})
}

// The count covers the whole process, so all ranks are between the same
// barriers while it runs. The runtime may allocate a little on its own.
func TestSteadyStateDoesNotAllocate(t *testing.T) {
	const size, calls = 3, 200
	for _, network := range networks {
		if network.name == "choppy" || network.name == "memory" {
			continue // their buffers grow as the timing dictates
		}
		if network.name == "tls" {
			continue // crypto/tls allocates a few bytes for each read
		}
		mustRun(t, network.connect(t, size), func(ctx context.Context, c *Comm) (err error) {
			long, spare, all := make([]float64, 20_000), make([]float64, 20_000), make([]float64, 0, size*20_000)
			note := func(failed error) {
				if err == nil {
					err = failed
				}
			}
			var before, after runtime.MemStats
			for i := range 10 + calls {
				if i == 10 {
					runtime.ReadMemStats(&before)
				}
				x := long[:[]int{5, len(long)}[i%2]]
				note(Allreduce(ctx, c, x, Sum))
				note(Reduce(ctx, c, x, Min, 1))
				note(Broadcast(ctx, c, x, 2))
				_, failed := ReduceScatter(ctx, c, x, Max, nil)
				note(failed)
				note(Allgather(ctx, c, x, nil))
				_, _, failed = AllgatherAppend(ctx, c, all, x)
				note(failed)
				_, failed = SendRecv(ctx, c, x, (c.Rank()+1)%size, spare, (c.Rank()+size-1)%size)
				note(failed)
				note(Barrier(ctx, c))
			}
			runtime.ReadMemStats(&after)
			if after.Mallocs-before.Mallocs >= calls/2 {
				note(fmt.Errorf("%s: %d allocations in %d calls of each kind", network.name, after.Mallocs-before.Mallocs, calls))
			}
			note(Barrier(ctx, c))
			return err
		})
	}
}

// With 1,024 ranks, a ring would make a vector of 100 kB wait for 2,046 messages in turn.
func TestTheRingNeedsLongerVectorsOnMoreRanks(t *testing.T) {
	for size, want := range map[int]Algorithm{16: Ring, 64: LogDepth} {
		c := networks[0].connect(t, size)[0]
		if c.AlgorithmFor(100e3) != want || c.AlgorithmFor(1e6) != Ring {
			t.Errorf("%d ranks take %v for 100 kB, and %v for 1 MB", size, c.AlgorithmFor(100e3), c.AlgorithmFor(1e6))
		}
	}
}
