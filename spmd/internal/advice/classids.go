package advice

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/internal/pages"
)

// This file tells class ids from amounts, where the labels are whole numbers and the user named
// no loss. Rows whose amounts are close have similar features. The rows of class 7 are no more
// like those of class 8 than those of class 30.

// MaxClassIDs is the most labels that may be taken for class ids, since a model has no more classes.
const MaxClassIDs = 1000

// A Histogram has the number of rows of each label.
type Histogram map[float64]int64

// classIDsNote warns of class ids that were taken as amounts.
func classIDsNote(fit *Fit, all *rows) string {
	if fit.Job.Loss != "" || all.Loss.Classifies {
		return ""
	}
	// Counts are common, and a sample is enough to clear them.
	const sampleRows = 32768
	sample := all.sample(sampleRows)
	if sample != all && findClassIDs(fit, sample) == nil {
		return ""
	}
	ids := findClassIDs(fit, all)
	if ids == nil {
		return ""
	}
	const advice = "warning: the labels are %s, which were taken as amounts but look like class ids; give %s for classes%s, or %s for amounts"
	var solver string
	if fit.Job.Streams() {
		solver = fmt.Sprintf(" (without %v)", option.Field("Options.Solver"))
	}
	return fmt.Sprintf(advice, ids.describe(), lossField.Set("multinomial"), solver, lossField.Set(all.Loss.Name))
}

const lossField option.Field = "Options.Loss"

// Note is for labels that would be taken as amounts, before any fit. It says so if they are numbered
// as classes are, and otherwise returns "".
func (h Histogram) Note() string {
	if !h.couldBeClasses() || !h.isNumbering() {
		return ""
	}
	return fmt.Sprintf("the labels are %s, which training takes as amounts; if they are class ids, give it %s",
		h.describe(), lossField.Set("multinomial"))
}

func (h Histogram) labels() []float64 { return slices.Sorted(maps.Keys(h)) }

func (h Histogram) describe() string {
	labels := h.labels()
	return fmt.Sprintf("%d whole numbers from %.0f to %.0f", len(labels), labels[0], labels[len(labels)-1])
}

// couldBeClasses reports whether the labels are whole numbers, with a few rows for each.
func (h Histogram) couldBeClasses() bool {
	const leastMeanRows = 3
	var rows int64
	for label, count := range h {
		if label != math.Trunc(label) {
			return false
		}
		rows += count
	}
	return len(h) > 2 && len(h) <= MaxClassIDs && rows >= leastMeanRows*int64(len(h))
}

// density returns the share of the whole numbers in the labels' range that are labels.
func (h Histogram) density() float64 {
	labels := h.labels()
	return float64(len(labels)) / (labels[len(labels)-1] - labels[0] + 1)
}

// isNumbering reports whether the labels count up from 0 or 1 with hardly a gap, and the last of
// them are still common. Counts and scores thin out towards their ends.
func (h Histogram) isNumbering() bool {
	labels := h.labels()
	rowsOf := func(labels []float64) (mean float64) {
		for _, label := range labels {
			mean += float64(h[label]) / float64(len(labels))
		}
		return mean
	}
	tail := max(len(labels)/5, 1)
	thinnerEnd := min(rowsOf(labels[:tail]), rowsOf(labels[len(labels)-tail:]))
	return (labels[0] == 0 || labels[0] == 1) && h.density() >= 0.9 && thinnerEnd >= 0.5*rowsOf(labels)
}

// findClassIDs returns the labels if they seem to be class ids, and otherwise nil.
func findClassIDs(fit *Fit, r *rows) Histogram {
	h := r.histogram()
	if !h.couldBeClasses() {
		return nil
	}
	// The price of a product is as unordered in its features as an id is. But prices have gaps, and can be fitted.
	const poorR2, nearlyExactR2 = 0.3, 0.95
	r2 := r.adjustedR2(fit)
	if r2 > nearlyExactR2 {
		return nil
	}
	fitsPoorly := r2 < poorR2
	switch r.orderOfLabels(fit, h) {
	case unordered:
		if h.density() >= 0.5 || fitsPoorly {
			return h
		}
	case noEvidence:
		if h.isNumbering() && fitsPoorly {
			return h
		}
	}
	return nil
}

// histogram counts the labels of all ranks, in one round. It stops at a label that cannot be a class id.
func (r *rows) histogram() Histogram {
	mine := Histogram{}
	for _, label := range pages.All(r.Labels) {
		mine[label]++
		if len(mine) > MaxClassIDs || label != math.Trunc(label) {
			break
		}
	}
	total := Histogram{}
	for _, theirs := range gather(r.team, mine) {
		for label, count := range theirs {
			total[label] += count
		}
	}
	return total
}

// adjustedR2 returns the share of the labels' variance that the fit explains, less what so many
// features would explain by chance.
func (r *rows) adjustedR2(fit *Fit) float64 {
	margins := r.margins(fit.W)
	left := r.loss(margins, r.newGrid())
	r.sum(&left)
	total := r.constantLoss(margins)
	freeShare := 1 - float64(r.AllColumns())/float64(fit.Rows)
	if freeShare <= 0 {
		return 0
	}
	return 1 - left/total/freeShare
}
