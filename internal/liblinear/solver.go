// Package liblinear reads, writes and applies the model files of LIBLINEAR (Fan,
// Chang, Hsieh, Wang and Lin, 2008), and lists its types of solver.
package liblinear

import "slices"

// A Solver is a value of LIBLINEAR's -s. It stands for an objective: several have
// the same one, and differ in an algorithm that ringopt does not use.
type Solver struct {
	Number int
	Name   string // in a model file
	// Loss is ringopt's name for the loss, or for the nearest one that it has.
	Loss string
	L1   bool
	// Primal solvers are those that can leave the bias unpenalised.
	Primal bool
	// Epsilon is the default of -e.
	Epsilon float64
}

// The numbers of the two solvers whose models can be applied but not trained.
const (
	CrammerSinger = 4
	OneClass      = 21
)

// The losses of the solvers.
const (
	Logistic     = "logistic"
	SquaredHinge = "squared-hinge"
	Hinge        = "hinge"
	SquaredTube  = "squared-epsilon-insensitive"
	Tube         = "epsilon-insensitive"
)

// Solvers lists them all, by number.
var Solvers = []Solver{
	{0, "L2R_LR", Logistic, false, true, 0.01},
	{1, "L2R_L2LOSS_SVC_DUAL", SquaredHinge, false, false, 0.1},
	{2, "L2R_L2LOSS_SVC", SquaredHinge, false, true, 0.01},
	{3, "L2R_L1LOSS_SVC_DUAL", Hinge, false, false, 0.1},
	{CrammerSinger, "MCSVM_CS", Hinge, false, false, 0.1},
	{5, "L1R_L2LOSS_SVC", SquaredHinge, true, true, 0.01},
	{6, "L1R_LR", Logistic, true, true, 0.01},
	{7, "L2R_LR_DUAL", Logistic, false, false, 0.1},
	{11, "L2R_L2LOSS_SVR", SquaredTube, false, true, 0.0001},
	{12, "L2R_L2LOSS_SVR_DUAL", SquaredTube, false, false, 0.1},
	{13, "L2R_L1LOSS_SVR_DUAL", Tube, false, false, 0.1},
	{OneClass, "ONECLASS_SVM", Hinge, false, false, 0.01},
}

// Numbered returns the solver of that number, and whether there is one.
func Numbered(number int) (Solver, bool) {
	return find(func(s Solver) bool { return s.Number == number })
}

func find(wanted func(Solver) bool) (Solver, bool) {
	if k := slices.IndexFunc(Solvers, wanted); k >= 0 {
		return Solvers[k], true
	}
	return Solver{}, false
}

// Regresses reports whether the solver's models predict amounts.
func (s Solver) Regresses() bool { return s.Loss == SquaredTube || s.Loss == Tube }

// labelled reports whether its models list their classes.
func (s Solver) labelled() bool { return !s.Regresses() && s.Number != OneClass }
