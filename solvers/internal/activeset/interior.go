package activeset

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// An interior is a run of the primal-dual method of Mehrotra's "On the Implementation of a Primal-Dual Interior Point
// Method". It goes only as far as is needed to tell which weights are free. That takes ten or twenty factors of H plus a
// diagonal, however many weights change on the way.
//
// A weight is the sum of one or two pieces, on each of which its penalty is linear: a positive one and a negative one.
// A wall is a finite end of a piece's range.
type interior struct {
	*search
	members []member // the weights whose bounds differ
	pieces  []piece
	walls   []wall

	steps        int
	firstProduct float64   // of each slack and its dual
	lastStep     []float64 // the search's, where it last left the interior
	isOver       bool
}

type member struct {
	weight       int
	first, count int // of its pieces
	// Newton's equations have curvature added to H's diagonal. They move the weight by move.
	curvature, move float64
}

type piece struct {
	cost            float64 // the penalty's slope
	curvature, pull float64 // its walls' part of Newton's equations, and their right side
	move            float64

	// The last prediction closes this share of the distance to a wall, which is at stop.
	closing, stop float64
}

type wall struct {
	piece       int
	at, inward  float64 // inward is 1 for a lower end, and -1 for an upper one
	slack, dual float64
	// The moves aim at a product of slack and dual that is equal to target.
	target, slackMove, dualMove float64
}

// crossInterior moves to a point near the minimum, at which about the right weights are held, and factors the free ones.
// A later call goes on from where the last left the interior. If it must hurry, or the numbers overflow, it stays where it is.
func (p *search) crossInterior() {
	start := slices.Clone(p.step)
	p.isStale, p.freed, p.updates, p.hasCrossed = true, false, 0, true
	if p.inside == nil {
		p.inside = &interior{search: p}
		p.inside.begin()
	} else {
		copy(p.step, p.inside.lastStep)
	}
	if p.inside.run() {
		p.inside.lastStep = slices.Clone(p.step)
		p.inside.holdAndFactor()
	} else {
		p.inside.isOver = true
		copy(p.step, start)
	}
	p.measureSlopes()
	p.factorFree()
}

// mayCross reports whether the interior has more to tell.
func (p *search) mayCross() bool { return p.inside == nil || !p.inside.isOver }

// run reports whether it has ended with a prediction that can be used.
func (in *interior) run() bool {
	entering := in.meanProduct(0)
	for ; !in.mustHurry(); in.steps++ {
		in.measureSlopes()
		in.factorEquations()
		mean := in.meanProduct(0)
		for k := range in.walls {
			in.walls[k].target = 0
		}
		in.solveEquations()
		predicted := in.meanProduct(min(in.room(), 1))
		if !(mean > 0 && predicted < math.MaxFloat64) {
			return false
		}
		doubtful := in.predictStops()
		in.isOver = in.steps >= tuning.MaxInteriorSteps || mean < tuning.LeastInteriorGap*in.firstProduct
		if in.isOver || tuning.LeavesInterior(doubtful, len(in.members), mean/entering) {
			return true
		}
		target := mean * math.Pow(min(predicted/mean, 1), 3)
		for k := range in.walls {
			w := &in.walls[k]
			w.target = target - w.slackMove*w.dualMove
		}
		in.solveEquations()
		in.recentre(target)
		in.advance(min(tuning.InteriorReach*in.room(), 1))
	}
	return false
}

// begin moves every piece away from its walls, so far that the duals are about as large as the slopes that they must balance.
func (in *interior) begin() {
	in.measureSlopes()
	var product float64
	for j, term := range in.terms {
		if term.Lower < term.Upper {
			in.members = append(in.members, member{weight: j})
			pull, _ := term.Pull(in.weight(j), in.slopes[j])
			product += in.force(j)*math.Abs(in.weight(j)) + max(pull, 0)*max(pull, 0)/in.row(j)[j]
		}
	}
	product /= float64(len(in.members))
	in.firstProduct = product
	for k := range in.members {
		m := &in.members[k]
		j, term, x := m.weight, in.terms[m.weight], in.weight(m.weight)
		distance := product / (in.force(j) + tuning.LeastFirstDual*math.Sqrt(product*in.row(j)[j]))
		cost := float64(term.Abs)
		m.first = len(in.pieces)
		switch {
		case cost == 0 || term.Lower >= 0:
			in.step[j] += in.addPiece(x, term.Lower, term.Upper, cost, distance, product)
		case term.Upper <= 0:
			in.step[j] += in.addPiece(x, term.Lower, term.Upper, -cost, distance, product)
		default:
			up := in.addPiece(max(x, 0), 0, term.Upper, cost, distance, product)
			down := in.addPiece(min(x, 0), term.Lower, 0, -cost, distance, product)
			in.step[j] += up + down
		}
		m.count = len(in.pieces) - m.first
	}
}

