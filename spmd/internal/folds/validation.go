package folds

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/spmd/internal/fit"
	"github.com/ringopt/ringopt/spmd/internal/footprint"
	"github.com/ringopt/ringopt/spmd/internal/input"
	"github.com/ringopt/ringopt/spmd/internal/partition"
)

// withUnseenRows returns a copy of a problem that also has the job's unseen rows. They are the second of two
// parts, so the only run trains on the rows that the final fit will have. All ranks call it.
func withUnseenRows(ctx context.Context, comm *collective.Comm, problem *fit.Problem) (*fit.Problem, error) {
	data, shard := *problem.Data, *problem.Data.Shard
	unseen, err := readUnseen(problem.Data)
	if err != nil {
		return nil, err
	}
	const entryBytes = 12
	need := footprint.Need{Rows: footprint.Rows(int64(len(shard.Labels)+len(unseen.targets)),
		shard.X.Bytes()+entryBytes*(shard.X.Stored()+int64(len(unseen.columns))))}
	if err := footprint.Check(ctx, comm, need, footprint.Job{}); err != nil {
		return nil, err
	}
	weight := []float64{0}
	for _, w := range unseen.weights {
		weight[0] += w
	}
	if err := collective.Allreduce(ctx, comm, weight, collective.Sum); err != nil {
		return nil, err
	}
	if weight[0] == 0 {
		return nil, fmt.Errorf("every unseen row has the weight 0, so none can choose the penalty; leave out %v",
			option.Field("Search.OnValidation"))
	}

	rows := len(shard.Labels)
	shard.X, err = stack(shard.X, unseen)
	shard.Labels = slices.Concat(shard.Labels, unseen.targets)
	shard.Weights = slices.Concat(orAll(shard.Weights, 1, rows), unseen.weights)
	if shard.Offsets != nil {
		shard.Offsets = slices.Concat(shard.Offsets, unseen.offsets)
	}
	shard.Folds = slices.Concat(make([]uint16, rows), slices.Repeat([]uint16{1}, len(unseen.targets)))
	data.Shard, data.Split = &shard, partition.Split{Parts: 2, Forward: true}

	joined := *problem
	joined.Data = &data
	posed := &joined.Objective
	posed.X, posed.Labels, posed.Weights, posed.Offsets = shard.X, shard.Labels, shard.Weights, shard.Offsets
	return &joined, err
}

func orAll(values []float64, usual float64, n int) []float64 {
	if len(values) > 0 {
		return values
	}
	return slices.Repeat([]float64{usual}, n)
}

// unseenRows are in the columns of the training rows. Row i ends at position ends[i] of columns and values.
type unseenRows struct {
	targets, weights, offsets []float64
	ends                      []int
	columns                   []uint32
	values                    []float64
}

// readUnseen leaves out the features that no training row has, since those get no weight.
func readUnseen(data *input.Data) (rows unseenRows, err error) {
	shard := data.Shard
	err = data.Unseen.Each(func(b *dataset.Block) error {
		weights := orAll(b.Weights, 1, b.Len())
		rows.offsets = append(rows.offsets, orAll(b.Offsets, 0, b.Len())...)
		for i, weight := range weights {
			target := data.Task.Target(b.Label(i))
			if math.IsNaN(target) {
				target, weight = 1, 0 // scoring the final model reports the label
			}
			if data.ClassFactors != nil {
				weight *= data.ClassFactors[data.Task.Group(target)]
			}
			rows.targets = append(rows.targets, target)
			rows.weights = append(rows.weights, weight)
			indices, values := b.Row(i)
			for k, index := range indices {
				if at, ok := slices.BinarySearch(shard.Indices, index); ok {
					rows.columns = append(rows.columns, shard.Columns[at])
					rows.values = append(rows.values, values[k])
				}
			}
			rows.ends = append(rows.ends, len(rows.columns))
		}
		return nil
	})
	return rows, err
}

// stack returns x with more rows below it, in the same layout.
func stack(x *matrix.Matrix, more unseenRows) (*matrix.Matrix, error) {
	starts := []int64{0}
	var columns []uint32
	var values []float64
	for i := range x.Rows() {
		rowColumns, rowValues := x.Row(i)
		columns = append(columns, rowColumns...)
		values = append(values, orAll(rowValues, 1, len(rowColumns))...)
		starts = append(starts, int64(len(values)))
	}
	if !x.IsDense() {
		for _, end := range more.ends {
			starts = append(starts, int64(len(values)+end))
		}
		return matrix.Sparse(x.Columns(), starts, append(columns, more.columns...), append(values, more.values...))
	}
	start := 0
	for _, end := range more.ends {
		row := make([]float64, x.Columns())
		for k := start; k < end; k++ {
			row[more.columns[k]] = more.values[k]
		}
		values = append(values, row...)
		start = end
	}
	return matrix.Dense(x.Rows()+len(more.ends), x.Columns(), values)
}
