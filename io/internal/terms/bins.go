package terms

import (
	"errors"
	"sort"
)

// binsKind replaces a number with an indicator for each of some ranges, which have about equal rows.
var binsKind = Kind{
	Name:       binsFactor,
	Help:       "cut each of these numbers into ranges with equal rows; COLUMNS=N makes N of them (default 10)",
	Reads:      NumberType,
	Replaces:   true,
	Plan:       planSized,
	NewLearner: newProductLearner,
	Fit:        fitProduct,
	Load:       loadProduct,
}

const defaultBins = 10

// bins has the least number of each bin but the first. The outer bins have no end.
type bins []float64

func loadBins(slot factorSlot) (basis, error) {
	edges := slot.list("edges")
	if !rises(edges) {
		return nil, errors.New("has edges that do not rise")
	}
	return bins(edges), nil
}

// levels gives ..30, 30..45 and 45.., none of which needs quotes in a shell or in a list.
func (b bins) levels() (levels []string) {
	from := ""
	for _, edge := range b {
		to := formatNumber(edge)
		levels = append(levels, from+".."+to)
		from = to
	}
	return append(levels, from+"..")
}

func (b bins) at(x float64) support {
	return only(sort.Search(len(b), func(k int) bool { return b[k] > x }), 1)
}