// force returns the size of the slopes that bear on a weight.
func (in *interior) force(j int) float64 { return float64(in.terms[j].Abs) + math.Abs(in.slopes[j]) }

// addPiece returns how far the piece has to move from x, to keep a distance from its walls.
func (in *interior) addPiece(x, lower, upper, cost, distance, product float64) (move float64) {
	distance = min(distance, (upper-lower)/2)
	move = max(distance-(x-lower), 0) - max(distance-(upper-x), 0)
	for _, w := range []wall{{at: lower, inward: 1}, {at: upper, inward: -1}} {
		if !math.IsInf(w.at, 0) {
			w.piece, w.slack = len(in.pieces), max(w.inward*(x-w.at+move), distance)
			w.dual = product / w.slack
			in.walls = append(in.walls, w)
		}
	}
	in.pieces = append(in.pieces, piece{cost: cost})
	return move
}

func (in *interior) piecesOf(m *member) []piece { return in.pieces[m.first:][:m.count] }

// factorEquations factors H plus the walls' curvatures. Two pieces give way like springs in series.
func (in *interior) factorEquations() {
	for k := range in.pieces {
		in.pieces[k].curvature = 0
	}
	for _, w := range in.walls {
		in.pieces[w.piece].curvature += w.dual / w.slack
	}
	weights := make([]int, len(in.members))
	for k := range in.members {
		m := &in.members[k]
		pieces := in.piecesOf(m)
		weights[k], m.curvature = m.weight, pieces[0].curvature
		if m.count == 2 {
			m.curvature = 1 / (1/pieces[0].curvature + 1/pieces[1].curvature)
		}
	}
	in.factor.Reset(len(weights), in.order, tuning.MinExactPivot, func(i int, row []float64) {
		in.gather(row, weights[i], weights[i:])
		row[0] += in.members[i].curvature
	})
}

// solveEquations sets all moves to Newton's step toward the walls' targets.
func (in *interior) solveEquations() {
	for k := range in.pieces {
		in.pieces[k].pull = -in.pieces[k].cost
	}
	for _, w := range in.walls {
		in.pieces[w.piece].pull += w.inward * w.target / w.slack
	}
	moves := make([]float64, len(in.members))
	for k := range in.members {
		m := &in.members[k]
		pieces := in.piecesOf(m)
		pull := pieces[0].pull
		if m.count == 2 {
			pull = m.curvature * (pull/pieces[0].curvature + pieces[1].pull/pieces[1].curvature)
		}
		moves[k] = pull - in.slopes[m.weight]
	}
	in.factor.Solve(moves)
	for k, move := range moves {
		in.members[k].move = move
		shareMove(in.piecesOf(&in.members[k]), move)
	}
	for k := range in.walls {
		w := &in.walls[k]
		w.slackMove = w.inward * in.pieces[w.piece].move
		w.dualMove = (w.target-w.dual*w.slackMove)/w.slack - w.dual
	}
}

// shareMove divides a weight's move among its pieces.
func shareMove(pieces []piece, move float64) {
	if len(pieces) == 1 {
		pieces[0].move = move
		return
	}
	a, b := &pieces[0], &pieces[1]
	a.move = (a.pull - b.pull + b.curvature*move) / (a.curvature + b.curvature)
	b.move = (b.pull - a.pull + a.curvature*move) / (a.curvature + b.curvature)
}

