package terms

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A Scale says what lies along an [Axis].
type Scale int

const (
	// Categories have no order.
	Categories Scale = iota
	// Steps are levels that have an order, such as bins or weekdays.
	Steps
	// Amounts are numbers, and LogAmounts are positive numbers whose logarithm the model takes.
	Amounts
	LogAmounts
	// Times are seconds since 1970.
	Times
	// Seasons are days since the first of January.
	Seasons
)

// IsContinuous reports whether there are values between an axis's probes.
func (s Scale) IsContinuous() bool { return s >= Amounts }

// An Axis lists values of one of a term's columns, at which to show the term's effect.
type Axis struct {
	Name   string
	Scale  Scale
	Probes []Probe
}

// A Probe is a value on an axis. It has a place At on a continuous axis, and a Level on any other.
type Probe struct {
	Level string
	At    float64
	Cell  Cell
}

// The probes on a curve, and on each side of a surface.
const curveProbes, surfaceProbes = 80, 48

// Axes returns an axis for each of a term's columns. It returns nil for a term that is better
// shown by its features, as prose and plain categories are, and for hashed categories.
func Axes(term Term, columns []Column) []Axis {
	switch term := term.(type) {
	case number:
		return []Axis{amountAxis(columns[0], curveProbes, nil)}
	case *product:
		return term.axes(columns)
	}
	return nil
}

func (p *product) axes(columns []Column) (axes []Axis) {
	curves := 0
	for _, f := range p.factors {
		if f.basis != nil && f.kind != binsFactor {
			curves++
		}
	}
	count := curveProbes
	if curves > 1 {
		count = surfaceProbes
	}
	groupings := 0
	for k, f := range p.factors {
		var axis Axis
		switch {
		case f.cycle != nil:
			axis = f.cycleAxis()
		case f.basis == nil:
			axis = p.categoryAxis(groupings, f.reference)
		case f.isDate:
			axis = f.timeAxis(count)
		default:
			axis = f.numberAxis(columns[k], count)
		}
		if len(axis.Probes) == 0 {
			return nil
		}
		if f.basis == nil {
			groupings++
		}
		axis.Name = columns[k].Name
		if f.isDate {
			axis.Name += "." + f.kind
		}
		axes = append(axes, axis)
	}
	return axes
}

