// Package dropin does the work of LIBLINEAR's train and predict programs, with
// their objectives, model files and prediction files, on ringopt's solvers and any
// number of ranks. It prints nothing. New programs are better served by package job.
package dropin

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/ringopt/ringopt/internal/liblinear"
)

// Options are the flags of LIBLINEAR's train; [Defaults] has their defaults. All
// ranks must give the same, but for the fields from Output on.
type Options struct {
	Data   string
	Solver int     // -s
	C      float64 // -c; 0 means 1, or lets a search choose its start
	P      float64 // -p; if negative it is 0.1, or lets a search choose its start
	// Epsilon is -e; 0 means the solver's default.
	Epsilon  float64
	Bias     float64           // -B; if negative there is none
	FreeBias bool              // -R
	Weights  map[int32]float64 // -wi, by label
	Folds    int               // -v; if above 0, no model is written
	Search   bool              // -C; no model is written

	// Output is where rank 0 writes the model.
	Output string
	// Threads per rank; 0 means spmd.Cores.
	Threads int
	// OnFit is called after each binary or regression problem of a model, with
	// LIBLINEAR's primal objective and a proven bound on its relative excess, or NaN.
	OnFit func(iterations int, objective, gap float64)
	// OnTrial is called after each step of a search.
	OnTrial   func(Trial)
	OnWarning func(string)
}

// Defaults returns the options that no flag has changed.
func Defaults() Options { return Options{Solver: 1, P: -1, Bias: -1} }

const (
	defaultP     = 0.1
	defaultFolds = 5
	maxThreads   = 4096
	// Beyond these, C and its weights leave the solvers' range.
	smallest, largest = 1e-60, 1e60
)

// Regresses reports whether the solver predicts amounts, not classes.
func (o *Options) Regresses() bool { return o.solver().Regresses() }

func (o *Options) solver() liblinear.Solver {
	s, _ := liblinear.Numbered(o.Solver) // Check reports an error
	return s
}

func inRange(x float64) bool { return x == 0 || x >= smallest && x <= largest }

// Check reports what is wrong with the options, without looking at any file.
func (o *Options) Check() error {
	s, known := liblinear.Numbered(o.Solver)
	switch {
	case !known:
		return fmt.Errorf("there is no solver -s %d; give 0 to 3, 5 to 7, or 11 to 13", o.Solver)
	case o.Solver == liblinear.CrammerSinger:
		return fmt.Errorf("-s 4 (%s, Crammer and Singer's multiclass SVM) is not supported; use -s 1 for one class against the rest, or ringopt train --loss multinomial", s.Name)
	case o.Solver == liblinear.OneClass:
		return fmt.Errorf("-s 21 (%s, the one-class SVM) is not supported; train that model with LIBLINEAR, and liblinear-predict will apply it", s.Name)
	case !inRange(o.C):
		return fmt.Errorf("-c is %v; give a number from %v to %v", o.C, smallest, largest)
	case !(o.P <= largest):
		return fmt.Errorf("-p is %v; give a number from 0 to %v", o.P, largest)
	case !(o.Epsilon >= 0) || math.IsInf(o.Epsilon, 0):
		return fmt.Errorf("-e is %v; give a number above 0", o.Epsilon)
	case !(o.Bias <= largest) || math.IsInf(o.Bias, 0):
		return fmt.Errorf("-B is %v; give a number from 0 to %v, or -1 for no bias", o.Bias, largest)
	case o.FreeBias && o.Bias != 1:
		return errors.New("-R leaves the bias unpenalised, and needs one; add -B 1")
	case o.FreeBias && !s.Primal:
		return fmt.Errorf("-R does not go with -s %d; use -s 0, 2, 5, 6 or 11", o.Solver)
	case o.Folds < 0 || o.Folds == 1:
		return fmt.Errorf("-v is %d; give 2 or more folds", o.Folds)
	case o.Search && (!s.Primal || s.L1):
		return fmt.Errorf("-C does not go with -s %d; use -s 0, 2 or 11", o.Solver)
	case o.Threads < 0 || o.Threads > maxThreads:
		return fmt.Errorf("-m is %d; give 1 to %d threads", o.Threads, maxThreads)
	}
	for label, weight := range o.Weights {
		if !inRange(weight) {
			return fmt.Errorf("-w%d is %v; give 0, or a number from %v to %v", label, weight, smallest, largest)
		}
	}
	return nil
}

// epsilon is -e, but never above its default.
func (o *Options) epsilon() float64 { return min(cmp.Or(o.Epsilon, 1), o.solver().Epsilon) }

// tolerance turns -e, a bound on a gradient, into the relative gap to prove. A gap
// shrinks as the gradient's square, and the last step that LIBLINEAR takes often
// lands far inside its bound, so this asks for much more.
func (o *Options) tolerance() float64 {
	const floor = 1e-12
	s := o.solver()
	e, margin := o.epsilon(), 1e-6
	if s.Loss == liblinear.Hinge || s.Loss == liblinear.Tube {
		return max(1e-4*e*e, 1e-9)
	} else if !s.Primal {
		margin = 1e-8
	}
	return max(margin*e*e, floor)
}

// foldTolerance is the same for fits that serve only to predict held-out rows.
func (o *Options) foldTolerance() float64 { return max(o.tolerance(), min(1e-5, 1e5*o.tolerance())) }

func (o *Options) warn(format string, args ...any) {
	if o.OnWarning != nil {
		o.OnWarning(fmt.Sprintf(format, args...))
	}
}
