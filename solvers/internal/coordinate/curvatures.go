package coordinate

// Curvatures are the second derivatives of this rank's rows, times the rows' shares of the total
// weight. Each field has a slice for each output, with a number for each row.
type Curvatures struct {
	// Diagonal has the derivative in each margin twice.
	Diagonal [][]float64
	// Coupling is nil for one output. Otherwise the derivative in two different margins is minus the product of their entries.
	Coupling [][]float64
}

// couple sets sums, for the rows lo:hi, to the sum over the outputs of Coupling times a move of the margins.
func (c *Curvatures) couple(sums []float64, moves [][]float64, lo, hi int) {
	sums = sums[lo:hi]
	clear(sums)
	for k, coupling := range c.Coupling {
		move := moves[k][lo:hi]
		for i, p := range coupling[lo:hi] {
			sums[i] += p * move[i]
		}
	}
}

// products returns u'D q and u'D u over the rows lo:hi, where u and q move their margins.
func (c *Curvatures) products(u, q [][]float64, lo, hi int) (uq, uu float64) {
	for k, diagonal := range c.Diagonal {
		u, q := u[k][lo:hi], q[k][lo:hi]
		for i, curvature := range diagonal[lo:hi] {
			uq += curvature * u[i] * q[i]
			uu += curvature * u[i] * u[i]
		}
	}
	if c.Coupling == nil {
		return uq, uu
	}
	for i := lo; i < hi; i++ {
		var uBefore, qBefore float64 // sums over the earlier outputs
		for k, coupling := range c.Coupling {
			pu, pq := coupling[i]*u[k][i], coupling[i]*q[k][i]
			uq -= pu*qBefore + pq*uBefore
			uu -= 2 * pu * uBefore
			uBefore += pu
			qBefore += pq
		}
	}
	return uq, uu
}
