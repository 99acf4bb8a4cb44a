package job

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/parallel"
)

// penaltyScales returns each number's standard deviation over the training rows,
// by their weights, and 1 for an indicator or a constant. Without Standardize it
// returns nil.
func (t *training) penaltyScales() ([]float64, error) {
	if !t.Standardize {
		return nil, nil
	}
	d, total := t.shard.X.Columns(), t.weight
	if total == 0 {
		total = float64(t.summary.Rows)
	}
	// The second pass takes distances from the means, which loses no digits.
	means := make([]float64, d)
	sums, err := t.moments(means)
	if err != nil {
		return nil, err
	}
	for j := range means {
		means[j] = sums[3*j+1] / total
	}
	if sums, err = t.moments(means); err != nil {
		return nil, err
	}
	scales, e := make([]float64, d), t.data.Input.Encoder()
	for k, j := range t.shard.Columns {
		// The rows that store nothing for the column hold a zero.
		stored, mean := sums[3*j:], means[j]
		absent := total - stored[0]
		if absent < 1e-12*total {
			absent = 0
		}
		shift := (stored[1] - absent*mean) / total
		scales[j] = math.Sqrt((stored[2]+absent*mean*mean)/total - shift*shift)
		if !(scales[j] > 1e-13*math.Abs(mean)+1e-100 && scales[j] < 1e100) || e != nil && !e.IsNumber(t.shard.Indices[k]) {
			scales[j] = 1
		}
	}
	return scales, nil
}

// moments returns, for each column's stored entries on all ranks, the sum of their
// weights, of their distances from a centre, and of the squares of those.
func (t *training) moments(centres []float64) ([]float64, error) {
	x := t.shard.X
	partial := make([][]float64, parallel.Threads(t.Threads, x.Stored()))
	parallel.Do(len(partial), func(thread int) {
		sums := make([]float64, 3*len(centres))
		for i, end := parallel.Share(x.Rows(), thread, len(partial)); i < end; i++ {
			indices, values := x.Row(i)
			weight := 1.0
			if t.shard.Weights != nil {
				weight = t.shard.Weights[i]
			}
			for k := range max(len(indices), len(values)) {
				j, value := k, 1.0
				if !x.IsDense() {
					j = int(indices[k])
				}
				if values != nil {
					value = values[k]
				}
				distance, sum := value-centres[j], sums[3*j:3*j+3]
				sum[0], sum[1], sum[2] = sum[0]+weight, sum[1]+weight*distance, sum[2]+weight*distance*distance
			}
		}
		partial[thread] = sums
	})
	for _, sums := range partial[1:] {
		kernel.Axpy(partial[0], 1, sums, partial[0])
	}
	return partial[0], collective.Allreduce(t.ctx, t.comm, partial[0], collective.Sum)
}