// recentre lengthens the step by aiming the products that would stray most back toward the target, as in Gondzio's
// "Multiple Centrality Corrections in a Primal-Dual Method for Linear Programming". Each try costs a solve.
func (in *interior) recentre(target float64) {
	const spread, longer, leastGain = 10, 0.25, 1.02
	for range tuning.CentralityCorrections(len(in.members)) {
		room := in.room()
		if room > 0.9 {
			return
		}
		before, length := slices.Clone(in.walls), min(room+longer, 1)
		for k := range in.walls {
			w := &in.walls[k]
			product := w.productAt(length)
			w.target += max(min(max(product, target/spread), target*spread)-product, -target*spread)
		}
		in.solveEquations()
		if !(in.room() > leastGain*room) {
			copy(in.walls, before)
			in.solveEquations()
			return
		}
	}
}

func (w *wall) productAt(length float64) float64 {
	return (w.slack + length*w.slackMove) * (w.dual + length*w.dualMove)
}

// meanProduct returns that of the slacks and their duals, after a share of the moves.
func (in *interior) meanProduct(length float64) (mean float64) {
	for k := range in.walls {
		mean += in.walls[k].productAt(length)
	}
	return mean / float64(len(in.walls))
}

// room returns the multiple of the moves at which the first slack or dual is zero.
func (in *interior) room() float64 {
	var fastest float64
	for _, w := range in.walls {
		fastest = max(fastest, -w.slackMove/w.slack, -w.dualMove/w.dual)
	}
	return 1 / fastest
}

func (in *interior) advance(length float64) {
	for _, m := range in.members {
		in.step[m.weight] += length * m.move
	}
	for k := range in.walls {
		w := &in.walls[k]
		w.slack += length * w.slackMove
		w.dual += length * w.dualMove
	}
}

// predictStops reads a step toward targets of zero. Near the minimum, that takes a held piece all the way to its
// wall, and hardly moves a free one. It returns the number of weights that do neither.
func (in *interior) predictStops() (doubtful int) {
	for k := range in.pieces {
		in.pieces[k].closing = 0
	}
	for _, w := range in.walls {
		closing, p := -w.slackMove/w.slack, &in.pieces[w.piece]
		if math.Abs(closing) > math.Abs(p.closing) {
			p.closing, p.stop = closing, w.at
		}
	}
	for k := range in.members {
		m := &in.members[k]
		closing, stop := in.prediction(m)
		// Far from the minimum, a weight's two pieces both shrink while their sum stays.
		distance := in.w[m.weight] + in.step[m.weight] - stop
		isHeld := closing > 1-tuning.ClearShare && math.Abs(distance+m.move) <= math.Abs(distance)/2
		if !isHeld && !(math.Abs(closing) < tuning.ClearShare) {
			doubtful++
		}
	}
	return doubtful
}

// prediction returns the least share by which a weight's pieces close in on their walls, and where that would hold it.
func (in *interior) prediction(m *member) (closing, stop float64) {
	closing = math.Inf(1)
	for _, p := range in.piecesOf(m) {
		closing, stop = min(closing, p.closing), stop+p.stop
	}
	return closing, stop
}

// holdAndFactor puts the weights that seem held at their stops. It factors the others, with the most doubtful last,
// where they are cheap to remove. If the minimum is not unique, the interior has a weight on every column that could
// have one. So it also holds the penalised weights whose columns depend on earlier ones.
func (in *interior) holdAndFactor() {
	stiffness := func(m member) float64 { return m.curvature / in.row(m.weight)[m.weight] }
	members := slices.Clone(in.members)
	slices.SortStableFunc(members, func(a, b member) int { return cmp.Compare(stiffness(a), stiffness(b)) })
	var free []int
	for _, m := range members {
		j := m.weight
		closing, stop := in.prediction(&m)
		in.step[j] = min(max(in.step[j], in.terms[j].Lower-in.w[j]), in.terms[j].Upper-in.w[j])
		if closing > 0.5 {
			in.step[j] = in.terms[j].Nearest(stop) - in.w[j]
		}
		if in.isFree(j) {
			free = append(free, j)
		}
	}
	dependent := in.factorAnew(free, tuning.DependentPivot)
	if len(dependent) == 0 {
		return
	}
	for _, k := range dependent {
		j := free[k]
		if in.terms[j].Abs > 0 {
			in.step[j] = in.terms[j].Nearest(0) - in.w[j]
		}
	}
	in.factorAnew(slices.DeleteFunc(free, func(j int) bool { return !in.isFree(j) }), tuning.MinExactPivot)
}
