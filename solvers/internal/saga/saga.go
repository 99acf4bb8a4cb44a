// Package saga is SAGA++, from Liu and Hsieh's "Fast Variance Reduction Method with Stochastic
// Batch Size". It mixes SAGA's single-row steps with full passes, which cost less per row because
// they read memory in order. The baselines that differ from it only in their stage are here too.
//
// An iteration is a stage and a full pass: two rounds, or more as package stage says.
//
// It departs from the printed form in these ways:
//   - As in the paper's experiments, a full pass comes after a fixed number of steps. It takes no
//     step of its own, which would be one among n. batch=random gives Algorithm 1 instead.
//   - The lazy update is package rowstep's.
//   - A stage that raises the objective is dropped.
//   - The step size starts at 1/(2L) and adapts, where the paper's Proposition 1 has 1/(3L).
package saga

import (
	"cmp"
	"math"

	"github.com/ringopt/ringopt/solvers/internal/stage"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/method"
)

var (
	stepSize = method.Setting{Key: "step", Default: 0.5, Help: "the step size, times the smoothness"}
	length   = method.Setting{Key: "length", Help: "single steps between full passes, as a multiple of the rows"}
	update   = method.Setting{
		Key: "update", Choices: []string{"lazy", "eager"},
		Help: "whether a step on a sparse row leaves the other weights for later",
	}

	fixedStep = method.Setting{Key: stepSize.Key, Help: "a fixed step size, times the smoothness; otherwise it adapts"}
	batch     = method.Setting{
		Key: "batch", Choices: []string{"cyclic", "random"},
		Help: "whether the full passes come at even intervals or by chance",
	}
	// The defaults are the paper's ratio on its avazu data, and the alpha at which that ratio
	// gives the stages of 1.5 n steps that its experiments use.
	cacheRatio = method.Setting{Key: "cache-ratio", Default: 0.46, Help: "the time of a pass in order over that of one at random"}
	alpha      = method.Setting{Key: "alpha", Default: 0.828, Help: "4 kappa/(sqrt(tau) n), the condition number as equation 8 has it"}
)

// PlusPlus is SAGA++.
var PlusPlus = method.Method{
	Name: "saga++", Summary: "SAGA's single-row steps, mixed with full passes",
	Can:      method.BoundedLosses | method.L1Penalty | method.AllLayouts,
	Settings: stage.Settings(fixedStep, length, batch, update, cacheRatio, alpha),
	Keeps:    method.Keeps{DrawsRows: true},
	Solve:    solve,
}

func solve(run *method.Run) {
	best := stageLength(run.Number(cacheRatio.Key), run.Number(alpha.Key))
	rounded := max(math.Round(100*best)/100, 0.01)
	meanLength := cmp.Or(run.Number(length.Key), rounded)
	boost := stage.NewBoost(tuning.MaxStepBoost)
	stage.Solve(run, func(worker *stage.Worker, dst []float64) {
		steps := stage.Steps{Step: run.Number(fixedStep.Key), Length: meanLength, Record: true, Eager: isEager(run)}
		if steps.Step == 0 {
			steps.Step = stepSize.Default * boost.Next(worker.Last)
		}
		if run.Choice(batch.Key) == "random" {
			// Each batch is all the rows with a small probability, and otherwise one row. The wait for
			// the next full batch is then geometric, which is an exponential rounded up. The ranks
			// draw it together, so that none waits for another.
			steps.Length *= run.Shared.ExpFloat64()
			steps.FullStep = true
		}
		worker.RunStage(dst, steps)
	})
}

func isEager(run *method.Run) bool { return run.Choice(update.Key) == "eager" }

// maxLength keeps the certificate's passes coming where the paper wants none.
const maxLength = 10

// stageLength returns the steps between full passes, as a multiple of the rows. It solves the
// paper's equation 8, which simplifies to
//
//	B (sqrt(1 + alpha^2 B^2) - 1) = 1/ratio - 1,
//
// for the best mean batch size B, by bisection. That size means a full pass every n/(B-1) steps.
func stageLength(ratio, alpha float64) float64 {
	lo, hi := 1+1./maxLength, 1e3
	for range 60 {
		b := (lo + hi) / 2
		if b*(math.Hypot(1, alpha*b)-1) < 1/ratio-1 {
			lo = b
		} else {
			hi = b
		}
	}
	return 1 / (lo - 1)
}
