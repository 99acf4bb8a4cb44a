package load

import (
	"context"
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/parallel"
)

// Digest returns a hash of all ranks' rows, in a round. It does not depend on
// their order, their layout or the number of ranks.
func (s *Shard) Digest(ctx context.Context, comm *collective.Comm, threads int) (uint64, error) {
	keys := make([]uint64, len(s.Columns))
	for k, column := range s.Columns {
		keys[column] = hash(s.Indices[k], 0, 0)
	}
	sums := make([]int64, parallel.Threads(threads, s.X.Stored()))
	parallel.Do(len(sums), func(thread int) {
		var sum uint64
		for i, end := parallel.Share(s.X.Rows(), thread, len(sums)); i < end; i++ {
			row := s.digestRow(i, keys)
			for k, amounts := range [][]float64{s.Labels, s.Weights, s.Offsets} {
				if amounts != nil {
					row = hash(row, math.Float64bits(amounts[i]), uint64(k))
				}
			}
			sum += row
		}
		sums[thread] = int64(sum)
	})
	for _, sum := range sums[1:] {
		sums[0] += sum
	}
	err := collective.Allreduce(ctx, comm, sums[:1], collective.Sum)
	return uint64(sums[0]), err
}

func (s *Shard) digestRow(i int, keys []uint64) (sum uint64) {
	indices, values := s.X.Row(i)
	for k := range max(len(indices), len(values)) {
		j, value := k, 1.0
		if !s.X.IsDense() {
			j = int(indices[k])
		}
		if values != nil {
			value = values[k]
		}
		if value != 0 {
			sum += scramble(keys[j] ^ math.Float64bits(value))
		}
	}
	return sum
}
