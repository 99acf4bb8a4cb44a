package objective

// ShareNews takes a round of scalars, after which [Objective.Passes] and [Objective.Polled] are up to
// date. It is for a solver that reads the rows itself, and seldom evaluates a point.
func (o *Objective) ShareNews() { o.reduce(false) }
