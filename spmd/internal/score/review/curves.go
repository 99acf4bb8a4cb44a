package review

import (
	"cmp"
	"slices"
)

// A Cut describes the rows whose score is at least Score.
type Cut struct {
	Score float64
	// Share is their part of all rows, or of all exposure, and Recall their part of all that happened.
	Share, Recall float64
	// Precision is what happened in them on average. FalseAlarms is their part of the rows that are not of the class.
	Precision, FalseAlarms float64
}

// curveStep is how far Share and Recall together move from one cut to the next. It keeps a curve below 150 cuts.
const curveStep = 1.0 / 70

// Curve returns cuts from the highest score down, for the plots of ROC, precision and lift.
// The outcomes need no Expected. It returns nil if one is negative, or if none is positive.
func (o *Outcomes) Curve(scores []float64) (cuts []Cut) {
	type row struct{ score, size, actual float64 }
	var rows []row
	var allSize, allActual float64
	for i, score := range scores {
		weight := weightOf(o.Weights, i)
		r := row{score, weight * weightOf(o.Exposures, i), weight * o.Actual[i]}
		if r.actual < 0 {
			return nil
		}
		if weight > 0 {
			rows = append(rows, r)
			allSize += r.size
			allActual += r.actual
		}
	}
	if allActual == 0 {
		return nil
	}
	slices.SortFunc(rows, func(a, b row) int { return cmp.Compare(b.score, a.score) })
	var size, actual float64
	var kept, previous Cut
	for k, r := range rows {
		size += r.size
		actual += r.actual
		isLast := k == len(rows)-1
		if !isLast && rows[k+1].score == r.score {
			continue
		}
		cut := Cut{r.score, size / allSize, actual / allActual, actual / size, float64(ratio(size-actual, allSize-allActual))}
		// Before a leap over many tied rows, the corner must be kept too.
		if distance(previous, cut) >= curveStep && previous.Share > kept.Share {
			cuts = append(cuts, previous)
		}
		if distance(kept, cut) >= curveStep || isLast {
			cuts = append(cuts, cut)
			kept = cut
		}
		previous = cut
	}
	return cuts
}

func distance(from, to Cut) float64 { return to.Share - from.Share + to.Recall - from.Recall }
