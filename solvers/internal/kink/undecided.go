package kink

import (
	"math"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/penalty"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// This file tells which rows and columns an epoch of the primal-dual method may change. Each has a slack, which is how far its
// margin or gradient can move before its slope or weight must. It also has a reach, which is how far that has moved of late.

type rowState struct {
	residual, slope float64 // at the start of the epoch
	reach           float64
	isCopied        bool
}

// gaps has the parts of an estimate of the duality gap. A proof needs feasible slopes, and is looser until they are polished.
type gaps struct {
	rows, columns float64
	outside       float64 // the part of both that the saddle left out
	// rare is the columns' part, where frequent ones count for less. Theirs swings from one epoch to the next.
	rare float64
}

func (g gaps) total() float64 { return g.rows + g.columns }

// measureGaps sets the gradient, and returns the gaps at At, which must be evaluated. It takes half a pass and up to three rounds.
func (p *primalDual) measureGaps() gaps {
	const rows, columns, outside, rare, fields = 0, 1, 2, 3, 4
	p.meanRow(p.gradient, p.Slopes)
	sums := make([]float64, fields)
	p.SumStripsInto(sums, len(p.Slopes), func(sums []float64, lo, hi int) {
		for i := lo; i < hi; i++ {
			gap := p.weight(i) / p.Weight * p.rowGap(p.capped(i), p.residual(i), p.Slopes[i])
			sums[rows] += gap
			if !p.rowStates[i].isCopied {
				sums[outside] += gap
			}
		}
	})
	for k := range p.candidates {
		c := &p.candidates[k]
		term := p.term(c.column)
		violation := columnViolation(term, p.At.W[c.column], p.centredGradient(c))
		if violation <= 0 || c.isSingle || !p.IsSpread() && p.Comm.Rank() > 0 {
			continue
		}
		gap := violation * p.weightSize(c)
		sums[columns] += gap
		sums[rare] += violation * min(p.weightSize(c), tuning.RareWeight*p.marginSize/math.Sqrt(float64(p.Rows)*p.variance(c)))
		if !c.isCopied {
			sums[outside] += gap
		}
	}
	p.Allreduce(sums, collective.Sum)
	ofIntercept := math.Abs(p.gradient[p.Columns()]) * p.marginSize
	return gaps{rows: max(sums[rows], 0), columns: sums[columns] + ofIntercept, outside: sums[outside], rare: sums[rare]}
}

func (p *primalDual) centredGradient(c *candidate) float64 {
	return p.gradient[c.column] - c.mean*p.gradient[p.Columns()]
}

func (p *primalDual) variance(c *candidate) float64 {
	return max(p.MeanSquares[c.column]-c.mean*c.mean, 0)
}

// weightSize returns the size of a column's weight, or if that is zero, the size that it might have.
func (p *primalDual) weightSize(c *candidate) float64 {
	w := p.At.W[c.column]
	if w != 0 {
		return math.Abs(w)
	}
	return tuning.NewWeightMargin * p.marginSize / c.spread
}

// columnViolation is [corner.violation] for a weight, given the gradient of the loss.
func columnViolation(term penalty.Term, w, gradient float64) float64 {
	gradient += term.Ridge * w
	rise, fall := -gradient-float64(term.Abs), gradient-float64(term.Abs) // what a move either way gains
	if w > 0 {
		fall = -rise
	} else if w < 0 {
		rise = -fall
	}
	if w >= term.Upper {
		rise = math.Inf(-1)
	}
	if w <= term.Lower {
		fall = math.Inf(-1)
	}
	return max(rise, fall)
}

// recordMoves raises each reach to a share of the last epoch's move, or of a usual move if that is longer. Unless the
// epoch is to be undone, the next starts here, and with a positive share the older reaches fade. It takes a round.
func (p *primalDual) recordMoves(share float64, isUndone bool) {
	moves := make([]float64, 2) // the mean of the margins', and the mean square of the slopes'
	for i, row := range pages.All(p.rowStates) {
		moves[0] += p.weight(i) / p.Weight * math.Abs(p.residual(i)-row.residual)
		moves[1] += p.weight(i) / p.Weight * (p.Slopes[i] - row.slope) * (p.Slopes[i] - row.slope)
	}
	p.Allreduce(moves, collective.Sum)
	fade := tuning.ReachFade
	if isUndone || share == 0 {
		fade = 1
	}
	for i := range pages.All(p.rowStates) {
		row := &p.rowStates[i]
		row.reach = max(fade*row.reach, share*max(math.Abs(p.residual(i)-row.residual), moves[0]))
		if !isUndone {
			row.residual, row.slope = p.residual(i), p.Slopes[i]
		}
	}
	for k := range p.candidates {
		c := &p.candidates[k]
		usual := math.Sqrt(moves[1] * p.variance(c) / float64(p.Rows))
		c.reach = max(fade*c.reach, share*max(math.Abs(p.centredGradient(c)-c.gradient), usual))
		if !isUndone {
			c.gradient = p.centredGradient(c)
		}
	}
}

// recordMisses raises the reach of the rows and columns that the last epoch left out, and took to their limit or most of the way.
func (p *primalDual) recordMisses() {
	for i := range pages.All(p.rowStates) {
		row, c := &p.rowStates[i], p.capped(i)
		shift := p.softness() * row.slope
		slack := -c.violation(row.residual-shift, row.slope)
		if !row.isCopied && -c.violation(p.residual(i)-shift, row.slope) < tuning.NearMiss*slack {
			row.reach = max(row.reach, slack)
		}
	}
	for k := range p.candidates {
		c := &p.candidates[k]
		term, w := p.term(c.column), p.At.W[c.column]
		slack := -columnViolation(term, w, c.gradient)
		if !c.isCopied && -columnViolation(term, w, p.centredGradient(c)) < tuning.NearMiss*slack {
			c.reach = max(c.reach, slack)
		}
	}
}

// reachesLeft returns a slack in units of a reach, or 0 if there is no slack.
func reachesLeft(violation, reach float64) float64 {
	if violation >= 0 {
		return 0
	}
	return -violation / reach
}

// threshold takes this rank's counts of reachesLeft, and returns the number below which all are undecided. Beyond the usual
// number it takes in as many as cost little. needed is the count without those. It takes a round.
func (p *primalDual) threshold(counts histogram, cheap float64) (threshold, needed float64) {
	p.Allreduce(counts, collective.Sum)
	last := binOf(tuning.UndecidedReaches) - 1
	for _, count := range counts[:last+1] {
		needed += count
	}
	spare := tuning.UndecidedSpareShare*needed + cheap
	for last+2 < len(counts) && counts[last+1] <= spare {
		last++
		spare -= counts[last]
	}
	return endOfBin(last), needed
}

// chooseRows sets the saddle's rows: the undecided ones, and up to so many more.
func (p *primalDual) chooseRows(spare float64) {
	softness := p.softness()
	left := func(i int) float64 {
		r := p.residual(i) - softness*p.Slopes[i]
		return reachesLeft(p.capped(i).violation(r, p.Slopes[i]), p.rowStates[i].reach)
	}
	counts := make(histogram, histogramBins)
	for i := range pages.All(p.Slopes) {
		if p.weight(i) > 0 {
			counts.add(left(i))
		}
	}
	threshold, undecided := p.threshold(counts, spare)
	p.hasMostRows = undecided > float64(p.Rows)/2
	p.rows = resized(p.rows, len(p.Slopes))[:0]
	for i := range pages.All(p.Slopes) {
		p.rowStates[i].isCopied = p.weight(i) > 0 && left(i) < threshold
		if p.rowStates[i].isCopied {
			p.rows = append(p.rows, int32(i))
		}
	}
}

// columnsInRows returns a positive number for each of this rank's columns that a chosen row has, on any rank. It takes a round.
func (p *primalDual) columnsInRows() []float64 {
	marks := pages.Make[float64](p.X.Columns())
	for _, i := range p.rows {
		indices, _ := p.X.Row(int(i))
		for _, j := range indices {
			marks[j] = 1
		}
	}
	p.Visit(len(p.rows) / 2)
	p.ReduceColumns(marks, 1, collective.Max)
	return marks
}

// chooseColumns sets own to the undecided among this rank's columns, and up to so many more on all ranks. It returns their candidates.
// withSingles adds the chosen rows' singles, for a method that knows of no caps.
func (p *primalDual) chooseColumns(spare float64, withSingles bool) (chosen []*candidate) {
	var inRows []float64
	if !p.hasMostRows || withSingles {
		inRows = p.columnsInRows()
		defer pages.Release(inRows)
	}
	left := func(c *candidate) float64 {
		if c.isSingle {
			return math.Inf(1)
		}
		term := p.term(c.column)
		violation := columnViolation(term, p.At.W[c.column], p.gradient[c.column])
		// A gradient that no row can move is often exactly at its limit, where the entries are 1.
		if inRows != nil && inRows[c.column] == 0 && violation <= 1e-13*float64(term.Abs) {
			return math.Inf(1)
		}
		return reachesLeft(columnViolation(term, p.At.W[c.column], c.gradient), c.reach)
	}
	counts := make(histogram, histogramBins)
	if p.IsSpread() || p.Comm.Rank() == 0 {
		for k := range p.candidates {
			counts.add(left(&p.candidates[k]))
		}
	}
	threshold, _ := p.threshold(counts, spare)
	p.own = p.own[:0]
	for k := range p.candidates {
		c := &p.candidates[k]
		c.isCopied = left(c) < threshold || withSingles && c.isSingle && inRows[c.column] > 0
		if c.isCopied {
			p.own, chosen = append(p.own, c.column), append(chosen, c)
		}
	}
	return chosen
}
