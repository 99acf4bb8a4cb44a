package terms

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
)

// Splines, bins, date parts and crosses are all products of factors, and a factor reads one column.
// There are two sorts. A grouping, such as a category or an hour, puts each row in one level. A basis,
// such as a spline, gives each row values for a few of its functions.

// The types of factor, apart from the parts of a date. They are stored in models.
const (
	categoryFactor = "category"
	numberFactor   = "number"
	scaledFactor   = "scaled"
	splineFactor   = "spline"
	binsFactor     = "bins"
	// hatsFactor is a spline of straight pieces. It gives a row two values, where a cubic gives four.
	hatsFactor = "hats"
	// columnFactor becomes a category or a number, once the column's type is known.
	columnFactor = "column"
)

// A factorPlan is a factor as the user asked for it.
type factorPlan struct {
	kind string
	// size is the number of knots or bins.
	size int
	// order is that of a date's fields, or empty to let the data decide.
	order dateOrder
}

func (p factorPlan) isDate() bool {
	return p.kind == trendPart || p.kind == seasonPart || p.cycle() != nil
}

func (p factorPlan) needsNumbers() bool {
	return p.kind == numberFactor || p.kind == scaledFactor || p.isSized()
}

func (p factorPlan) isSized() bool {
	return p.kind == splineFactor || p.kind == hatsFactor || p.kind == binsFactor
}

// newProduct returns the entry of a term that has learned nothing yet. Its name may be empty, for kind(column).
func newProduct(kind, name string, columns []string, plans []factorPlan) Entry {
	entry := Entry{Kind: kind, Columns: columns, Numbers: map[string][]float64{}, Words: map[string][]string{}}
	if name != "" {
		entry.Words[nameKey] = []string{name}
	}
	for k, plan := range plans {
		entry.Words[factorsKey] = append(entry.Words[factorsKey], plan.kind)
		slot := factorSlot{&entry, k}
		if plan.size > 0 {
			slot.set("size", float64(plan.size))
		}
		if plan.order != "" {
			slot.setOrder(plan.order)
		}
	}
	return entry
}

const factorsKey = "factors"

// plansOf is the inverse of newProduct.
func plansOf(entry *Entry) (plans []factorPlan) {
	for k, kind := range entry.Words[factorsKey] {
		slot := factorSlot{entry, k}
		plans = append(plans, factorPlan{kind: kind, size: int(slot.number("size")), order: slot.order()})
	}
	return plans
}

// A factorSlot is where an entry stores one factor. Its keys end in the factor's number, as in "knots1".
type factorSlot struct {
	entry  *Entry
	factor int
}

func (s factorSlot) key(name string) string     { return name + strconv.Itoa(s.factor+1) }
func (s factorSlot) list(name string) []float64 { return s.entry.Numbers[s.key(name)] }
func (s factorSlot) number(name string) float64 { return s.entry.number(s.key(name)) }
func (s factorSlot) setOrder(order dateOrder) {
	s.entry.Words[s.key("order")] = []string{string(order)}
}
func (s factorSlot) order() dateOrder { return dateOrder(s.entry.word(s.key("order"))) }
func (s factorSlot) set(name string, x ...float64) {
	if len(x) > 0 {
		s.entry.Numbers[s.key(name)] = x
	}
}

// A basis is a list of functions of one column.
type basis interface {
	// levels names the functions.
	levels() []string
	// at returns the functions that are not zero at a point. For a date, that is its seconds since 1970.
	at(x float64) support
}

// A support is the values of a few functions, in rising order of function.
type support struct {
	count    int
	function [splineDegree + 2]int32
	value    [splineDegree + 2]float64
}

func (s *support) add(function int, value float64) {
	s.function[s.count], s.value[s.count] = int32(function), value
	s.count++
}

func only(function int, value float64) (s support) {
	s.add(function, value)
	return s
}

