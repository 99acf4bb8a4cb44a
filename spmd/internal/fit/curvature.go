package fit

import (
	"context"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/solvers/curvature"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/solvers/objective"
	"github.com/ringopt/ringopt/spmd/internal/footprint"
	"github.com/ringopt/ringopt/spmd/internal/load"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/weights"
)

// CheckRoomForCurvature refuses, before it is solved, a problem whose curvature would not fit. All ranks call it.
func (p *Problem) CheckRoomForCurvature(ctx context.Context, comm *collective.Comm, job *settings.Job) error {
	if !job.KeepCurvature {
		return nil
	}
	x := p.Objective.X
	need := footprint.Need{Weights: curvature.Bytes(p.Objective.Outputs(), x.Columns()+1, int64(x.Rows()))}
	return footprint.Check(ctx, comm, need, footprint.Job{Features: int64(x.Columns()), CanHash: p.Data.Encoder != nil})
}

// Curvature returns, on rank 0, the quadratic that touches the rows' loss at the weights w. All ranks call it.
func (p *Problem) Curvature(ctx context.Context, comm *collective.Comm, job *settings.Job, w []float64) (*model.Curvature, error) {
	shard, posed := p.Data.Shard, p.Objective
	rows := objective.Problem{
		X: posed.X, Labels: posed.Labels, Weights: posed.Weights, Offsets: posed.Offsets,
		Loss: posed.Loss, Intercept: posed.Intercept, Classes: posed.Classes,
	}
	named := job.NamedLoss()
	if named != nil && named.Multiclass && rows.Classes == 0 {
		rows, w = asTwoOutputs(rows, w)
	}
	o, err := objective.New(ctx, comm, rows, job.Threads)
	if err != nil {
		return nil, err
	}

	// The slots are in the order of the indices, as a model's features are.
	d := len(shard.Columns)
	q, slots := curvature.New(rows.Outputs(), d+1), make([]uint32, d)
	if posed.PenaltyScales != nil {
		q.Scales = slices.Repeat([]float64{1}, d+1)
	}
	for j, column := range shard.Columns {
		slots[column] = uint32(j + 1)
		for k := range q.W {
			q.W[k][j+1] = rows.Part(w, k)[column]
		}
		if q.Scales != nil {
			q.Scales[j+1] = posed.PenaltyScales[column]
		}
	}
	for k := range q.W {
		q.W[k][0] = rows.Part(w, k)[d]
	}
	if err := q.AddRows(o, slots); err != nil {
		return nil, err
	}
	names, err := p.featureNames(ctx, comm)
	if err != nil || comm.Rank() > 0 {
		return nil, err
	}
	taught := weights.Taught{Quadratic: q, Features: names, Task: p.Data.Task, ClassFactors: p.Data.ClassFactors, Rows: p.Data.Rows}
	taught.L2, taught.L1 = job.Ridge(), job.Lasso()
	if job.Search != nil {
		taught.L2, taught.L1 = settings.Penalty{Value: p.L2}, settings.Penalty{Value: p.L1}
	}
	return taught.Stored(job), nil
}

// asTwoOutputs restates a multinomial fit of two classes, which has one output, so that later rows can bring a third.
func asTwoOutputs(rows objective.Problem, w []float64) (objective.Problem, []float64) {
	rows.Loss, rows.Classes = loss.Multinomial(), 2
	rows.Labels = slices.Clone(rows.Labels)
	for i, target := range rows.Labels {
		rows.Labels[i] = max(target, 0)
	}
	both := make([]float64, 2*len(w))
	kernel.Scale(rows.Part(both, 0), -0.5, w)
	kernel.Scale(rows.Part(both, 1), 0.5, w)
	return rows, both
}

// featureNames returns, on rank 0, the names of all features. All ranks call it.
func (p *Problem) featureNames(ctx context.Context, comm *collective.Comm) ([]string, error) {
	var indices []uint64
	if comm.Rank() == 0 {
		indices = p.Data.Shard.Indices
	}
	if p.Data.Encoder == nil {
		return weights.DecimalNames(indices), nil
	}
	naming, err := load.NewNaming(ctx, comm, p.Data.Encoder, nil, false)
	if err != nil {
		return nil, err
	}
	return naming.Names(ctx, comm, indices)
}
