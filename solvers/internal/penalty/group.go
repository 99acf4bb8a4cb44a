package penalty

import "math"

// A Member is one weight of a [Group], with all that the penalty does to it.
type Member struct {
	Entry int // its place in a vector of weights
	// Strength multiplies the weight inside the group's norm. It is 0 only in a group of one.
	Strength float64
	Term
}

// A Group is some weights whose penalty is the Euclidean norm of each times its Strength.
// Its methods take whole vectors of weights, and treat the members' L1 penalties and bounds
// as part of the penalty. They leave the ridge to the smooth objective.
type Group []Member

// Excess returns the part of a pull on the weight that its L1 penalty and its bounds do not
// hold, if the weight is at w. A pull is minus a slope.
func (m *Member) Excess(w, pull float64) float64 {
	least, most := -float64(m.Abs), float64(m.Abs)
	if w != 0 {
		least, most = m.Abs.Slope(w), m.Abs.Slope(w)
	}
	if w <= m.Lower {
		least = math.Inf(-1)
	}
	if w >= m.Upper {
		most = math.Inf(1)
	}
	return pull - min(max(pull, least), most)
}

// Norm returns the group's own penalty at w.
func (g Group) Norm(w []float64) float64 {
	var sum float64
	for k := range g {
		sum += square(g[k].Strength * w[g[k].Entry])
	}
	return math.Sqrt(sum)
}

// Change returns the penalty at w+step less that at w. It keeps its precision when the step
// is far smaller than the weights.
func (g Group) Change(w, step []float64) float64 {
	var before, after, rise, change float64 // the first three are of the squared norm
	for k := range g {
		m := &g[k]
		old, move := m.Strength*w[m.Entry], m.Strength*step[m.Entry]
		before += square(old)
		after += square(old + move)
		rise += (2*old + move) * move
		change += m.Abs.Change(w[m.Entry], step[m.Entry])
	}
	if rise == 0 {
		return change
	}
	return change + rise/(math.Sqrt(before)+math.Sqrt(after))
}

// Pressure tells how hard the smooth part's gradient pulls on a group whose weights are all zero.
// They stay there unless it is above 1.
func (g Group) Pressure(gradient []float64) float64 {
	var sum float64
	for k := range g {
		excess := g[k].Excess(0, -gradient[g[k].Entry])
		if excess != 0 {
			sum += square(excess / g[k].Strength)
		}
	}
	return math.Sqrt(sum)
}