// A factor is a factorPlan that has learned from the training rows.
type factor struct {
	factorPlan
	isDate bool
	// basis is nil for a grouping. names has its levels, and then any for a missing value.
	basis basis
	names []string
	// whenMissing is what a basis gives for a missing value.
	whenMissing support
	// reference, if set, is a category whose rows get no features.
	reference string
	// cycle is set for a grouping by a date, whose values are kept from low to high.
	cycle     *cycle
	low, high int
}

// loadFactor checks what is stored of a factor.
func loadFactor(plan factorPlan, slot factorSlot) (f factor, err error) {
	f = factor{factorPlan: plan, isDate: plan.isDate(), cycle: plan.cycle()}
	if f.isDate && !slices.Contains(dateOrders, plan.order) {
		return f, errors.New("has no order for its dates")
	}
	switch plan.kind {
	case categoryFactor:
		f.reference = slot.entry.word(slot.key("reference"))
		return f, nil
	case numberFactor, scaledFactor, trendPart:
		f.basis, err = loadLine(slot)
	case splineFactor, hatsFactor:
		f.basis, err = loadSpline(slot)
	case binsFactor:
		f.basis, err = loadBins(slot)
	case seasonPart:
		f.basis = season{}
	default:
		if f.cycle == nil {
			return f, fmt.Errorf("has a factor of the type %q, which this ringopt does not know; use a newer ringopt", plan.kind)
		}
		return f, f.loadRange(slot)
	}
	if err != nil {
		return f, err
	}
	f.names = f.basis.levels()
	switch {
	case slot.number("missing") != 0:
		f.whenMissing = only(len(f.names), 1)
		f.names = append(f.names, MissingLevel)
	case slot.list("fill") != nil:
		f.whenMissing = f.basis.at(slot.number("fill"))
	}
	return f, nil
}

// A line is the one function (x - centre) / unit, where x is first brought within a range.
type line struct{ centre, unit, low, high float64 }

func (l line) store(slot factorSlot) { slot.set("line", l.centre, l.unit, l.low, l.high) }

func loadLine(slot factorSlot) (line, error) {
	x := slot.list("line")
	if len(x) != 4 || !(x[1] > 0) || !(x[2] <= x[3]) {
		return line{}, errors.New("has no proper centre, unit and range")
	}
	return line{centre: x[0], unit: x[1], low: x[2], high: x[3]}, nil
}

// rawLine divides a number by a unit, and leaves it otherwise as it is.
func rawLine(unit float64) line {
	return line{unit: unit, low: -math.MaxFloat64, high: math.MaxFloat64}
}

// scaledLine gives the training numbers a mean of 0 and a deviation of 1, and is flat beyond them.
func scaledLine(h histogram) line {
	mean, deviation := h.moments()
	return line{centre: mean, unit: deviation, low: h.min(), high: h.max()}
}

func (l line) levels() []string        { return []string{""} }
func (l line) at(x float64) support    { return only(0, l.value(x)) }
func (l line) value(x float64) float64 { return (min(max(x, l.low), l.high) - l.centre) / l.unit }

// rises reports whether each number is above the one before.
func rises(numbers []float64) bool {
	for k := 1; k < len(numbers); k++ {
		if !(numbers[k-1] < numbers[k]) {
			return false
		}
	}
	return true
}

// maxSize bounds the knots or bins of one factor.
const maxSize = 1000

// parseSize reads a number of knots or bins.
func parseSize(kind, text string) (int, error) {
	size, unit := defaultBins, "bins"
	if kind != binsFactor {
		size, unit = defaultKnots, "knots"
	}
	if text == "" {
		return size, nil
	}
	size, err := strconv.Atoi(text)
	if err != nil || size < 2 || size > maxSize {
		return 0, fmt.Errorf("%q is no number of %s; give 2 to %d", text, unit, maxSize)
	}
	return size, nil
}

// planSized is the Plan of splines and bins.
func planSized(request Request) ([]Entry, error) {
	size, err := parseSize(request.Kind, request.Settings[0])
	return []Entry{newProduct(request.Kind, "", request.Columns, []factorPlan{{kind: request.Kind, size: size}})}, err
}
