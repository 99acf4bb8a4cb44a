package weights

import (
	"context"
	"testing"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
)

// reversedLayout has the indices from 1 to 60 that are wanted, in two outputs, with the columns in reverse order.
func reversedLayout(spread bool, wanted func(index int) bool) Layout {
	l := Layout{Outputs: 2, Spread: spread}
	for index := 1; index <= 60; index++ {
		if wanted(index) {
			l.Indices = append(l.Indices, uint64(index))
		}
	}
	for k := range l.Indices {
		l.Columns = append(l.Columns, uint32(len(l.Indices)-1-k))
	}
	return l
}

// markedVector gives every index that is no multiple of 5, and each intercept, a weight of its own.
func markedVector(l Layout) []float64 {
	w := make([]float64, l.Len())
	for output := range l.Outputs {
		part := w[output*(len(l.Indices)+1):]
		part[len(l.Indices)] = float64(-1 - output)
		for k, index := range l.Indices {
			if index%5 != 0 {
				part[l.Columns[k]] = float64(index) + 100*float64(output)
			}
		}
	}
	return w
}

func TestCarryFollowsFeaturesToOtherOwners(t *testing.T) {
	err := memory.Run(t.Context(), 3, func(ctx context.Context, comm *collective.Comm) error {
		for _, spread := range []struct{ from, to bool }{{false, false}, {false, true}, {true, true}, {true, false}} {
			from := reversedLayout(spread.from, func(index int) bool { return index%5 != 0 && (!spread.from || index%3 == comm.Rank()) })
			to := reversedLayout(spread.to, func(index int) bool { return !spread.to || index%2 == comm.Rank() })
			got, err := to.Carry(ctx, comm, from, markedVector(from))
			if err != nil {
				return err
			}
			for at, want := range markedVector(to) {
				if got[at] != want {
					t.Errorf("spread %v, rank %d: entry %d is %v, not %v", spread, comm.Rank(), at, got[at], want)
				}
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}
