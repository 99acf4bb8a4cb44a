package terms

import (
	"errors"
	"slices"
	"sort"
)

// splineKind replaces a number with a smooth curve: cubic B-splines whose knots are quantiles.
// A straight line goes with them, so that a penalty draws the curve towards a line and not towards 0.
var splineKind = Kind{
	Name:       splineFactor,
	Help:       "fit a smooth curve to each of these numbers; COLUMNS=N gives it N knots (default 10)",
	Reads:      NumberType,
	Replaces:   true,
	Plan:       planSized,
	NewLearner: newProductLearner,
	Fit:        fitProduct,
	Load:       loadProduct,
}

const (
	defaultKnots = 10
	splineDegree = 3
	lineLevel    = "line"
)

// A spline is the B-splines on some knots. Beyond the outer knots it is flat.
type spline struct {
	// knots has the first and the last knot degree+1 times.
	knots  []float64
	degree int
	// line, if set, is function 0.
	line *line
}

// fitSpline places the knots. A column that has no more values than the spline would have functions gets
// a knot at each value, and straight pieces between them. That can take any shape, with fewer features.
func fitSpline(h histogram, size, degree int, withLine bool, slot factorSlot) {
	knots := []float64{h.min()}
	if len(h) < size+degree {
		degree = 1
		for _, b := range h[1:] {
			knots = append(knots, b.Min)
		}
	} else {
		knots = append(knots, h.edges(size-1)...)
	}
	knots = slices.Compact(append(knots, h.max()))
	slot.set("knots", knots...)
	slot.set("degree", float64(degree))
	if withLine && len(knots) > 1 {
		scaledLine(h).store(slot)
	}
}

func loadSpline(slot factorSlot) (basis, error) {
	knots, degree := slot.list("knots"), slot.number("degree")
	if len(knots) == 0 || !rises(knots) || degree != 1 && degree != splineDegree {
		return nil, errors.New("has no proper knots or degree")
	}
	if len(knots) == 1 {
		return bins(nil), nil // a constant
	}
	s := &spline{degree: int(degree)}
	s.knots = slices.Concat(slices.Repeat(knots[:1], s.degree), knots, slices.Repeat(knots[len(knots)-1:], s.degree))
	if slot.list("line") == nil {
		return s, nil
	}
	line, err := loadLine(slot)
	s.line = &line
	return s, err
}

// levels names each B-spline by the mean of its inner knots, which is close to its peak.
func (s *spline) levels() (levels []string) {
	if s.line != nil {
		levels = append(levels, lineLevel)
	}
	peaks := make([]float64, len(s.knots)-s.degree-1)
	for k := range peaks {
		for _, knot := range s.knots[k+1:][:s.degree] {
			peaks[k] += knot / float64(s.degree)
		}
	}
	short := make([]float64, len(peaks))
	for digits := 4; digits <= 17; digits++ {
		for k, peak := range peaks {
			short[k] = rounded(peak, digits)
		}
		if rises(short) {
			break
		}
	}
	for k, peak := range short {
		level := "@" + formatNumber(peak)
		if k > 0 && slices.Contains(short[:k], peak) { // knots that differ only in their last bits
			level += "#" + formatNumber(float64(k))
		}
		levels = append(levels, level)
	}
	return levels
}

// at follows the recurrence of Cox and de Boor.
func (s *spline) at(x float64) (result support) {
	t, degree := s.knots, s.degree
	first := 0
	if s.line != nil {
		result.add(0, s.line.value(x))
		first = 1
	}
	x = min(max(x, t[0]), t[len(t)-1])
	inner := t[degree+1 : len(t)-degree-1]
	piece := sort.Search(len(inner), func(k int) bool { return inner[k] > x })
	span := piece + degree

	values := [splineDegree + 1]float64{1}
	for order := 1; order <= degree; order++ {
		carried := 0.0
		for k := range order {
			left, right := t[span+k+1-order], t[span+k+1]
			// The conversion keeps a compiler from fusing the product, so all machines give the same bits.
			rising := float64(values[k] * ((x - left) / (right - left)))
			values[k] = carried + (values[k] - rising)
			carried = rising
		}
		values[order] = carried
	}
	for k, value := range values[:degree+1] {
		result.add(first+piece+k, value)
	}
	return result
}
