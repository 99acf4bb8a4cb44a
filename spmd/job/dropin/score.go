package dropin

// A Score compares predictions with labels. Classes have Correct and Accuracy, and
// a Regression the two figures after them.
type Score struct {
	Rows, Correct int64
	// Accuracy is in percent.
	Accuracy                             float64
	MeanSquaredError, SquaredCorrelation float64
	Regression                           bool
}

func (s Score) beats(other Score) bool {
	return s.Correct > other.Correct || s.MeanSquaredError < other.MeanSquaredError
}

// A tally holds sums over rows, of a prediction p and a label y.
type tally [8]float64

const (
	sumRows = iota
	sumCorrect
	sumErrors
	sumP
	sumY
	sumPP
	sumYY
	sumPY
)

// add and score round as LIBLINEAR does, so that the same rows print the same
// digits. The conversions forbid a fused multiply-add.
func (t *tally) add(p, y float64) {
	if t[sumRows]++; p == y {
		t[sumCorrect]++
	}
	t[sumErrors] += float64((p - y) * (p - y))
	t[sumP] += p
	t[sumY] += y
	t[sumPP] += float64(p * p)
	t[sumYY] += float64(y * y)
	t[sumPY] += float64(p * y)
}

func (t *tally) score(regression bool) Score {
	n := t[sumRows]
	s := Score{Rows: int64(n), Regression: regression}
	if !regression {
		s.Correct, s.Accuracy = int64(t[sumCorrect]), t[sumCorrect]/n*100
		return s
	}
	spread := func(products, a, b int) float64 { return float64(n*t[products]) - float64(t[a]*t[b]) }
	covariance := spread(sumPY, sumP, sumY)
	s.MeanSquaredError = t[sumErrors] / n
	s.SquaredCorrelation = covariance * covariance / (spread(sumPP, sumP, sumP) * spread(sumYY, sumY, sumY))
	return s
}
