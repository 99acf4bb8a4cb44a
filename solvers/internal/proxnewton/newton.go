package proxnewton

import (
	"math"

	"github.com/ringopt/ringopt/solvers/internal/classlasso"
	"github.com/ringopt/ringopt/solvers/internal/coordinate"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A newton takes the steps on one set of columns. For each it picks one of four models:
//
//   - the Hessian of the weights that can move, as a matrix, where that is cheap or the others have proved slow;
//   - the same Hessian as the sparse columns themselves;
//   - for the multinomial loss on dense rows, the Hessian of the likely pairs of a row and a class;
//   - a sampled Hessian with L-BFGS pairs, for a few long columns, for a penalty that ties weights, and where rounds are dear.
type newton struct {
	*objective.Objective
	run       *method.Run
	extension *Extension
	at, trial *objective.Point
	terms     []penalty.Term // for each column, and then for the intercept

	matrix         matrixModel
	columns        coordinate.Descent
	hasColumns     bool              // columns has been reset to this set
	columnsVersion int               // of the curvatures in its last model
	unrest         []float64         // that its last sweeps left, if they were slow
	quasi          *stepper          // nil until it is needed
	extended       Stepper           // the extension's own for this set, or nil
	pairs          *classlasso.Model // nil until it is needed

	rows     *curvatures
	promise  float64 // of the last step, or 0 before a fit's first
	progress float64 // that promise over the one before, or 0 if the two do not compare
	isExact  bool    // the last step was on the matrix
	spent    float64 // the work of this fit's steps on the other two models
}

// newNewton starts from a point of o.
func newNewton(run *method.Run, o *objective.Objective, at *objective.Point, e *Extension) *newton {
	s := &newton{Objective: o, run: run, extension: e, at: at, trial: o.NewPoint(), rows: newCurvatures(o)}
	s.matrix.reset(o, nil)
	s.setTerms()
	return s
}

// moveTo changes to another working set, with origins as in [matrixModel.reset]. The caller must then set the weights, and call beginFit.
func (s *newton) moveTo(part *objective.Objective, origins []int) {
	s.extended, s.pairs = nil, nil
	s.Objective, s.hasColumns, s.unrest, s.quasi = part, false, nil, nil
	for _, p := range []*objective.Point{s.at, s.trial} {
		p.W, p.Gradient = part.Vector(), part.Vector()
	}
	s.matrix.reset(part, origins)
}

func (s *newton) setTerms() {
	penalties := s.Penalties()
	s.terms = s.terms[:0]
	for j := range s.Columns() {
		s.terms = append(s.terms, penalties.Term(j))
	}
	s.terms = append(s.terms, penalty.Term{Interval: penalty.Unbounded()})
}

// term returns that of an entry of a vector of weights.
func (s *newton) term(e int) *penalty.Term { return &s.terms[e%len(s.terms)] }

// beginFit takes the run's penalties. Unless the point has been evaluated under those, it does that.
func (s *newton) beginFit(isEvaluated bool) {
	s.L2, s.L1, s.GroupL1 = s.run.L2, s.run.L1, s.run.GroupL1
	s.setTerms()
	if !isEvaluated {
		s.Evaluate(s.at)
	}
	s.promise, s.progress = 0, 0
	if s.quasi != nil {
		s.quasi.takePenalties(s.at, s.extension)
	}
}

// step returns the fall in F that its model promised, or 0 if it could not move.
func (s *newton) step() float64 {
	if s.Err() != nil {
		return 0
	}
	passes, promise := s.Passes(), 0.0
	entries := s.movableEntries()
	isExact := entries != nil && s.matrixPays(entries)
	switch {
	case isExact:
		promise = s.stepOnMatrix(entries)
	case s.pairsSuit():
		promise = s.stepOnPairs(entries)
	case s.columnsPay():
		promise = s.stepOnColumns()
	default:
		promise = s.stepOnSample()
	}
	isFirstExact := isExact && !s.isExact
	s.isExact = isExact
	if !isExact {
		s.spent += (s.Passes() - passes) * passWork(s.run.Objective)
	}
	s.progress = 0
	if s.promise > 0 && !isFirstExact {
		s.progress = promise / s.promise
	}
	s.promise = promise
	return promise
}

// movableEntries lists the entries of the weights that are free, or would gain from leaving their
// stop. It returns nil if a matrix cannot be the model.
func (s *newton) movableEntries() (entries []int) {
	if s.extension != nil || s.IsSpread() {
		return nil
	}
	d := s.Columns()
	for e, w := range s.at.W {
		term := s.term(e)
		pull, _ := term.Pull(w, s.at.Gradient[e])
		isAbsent := e%(d+1) == d && !s.Intercept
		if !isAbsent && (term.IsFree(w) || pull > 0) {
			entries = append(entries, e)
		}
	}
	return entries
}

// passWork returns the work of a pass, in the unit of [tuning.MatrixShape.Work].
func passWork(o *objective.Objective) float64 {
	return tuning.PassWork(o.Rows, o.Stored, o.Outputs(), o.X.IsDense())
}

func (s *newton) isFast() bool { return s.progress < tuning.FastPromiseShare }

func (s *newton) isQuadratic() bool { return math.IsInf(s.Loss.Reach, 1) }

func (s *newton) matrixWork(entries []int) float64 {
	return s.matrix.shape(entries).Work()
}

func (s *newton) matrixPays(entries []int) bool {
	if s.Loss.Multiclass {
		return s.matrix.covers(entries) || s.classMatrixPays(entries)
	}
	return s.matrix.covers(entries) || s.matrix.shape(entries).ReplacesSample() || s.needsMatrix(entries) ||
		tuning.MatrixPays(s.matrixWork(entries), passWork(s.Objective), s.spent, s.isQuadratic(), s.X.IsDense(), s.run.Kept != nil)
}

// columnsPay holds for a sparse working set, unless rounds are dear, or a sample suits it and has not proved slow.
func (s *newton) columnsPay() bool {
	isSparseSet := s.Objective != s.run.Objective && !s.X.IsDense()
	sampleSuits := tuning.SampleSuits(s.Columns(), s.Outputs(), s.Stored, s.spent/passWork(s.run.Objective))
	return isSparseSet && !sampleSuits && s.extension == nil && !s.IsSpread() && roundsAreCheap(s.run)
}

func roundsAreCheap(run *method.Run) bool {
	return run.RoundsLeft() >= tuning.ManyRounds && !(run.Comm.Size() > 1 && run.Comm.SlowLinks())
}

// hasConstantCurvatures holds once those of a quadratic loss have been measured.
func (s *newton) hasConstantCurvatures() bool { return s.isQuadratic() && s.rows.version > 0 }

// stepOnMatrix keeps the rows' curvatures if a new matrix is costly, and the steps converge fast all the same.
func (s *newton) stepOnMatrix(entries []int) float64 {
	isCostly := s.matrixWork(entries) > tuning.SmallMatrixWork
	isKept := s.hasConstantCurvatures() || isCostly && s.isFast() && s.rows.version > 0 && s.matrix.known.version == s.rows.version
	if !isKept {
		s.rows.measure(s.Objective, s.at)
	}
	if !isKept || !s.matrix.covers(entries) {
		if isCostly || s.isQuadratic() {
			entries = s.withNearEntries(entries)
		}
		s.matrix.build(entries, s.rows, s.terms)
	}
	if s.Err() != nil {
		return 0
	}
	promise := s.lineSearch(s.matrix.minimise(s.at, s.terms))
	if promise == 0 && s.matrix.isRough {
		s.matrix.needsDigits = true
		return s.stepOnMatrix(s.movableEntries())
	}
	if promise == 0 && isKept && !s.isQuadratic() {
		s.progress = 1
		return s.stepOnMatrix(entries)
	}
	return promise
}

func (s *newton) stepOnSample() float64 {
	if s.extended == nil && s.quasi == nil {
		s.extended = s.extension.stepperFor(s.Objective)
	}
	if s.extended != nil {
		return s.extended.Step(s.at, s.trial)
	}
	if s.quasi == nil {
		pairs := tuning.ProxNewtonPairs(s.run.Number(memory.Key), s.run.AllColumns(), s.Outputs())
		hessian := precondition.NewHessian(s.Objective, precondition.HessianOptions{AllRows: s.run.Kept != nil})
		s.quasi = newStepper(s.Objective, hessian, pairs).with(s.extension)
	}
	s.quasi.at, s.quasi.trial = s.at, s.trial
	promise := s.quasi.step()
	s.at, s.trial = s.quasi.at, s.quasi.trial
	return promise
}
