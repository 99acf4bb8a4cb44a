package proxnewton

import (
	"runtime"

	"github.com/ringopt/ringopt/solvers/internal/certificate"
	"github.com/ringopt/ringopt/solvers/internal/clustered"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/solvers/objective"
)

// A solver makes one fit, or those of a path. On a path it keeps the working set and its models from
// one fit to the next, and the last fit's gradient chooses the next set. So a fit normally reads all
// columns only once, for its certificate.
type solver struct {
	*method.Run
	extension *Extension
	at        *objective.Point // on all columns
	newton    *newton

	clusters      *clustered.Solver // takes the steps instead of newton, unless it is nil
	triedClusters bool

	columns []int                // this rank's part of the working set
	part    *objective.Objective // on the working set; nil if newton has all columns
	twins   twins                // nil until there are sweeps for them to slow

	// The two fits before this one, and the sums of their L1 and group penalties.
	older, last     []float64
	olderL1, lastL1 float64
}

// solveWith takes an extension, which may be nil.
func solveWith(run *method.Run, e *Extension) {
	isSparse := run.L1+run.GroupL1 > 0
	isOnPath := run.Kept != nil && isSparse
	var p *solver
	if isOnPath {
		p, _ = (*run.Kept).(*solver)
	}
	resumed := p != nil
	if !resumed {
		p = &solver{Run: run, extension: e, at: run.Start(run.All())}
	}
	if isOnPath {
		*run.Kept = p
	}

	isSmall := tuning.NeedsNoWorkingSet(run.Rows, run.AllColumns(), run.Outputs(), run.X.IsDense())
	if !run.IsSpread() && (isSmall || !isSparse) {
		p.solveOnAllColumns(resumed)
	} else if resumed || run.Continue(p.at) {
		p.solveWide(resumed)
	}
	if isOnPath {
		p.older, p.last = p.last, append(p.older[:0], p.at.W...)
		p.olderL1, p.lastL1 = p.lastL1, run.L1+run.GroupL1
	} else {
		p.Release()
	}
}

// Columns returns this rank's columns outside which every weight is zero, if there is a working
// set that every rank may have.
func (p *solver) Columns() (columns []int, ok bool) {
	return p.columns, p.part != nil && !p.part.IsSpread()
}

// extrapolate moves the weights along the line through the last two fits. A weight stops at zero
// rather than change its sign, and at its bounds.
func (p *solver) extrapolate() {
	if p.older == nil || p.olderL1 == p.lastL1 {
		return
	}
	d := p.Objective.Columns()
	for e, w := range p.at.W {
		if w == 0 {
			continue
		}
		next := w + (w-p.older[e])*(p.L1+p.GroupL1-p.lastL1)/(p.lastL1-p.olderL1)
		isIntercept := e%(d+1) == d
		if next*w > 0 {
			p.at.W[e] = next
		} else if !isIntercept {
			p.at.W[e] = 0
		}
	}
	p.Confine(p.at.W)
}

func (p *solver) solveOnAllColumns(resumed bool) {
	if resumed {
		p.extrapolate()
		p.newton.spent = 0
		p.newton.beginFit(false)
	} else {
		p.newton = newNewton(p.Run, p.Objective, p.at, p.extension)
	}
	for p.Continue(p.newton.at) && p.newton.step() > 0 {
	}
	p.at = p.newton.at
}

// solveOnWorkingSets takes several steps on a working set in each iteration, and then
// reads all columns, for the certificate and to choose the next set.
func (p *solver) solveOnWorkingSets(resumed bool) {
	if resumed && p.newton != nil {
		p.newton.spent = 0
	}
	moved := true
	for first := true; ; first = false {
		if p.twins == nil && p.newton != nil && p.newton.hasColumns && mayDropTwins(p.Objective) {
			p.twins = findTwins(p.Run)
		}
		wanted, complete := p.extension.chooseWorkingSet(p.Run, p.at, p.columns, p.twins, p.newton.setLimit())
		isNew := !complete || p.newton == nil
		if isNew {
			p.restrict(wanted)
		}
		if p.Err() != nil {
			return
		}
		s := p.newton
		if isNew || first {
			p.enterSet(first && resumed)
		} else if !moved {
			return
		}

		share := tuning.KeptSetShare
		if resumed {
			share = 0 // the last fit has shown which columns matter
		} else if isNew {
			share = tuning.NewSetShare
		}
		moved = p.descend(share, !isNew && !first)
		p.Widen(p.part, p.at.W, s.at.W)
		p.EvaluateLike(p.at, p.part, s.at)
		if !p.Continue(p.at) {
			return
		}
		if p.mayTakeClusters() && p.hasManyWeights() {
			p.takeClusters()
			p.solveWide(false)
			return
		}
	}
}

