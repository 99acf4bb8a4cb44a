package advice

import (
	"fmt"
	"math"
	"regexp"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/solvers/loss"
)

var (
	namesLogarithm = regexp.MustCompile(`(?i)log|(^|[^a-z])ln|^l_?expo`)
	namesExposure  = regexp.MustCompile(`(?i)^expo(s|$|[^a-z])`)
)

// exposureNote warns of offsets that should have been logged. Under a log link an offset
// multiplies the prediction by exp(offset), where an exposure multiplies it by itself.
func exposureNote(fit *Fit, r *rows) string {
	column := offsetColumn(fit.Encoder)
	hasOffsets := fit.Job.Columns.Offset != "" || fit.Job.Rows != nil && r.onAnyRank(r.Offsets != nil)
	if r.Loss.Link != loss.Log || !hasOffsets || namesLogarithm.MatchString(column) || !couldBeExposures(r) {
		return ""
	}
	if !namesExposure.MatchString(column) && !logarithmsFitBetter(fit, r) {
		return ""
	}
	const warning = "warning: %s like an exposure that was not logged: an offset multiplies the prediction by exp(offset); %s"
	if column == "" {
		return fmt.Sprintf(warning, "the offsets look", "give their logarithms in Rows.Offsets")
	}
	const offset, exposure option.Field = "Columns.Offset", "Columns.Exposure"
	set := option.Either(exposure.Set(column), exposure.Set(option.Shell(column)))
	return fmt.Sprintf(warning, fmt.Sprintf("the offset %q looks", column), fmt.Sprintf("give %s in place of %v", set, offset))
}

// offsetColumn returns the name of a table's column of offsets, or "".
func offsetColumn(encoder *dataset.Encoder) string {
	if encoder == nil {
		return ""
	}
	for _, column := range encoder.Columns {
		if column.Type == "offset" {
			return column.Name
		}
	}
	return ""
}

// couldBeExposures reports whether no offset is negative, and nothing was counted where it is 0.
func couldBeExposures(r *rows) bool {
	impossible := false
	for i, offset := range pages.All(r.Offsets) {
		impossible = impossible || offset < 0 || offset == 0 && r.Labels[i] > 0
	}
	return !r.onAnyRank(impossible)
}

// logarithmsFitBetter reports whether the offsets' logarithms would clearly lower the loss. They are
// tried with the fitted weights, and also with none, since wild offsets spoil the weights.
func logarithmsFitBetter(fit *Fit, r *rows) bool {
	fitted := r.margins(fit.W)[0]
	alone, withWeights := make([]float64, len(fitted)), make([]float64, len(fitted))
	for i, offset := range pages.All(r.Offsets) {
		alone[i] = math.Log(max(offset, math.SmallestNonzeroFloat64))
		withWeights[i] = fitted[i] - offset + alone[i]
	}
	logged := min(r.lossAtBestIntercept(alone), r.lossAtBestIntercept(withWeights))
	_, count := r.size()
	return clearlyLower(r.lossAtBestIntercept(fitted), logged, count)
}

// lossAtBestIntercept shifts margins, in place, until the predictions add up to the labels. It returns
// the summed loss of all ranks there, in three rounds of scalars. The link must be the logarithm.
func (r *rows) lossAtBestIntercept(margins []float64) float64 {
	largest := []float64{math.Inf(-1)}
	if len(margins) > 0 {
		largest[0] = slices.Max(margins)
	}
	r.reduce(largest, collective.Max)
	var labels, predictions float64
	for i, z := range margins {
		labels += r.weight(i) * r.Labels[i]
		predictions += r.weight(i) * math.Exp(z-largest[0])
	}
	r.sum(&labels, &predictions)
	shift := math.Log(labels/predictions) - largest[0]
	for i := range margins {
		margins[i] += shift
	}
	total := r.loss(grid{margins}, r.newGrid())
	r.sum(&total)
	return total
}
