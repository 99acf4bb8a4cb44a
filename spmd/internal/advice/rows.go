package advice

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/objective"
)

// rows are the rows that a check looks at. This rank has the first len(Labels) rows of X.
type rows struct {
	objective.Problem
	*team
	threads int // that may read them; 0 means 1
}

// sample returns a sixteenth of the rows of all ranks, or atLeast of them if that is more.
// If that would be most of the rows, it returns r itself.
func (r *rows) sample(atLeast float64) *rows {
	total := float64(len(r.Labels))
	r.sum(&total)
	share := max(1.0/16, atLeast/total)
	if share > 0.5 {
		return r
	}
	sample := *r
	sample.Labels = r.Labels[:int(math.Ceil(share*float64(len(r.Labels))))]
	return &sample
}

func (r *rows) weight(i int) float64 {
	if r.Weights == nil {
		return 1
	}
	return r.Weights[i]
}

func (r *rows) offset(i int) float64 {
	if r.Offsets == nil {
		return 0
	}
	return r.Offsets[i]
}

// size returns the total weight of all ranks' rows, in one round. It also returns how many rows of
// equal weight would hold as much evidence, which is Kish's effective sample size.
func (r *rows) size() (weight, count float64) {
	var squares float64
	for i := range pages.All(r.Labels) {
		weight += r.weight(i)
		squares += r.weight(i) * r.weight(i)
	}
	r.sum(&weight, &squares)
	return weight, weight * weight / squares
}

// A grid has a list for each output of the model, with a number for each row.
type grid [][]float64

func (r *rows) newGrid() grid {
	g := make(grid, r.Outputs())
	for k := range g {
		g[k] = pages.Make[float64](len(r.Labels))
	}
	return g
}

// constantLoss returns the summed loss of all ranks' rows, in two rounds, if a model gave every row its
// mean margin beside the offset. That is what the model is worth without its features.
func (r *rows) constantLoss(margins grid) float64 {
	sums := make([]float64, len(margins)+1)
	weight := &sums[len(margins)]
	for i := range pages.All(r.Labels) {
		*weight += r.weight(i)
		for k, z := range margins {
			sums[k] += r.weight(i) * (z[i] - r.offset(i))
		}
	}
	r.reduce(sums, collective.Sum)
	constant := r.newGrid()
	for k, z := range constant {
		for i := range pages.All(z) {
			z[i] = sums[k] / *weight + r.offset(i)
		}
	}
	total := r.loss(constant, r.newGrid())
	r.sum(&total)
	return total
}

// margins returns the rows' margins at the weights w.
func (r *rows) margins(w []float64) grid {
	margins := r.newGrid()
	for k, z := range margins {
		part := r.Part(w, k)
		r.X.Margins(z, 0, r.widen(part[:len(part)-1], 1))
		for i := range pages.All(z) {
			z[i] += part[len(part)-1] + r.offset(i)
		}
	}
	return margins
}

// loss returns the weighted sum of the losses of this rank's rows. It writes their slopes,
// without their weights, into slopes.
func (r *rows) loss(margins, slopes grid) (total float64) {
	if r.Loss.Multiclass {
		return r.softmaxLoss(margins, slopes)
	}
	const blockRows = 512
	var values, curvatures [blockRows]float64
	for lo := 0; lo < len(r.Labels); lo += blockRows {
		hi := min(lo+blockRows, len(r.Labels))
		pages.Touch(r.Labels[lo:hi])
		r.Loss.Evaluate(values[:hi-lo], slopes[0][lo:hi], curvatures[:hi-lo], margins[0][lo:hi], r.Labels[lo:hi])
		for i := lo; i < hi; i++ {
			if r.weight(i) > 0 { // a row without weight may have an infinite loss
				total += r.weight(i) * values[i-lo]
			}
		}
	}
	return total
}

func (r *rows) softmaxLoss(margins, slopes grid) (total float64) {
	z := make([]float64, len(margins))
	for i, label := range pages.All(r.Labels) {
		for k := range z {
			z[k] = margins[k][i]
		}
		largest := slices.Max(z)
		var sum float64
		for k := range z {
			slopes[k][i] = math.Exp(z[k] - largest)
			sum += slopes[k][i]
		}
		for k := range z {
			slopes[k][i] /= sum
		}
		slopes[int(label)][i]--
		total += r.weight(i) * (math.Log(sum) + largest - z[int(label)])
	}
	return total
}

// clearlyLower reports whether a fall in the loss of so many rows is more than chance would give.
// It is the likelihood-ratio test, at four standard errors.
func clearlyLower(before, after, rows float64) bool {
	return rows*math.Log(before/after) >= 16
}