// restrict replaces the working set.
func (p *solver) restrict(set workingSet) {
	p.columns = set.columns
	if set.staysSpread {
		p.part = nil // whose memory RestrictSpread cannot take over
	}
	if p.Objective.Columns() >= tuning.LongVector {
		runtime.GC() // so that what is new takes the place of the last
	}
	if set.staysSpread {
		p.part = p.RestrictSpread(set.columns)
	} else {
		p.part = p.RestrictOver(p.part, set.columns)
	}
	if p.newton == nil {
		p.newton = newNewton(p.Run, p.part, p.part.NewPoint(), p.extension)
	}
	if p.IsSpread() {
		p.newton.moveTo(p.part, nil)
	} else {
		p.newton.moveTo(p.part, set.columns)
	}
}

// enterSet gives newton the point on all columns. With isNewFit, that was evaluated under the last fit's penalties.
func (p *solver) enterSet(isNewFit bool) {
	s := p.newton
	// A quadratic's matrix knows where the path leads. A better start would only keep it smaller.
	isSmall := tuning.MatrixIsSmall(len(s.matrix.entries), passWork(p.part))
	staysPut := !isNewFit || s.isQuadratic() && s.isExact && s.L2 == p.L2 && isSmall
	if !staysPut {
		p.extrapolate()
	}
	p.Narrow(p.part, s.at.W, p.at.W)
	if !staysPut || !s.isExact {
		s.beginFit(false)
		return
	}
	p.Narrow(p.part, s.at.Gradient, p.at.Gradient)
	copy(s.at.Margins, p.at.Margins)
	if isNewFit {
		s.L1 = p.lastL1
	}
	loss := p.at.Value - s.Penalty(s.at.W)
	s.beginFit(true)
	s.at.Value, s.at.Curvature = loss+s.Penalty(s.at.W), p.at.Curvature
}

// descend steps on the working set, until its own certificate is within the tolerance or a step promises
// only a share of what the first did. With mustStep, it takes a step in any case. It returns false if it is stuck.
func (p *solver) descend(share float64, mustStep bool) (moved bool) {
	s := p.newton
	var first, last float64 // promises
	for steps := 0; steps < tuning.MaxSetSteps; steps++ {
		gap, wanted := certificate.Quick(p.part, s.at), tuning.SetToleranceShare*p.Tolerance()*s.at.Value
		if p.Kept == nil {
			gap = certificate.Tighten(p.part, s.at, gap, wanted)
		}
		if gap < wanted && (moved || !mustStep) {
			return true
		}
		if steps > 0 && (!p.affordsStep() || p.mustStop() || p.HandOverIsDue()) {
			break
		}
		// Where a fit nearly interpolates, the slopes tell nothing about other columns until the set is well solved.
		isTelling := !s.isExact || gap < tuning.TellingGapShare*s.at.Value
		if moved && s.promise <= share*first && isTelling {
			break
		}
		isNoise := moved && s.promise < objective.Rounding*s.at.Value && s.promise > tuning.FastPromiseShare*last && last > 0
		if isNoise {
			break
		}
		last = s.promise
		if s.step() == 0 {
			break
		}
		first, moved = max(first, s.promise), true
	}
	return moved
}

// affordsStep reports whether the budgets have room for a step, and then for a pass over all columns.
func (p *solver) affordsStep() bool {
	return p.PassesLeft() > 2 && p.RoundsLeft() > tuning.StepRounds(p.IsSpread(), p.part.IsSpread())
}

func (p *solver) mustStop() bool {
	interrupted, expired := p.Polled()
	return interrupted || expired
}
