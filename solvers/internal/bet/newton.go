package bet

import (
	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/certificate"
	"github.com/ringopt/ringopt/solvers/internal/classnewton"
	"github.com/ringopt/ringopt/solvers/internal/descent"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// Newton is batch expansion for a preconditioner so good that a step or two of L-BFGS solves a
// batch. It needs no second track. Its batch grows fourfold once a step gains no more than the
// batch's sampling error. Some losses on wide sparse rows go to package rowdual first.
var Newton = method.Method{
	Name: "bet-newton", Summary: "batch expansion in leaps, on a sampled Hessian",
	Can:            method.AllLosses | method.PenaltyFactors | method.AllLayouts | method.SpreadWeights,
	TakesBatchRows: true,
	HandsOver:      true,
	MergesSingles:  true,
	Keeps:          descent.FrugalKeeps,
	Settings:       []method.Setting{descent.Memory},
	Solve:          solveNewton,
}

func solveNewton(run *method.Run) {
	reached, ended := ascendFirst(run)
	if ended {
		return
	}
	preconditioner := precondition.ForPath(run.Objective, run.Kept)
	var finisher descent.Finisher
	if run.Classes > 0 {
		finisher = classnewton.New(run, preconditioner)
	}
	if reached != nil {
		descent.NewTrack(run, preconditioner, descent.NewFrugalLBFGS, reached).FinishWith(finisher)
		return
	}
	track, goesOn := expand(run, preconditioner, run.Continue)
	if goesOn {
		track.FinishWith(finisher)
	}
}

// expand solves ever larger batches, and returns a track that has just reached all the rows. It
// calls proceed before each step, and returns early, with false, once that refuses.
func expand(run *method.Run, preconditioner *precondition.Preconditioner, proceed func(*objective.Point) bool) (*descent.Track, bool) {
	// The batch is the rows over a power of the growth factor, so that it ends at exactly all of them.
	usual := tuning.FirstNewtonBatchRows(run.Rows, run.AllColumns(), run.Classes, run.L2)
	least := firstRows(run, max(usual, rowsForEnoughEvents(run), rowsForRarestLevel(run)))
	if certificate.ProofIsCostly(run.Objective) && !run.X.IsDense() {
		least = run.Rows // a batch would separate the rare levels of an unpenalised category
	}
	divisor := int64(1)
	for run.Rows/(divisor*tuning.NewtonBatchGrowth) >= least {
		divisor *= tuning.NewtonBatchGrowth
	}

	track := descent.NewTrack(run, preconditioner, descent.NewFrugalLBFGS, run.Start(run.Batch(run.Rows/divisor, 0)))
	for divisor > 1 {
		if !solveBatch(run, track, proceed) {
			return track, false
		}
		divisor /= tuning.NewtonBatchGrowth
		track.Grow(run.Batch(run.Rows/divisor, 0), nil)
		if run.HasUnpenalised() && !(track.At.Value <= tuning.AstrayValue*run.AtZero) {
			// The last batch had too few rows of some column, and nothing held its weight back.
			return descent.NewTrack(run, preconditioner, descent.NewFrugalLBFGS, run.Start(run.All())), true
		}
	}
	return track, true
}

// rowsForEnoughEvents is for sparse rows under a loss with a log link, and is otherwise 0. A level whose rows
// in a batch all have the label 0 gets a weight far below its true one. Newton's steps then overshoot on the next
// batch. So the first batch must have many other labels for each column. Counting them takes a round.
func rowsForEnoughEvents(run *method.Run) int64 {
	if run.Loss.TypicalCurvature == nil || run.X.IsDense() {
		return 0
	}
	defer run.Comm.SetPurpose(run.Comm.SetPurpose(collective.Setup))
	zeros := []float64{0}
	for _, labels := range pages.Pieces(run.Labels) {
		zeros[0] += float64(kernel.Count(labels, 0))
	}
	run.Allreduce(zeros, collective.Sum)
	if zeros[0] == 0 {
		return 0
	}
	rows := float64(run.Rows)
	return int64(min(rows, tuning.EventsPerColumn*float64(run.AllColumns())*rows/(rows-zeros[0])))
}

// rowsForRarestLevel is for sparse rows with no penalty, and is otherwise 0. A batch that has few rows of a level often separates
// them. Nothing holds that weight back, and it ends where the other rows' loss has no curvature, which leaves a long plateau.
// A level's mean square is its share of the rows. It takes a round if the weights are spread.
func rowsForRarestLevel(run *method.Run) int64 {
	if run.IsPenalised() || run.X.IsDense() || !run.Loss.Classifies {
		return 0
	}
	rarest := 1.0
	for _, square := range run.MeanSquares {
		if square > 0 {
			rarest = min(rarest, square)
		}
	}
	defer run.Comm.SetPurpose(run.Comm.SetPurpose(collective.Setup))
	return int64(min(float64(run.Rows), tuning.EventsPerColumn/run.TotalOverColumns(rarest, collective.Min)))
}

// solveBatch steps until the gain is within the sampling error, and reports whether the run goes on.
func solveBatch(run *method.Run, track *descent.Track, proceed func(*objective.Point) bool) bool {
	// A batch's optimum is about so far from the true one, in proportion to F.
	samplingError := float64(run.AllColumns()+1) / float64(track.At.Batch.Rows())
	for step := range tuning.MaxBatchSteps {
		if !proceed(track.At) {
			return false
		}
		track.Refresh(step)
		before := track.At.Value
		track.Step()
		gain := 1 - track.At.Value/before
		if !(gain > tuning.NewtonGainOverNoise*samplingError) {
			break
		}
	}
	return true
}
