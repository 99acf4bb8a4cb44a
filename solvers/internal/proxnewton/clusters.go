package proxnewton

import (
	"runtime/debug"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/clustered"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// solveWide steps on clusters if the rows are text, and otherwise on working sets. Those turn to
// clusters once they have many weights. If the steps on clusters stall, working sets finish the fit and the path.
func (p *solver) solveWide(resumed bool) {
	if !resumed && p.mayTakeClusters() && clustered.IsText(p.Objective) {
		p.takeClusters()
	}
	if p.clusters != nil {
		if resumed {
			p.extrapolate()
			p.Evaluate(p.at)
		}
		if p.clusters.Solve(p.at) {
			return
		}
		p.clusters, resumed = nil, false
	}
	p.solveOnWorkingSets(resumed)
}

func (p *solver) mayTakeClusters() bool {
	return !p.triedClusters && p.extension == nil && roundsAreCheap(p.Run) && clustered.Takes(p.Objective)
}

// hasManyWeights takes a round if they are spread.
func (p *solver) hasManyWeights() bool {
	w := p.at.W[:p.Objective.Columns()]
	nonzeros := p.TotalOverColumns(float64(len(w)-kernel.Count(w, 0)), collective.Sum)
	return tuning.CategoriesNeedClusters(nonzeros, p.Rows)
}

func (p *solver) takeClusters() {
	p.clusters, p.triedClusters = clustered.New(p.Run), true
	if p.part != nil {
		p.newton, p.part, p.columns, p.twins = nil, nil, nil, nil
		debug.FreeOSMemory() // so that the new copy takes the place of the working set's
		if p.Kept == nil {
			p.at = p.Start(p.All()) // the first sets give weights to twins, and to far too many columns
		}
	}
}

// Release gives the memory of the clusters back to the system, at the end of a fit or a path.
func (p *solver) Release() {
	if p.clusters != nil {
		p.clusters.Release()
	}
}