// categoryAxis lists the levels that the groups have at a position.
func (p *product) categoryAxis(position int, reference string) (axis Axis) {
	unescape := strings.NewReplacer(`\\`, `\`, `\:`, ":")
	seen := map[string]bool{reference: true}
	for group := range p.groups.Len() {
		if group == p.pool {
			continue
		}
		level, rest := cutLevel(p.groups.Level(group))
		for range position {
			level, rest = cutLevel(rest)
		}
		seen[unescape.Replace(level)] = true
	}
	delete(seen, "")
	for _, level := range slices.SortedFunc(maps.Keys(seen), CompareLevels) {
		axis.Probes = append(axis.Probes, Probe{Level: level, Cell: Cell{Text: level, Missing: level == MissingLevel}})
	}
	return axis
}

// CompareLevels orders categories for a reader: numbers by their size, and then words.
func CompareLevels(a, b string) int {
	size := func(level string) float64 {
		x, err := strconv.ParseFloat(level, 64)
		if err != nil || math.IsNaN(x) {
			return math.Inf(1)
		}
		return x
	}
	return cmp.Or(cmp.Compare(size(a), size(b)), cmp.Compare(a, b))
}

// probeYear began on a Monday, and was no leap year.
const probeYear = 2001

func dateCell(when time.Time) Cell { return Cell{Text: when.Format("2006-01-02T15:04:05")} }

// cycleAxis finds a time for each value of the cycle, among the hours of a day and the days of a year.
func (f *factor) cycleAxis() Axis {
	times := map[int]time.Time{}
	for k := range 365 {
		when := time.Date(probeYear, 1, 1+k, k%24, 0, 0, 0, time.UTC)
		times[f.cycle.of(when.Unix())] = when
	}
	axis := Axis{Scale: Steps}
	for value := f.low; value <= f.high; value++ {
		when := times[value]
		if f.kind == yearPart {
			when = time.Date(value, 1, 1, 0, 0, 0, 0, time.UTC)
		}
		axis.Probes = append(axis.Probes, Probe{Level: string(f.cycle.spell(nil, value)), Cell: dateCell(when)})
	}
	return axis
}

// timeAxis spans the training period for a trend, and a year for a season.
func (f *factor) timeAxis(count int) Axis {
	if trend, ok := f.basis.(line); ok {
		axis := Axis{Scale: Times}
		for _, seconds := range evenly(trend.centre-trend.unit/2, trend.centre+trend.unit/2, count) {
			axis.Probes = append(axis.Probes, Probe{At: seconds, Cell: dateCell(utc(int64(seconds)))})
		}
		return axis
	}
	axis := Axis{Scale: Seasons}
	for _, days := range evenly(0, 365, count) {
		when := time.Date(probeYear, 1, 1, 0, 0, int(days*secondsPerDay), 0, time.UTC)
		axis.Probes = append(axis.Probes, Probe{At: days, Cell: dateCell(when)})
	}
	return axis
}

func (f *factor) numberAxis(column Column, count int) Axis {
	if edges, ok := f.basis.(bins); ok {
		axis := Axis{Scale: Steps}
		starts := append([]float64{-math.MaxFloat64}, edges...)
		for k, level := range f.names {
			cell := Cell{Missing: true}
			if k < len(starts) {
				cell = Cell{Number: starts[k]}
			}
			axis.Probes = append(axis.Probes, Probe{Level: level, Cell: cell})
		}
		return axis
	}
	// Knots crowd where the rows do, and there an even grid would miss the bends.
	var bends []float64
	s, ok := f.basis.(*spline)
	if ok && count == curveProbes {
		for k, knot := range s.knots[1:] {
			bends = append(bends, evenly(s.knots[k], knot, s.degree+1)...)
		}
	}
	return amountAxis(column, count, bends)
}

// amountAxis spans a column's training range. The bends are on the model's scale, after any logarithm.
func amountAxis(column Column, count int, bends []float64) Axis {
	axis := Axis{Name: column.Name, Scale: Amounts}
	low, high := column.Min, column.Max
	if column.Log {
		low, high = signedLog(low), signedLog(high)
	}
	if column.Log && column.Min > 0 {
		axis.Scale = LogAmounts
	}
	places := append(evenly(low, high, count), bends...)
	slices.Sort(places)
	for _, x := range slices.Compact(places) {
		at := x
		if column.Log {
			at = math.Copysign(math.Expm1(math.Abs(x)), x)
		}
		axis.Probes = append(axis.Probes, Probe{At: at, Cell: Cell{Number: x}})
	}
	return axis
}

// evenly returns count numbers from low to high.
func evenly(low, high float64, count int) (places []float64) {
	for k := range count {
		places = append(places, low+(high-low)*float64(k)/float64(count-1))
	}
	return places
}

// ReadTimes returns the seconds since 1970 of some texts, if all are dates in one order of day and month.
// It tries first the order of any term that reads the column.
func ReadTimes(texts []string, column string, entries []Entry) (seconds []float64, ok bool) {
	orders := []dateOrder{monthFirst, dayFirst, yearFirst}
	for k := range entries {
		at, plans := slices.Index(entries[k].Columns, column), plansOf(&entries[k])
		if at >= 0 && at < len(plans) && plans[at].isDate() {
			orders = slices.Insert(orders, 0, plans[at].order)
			break
		}
	}
	for _, order := range orders {
		seconds = seconds[:0]
		for _, text := range texts {
			when, err := readDate(text, order)
			if err != nil || !when.hasDay {
				break
			}
			seconds = append(seconds, float64(when.seconds))
		}
		if len(seconds) == len(texts) {
			return seconds, true
		}
	}
	return nil, false
}
