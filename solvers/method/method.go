// Package method is what a solver is written against. A [Method] describes the
// solver; its Solve function gets a [Run], which holds the objective and the
// parts that all solvers share: the stopping test, the observer behind progress
// and traces, and the state from which a run can resume.
package method

// A Method is one row of the table of solvers.
type Method struct {
	Name    string
	Summary string // one line, for the help

	// Can declares the losses, penalties and layouts that the method takes. A problem
	// that needs more is refused before the method starts. Left at zero, it means
	// BoundedLosses | AllLayouts, or for a streaming method SmoothLosses | AllLayouts.
	Can Capability
	// TakesL1 adds L1Penalty to Can. Every method takes the L2 penalty, and no penalty.
	TakesL1 bool
	// Searches adds AllLosses to Can, unless the method streams. That suits a method
	// that finds its steps by a line search, and works on whole vectors of weights.
	Searches bool

	Settings []Setting
	// TakesBatchRows tells that Solve reads [Run.BatchRows].
	TakesBatchRows bool
	// HandsOver lets a run on a hinge or an epsilon-insensitive loss switch to a solver
	// made for those losses, where that is faster. It also lets a slow run on a smooth loss switch
	// to exact Newton steps. Without it, every step is the method's own.
	HandsOver bool
	// BeginsExactly has a run begin with Newton steps on the whole Hessian. Solve is called only if that
	// is too large, or if those steps stall.
	BeginsExactly bool
	// MergesSingles lets a run on a wide problem merge the columns that only one row has,
	// which shortens the vectors. Solve then sees other columns than the caller's.
	MergesSingles bool
	// Keeps tells how much memory the method needs, so that a job can be refused before it runs out.
	Keeps Keeps
	// MaxIterations, if set, ends a run that has no budget as stalled. It is for
	// a method that may never reach the tolerance, yet keeps creeping toward it.
	MaxIterations int

	// Solve runs on every rank. It evaluates points and shows them to
	// run.Continue until that returns false, or until it can get no further.
	Solve func(run *Run)
	// Stream, in place of Solve, makes a method that sees each row once. Its
	// BatchRows, if set, is the default size of a rank's minibatch.
	Stream    func(Stream) Learner
	BatchRows int
	// Continues tells that the learner takes [Stream.Earlier], and is a [Keeper].
	Continues bool
	// CheckStream, if set, refuses a stream whose parts the method takes, but not together.
	CheckStream func(Stream) error

	neverExact bool // see WithoutExactSteps
}
