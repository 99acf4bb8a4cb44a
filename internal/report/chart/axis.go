package chart

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"

	"github.com/ringopt/ringopt/internal/words"
)

// An Axis spans the data, but reaches no further than Min and Max where those are not 0.
type Axis struct {
	Label    string
	Linear   bool // and not logarithmic
	Min, Max float64
	// Format writes a tick's value. The default is a plain number, or one with an exponent.
	Format func(float64) string
	// Ticks, if set, are the values that get a tick.
	Ticks []float64
	// Names, if set, label a linear axis at 0, 1, 2 and so on.
	Names []string

	longestName int       // in letters
	fewTicks    bool      // the panel is narrow
	length      vg.Length // is roughly that of a horizontal axis, whose labels can collide, and 0 for a vertical one
}

// canShow reports whether a value has a position on the axis.
func (a Axis) canShow(value float64) bool {
	return math.Abs(value) < 1e300 && (a.Linear || value > 1e-300)
}

// apply sets up a plot's axis to show the values.
func (a Axis) apply(to *plot.Axis, values []float64) {
	to.Color = muted
	to.Padding = 0
	to.Label.Text = label(a.Label, 64)
	to.Label.TextStyle.Font = lettering(11, ink).Font
	to.Label.TextStyle.Color = ink
	to.Tick.Label.Font = lettering(10, muted).Font
	to.Tick.Label.Color = muted
	to.Tick.Color = muted
	to.Tick.Length = 4
	to.Tick.Marker = plot.TickerFunc(a.ticks)
	if !a.Linear {
		to.Scale = plot.LogScale{}
	}
	to.Min, to.Max = a.span(values)
}

// span returns the range of the axis. It leaves a little room around the values, and is never empty.
func (a Axis) span(values []float64) (low, high float64) {
	low, high = 1, 1
	if len(values) > 0 {
		low, high = slices.Min(values), slices.Max(values)
	}
	if a.Min != 0 {
		low, high = max(low, a.Min), max(high, a.Min)
	}
	if a.Max != 0 {
		low, high = min(low, a.Max), min(high, a.Max)
	}
	if a.Linear {
		room := max((high-low)*0.04, math.Abs(high)*1e-6, 1e-200)
		if low == high {
			room = max(math.Abs(low)/10, 1e-3)
		}
		return low - room, high + room
	}
	decades := math.Log10(high) - math.Log10(low)
	room := math.Pow(10, min(max(0.025*decades, (0.8-decades)/2), 2))
	return low / room, high * room
}

// ticks returns the ticks between low and high, with their labels.
func (a Axis) ticks(low, high float64) (ticks []plot.Tick) {
	if a.Names != nil {
		return a.namedTicks(low, high)
	}
	most := 7.0
	if a.fewTicks {
		most = 4
	}
	values := a.Ticks
	format := words.Number
	if low < 2e-4 || high > 5e6 {
		format = words.Scientific
	}
	if values == nil && a.Linear {
		values = linearTicks(low, high, most)
		format = func(x float64) string { return strconv.FormatFloat(x+0, 'g', 8, 64) } // adding 0 turns -0 into 0
	} else if values == nil {
		values = logTicks(low, high, most)
	}
	if a.Format != nil {
		format = a.Format
	}
	for _, value := range values {
		if value >= low && value <= high {
			ticks = append(ticks, plot.Tick{Value: value, Label: format(value)})
		}
	}
	return a.dropCrowdedLabels(ticks, low, high)
}

func (a Axis) widestName() (width vg.Length) {
	for _, name := range a.Names {
		width = max(width, lettering(10, muted).Width(label(name, a.longestName)))
	}
	return width
}

// namedTicks labels every name, or every second or third, and so on, if there is no room for all.
func (a Axis) namedTicks(low, high float64) (ticks []plot.Tick) {
	const mostDown = 31
	stride := (len(a.Names) + mostDown - 1) / mostDown
	if a.length > 0 {
		stride = int(math.Ceil(float64((a.widestName()+6)/a.length) * (high - low)))
	}
	for k := 0; k < len(a.Names); k += max(stride, 1) {
		ticks = append(ticks, plot.Tick{Value: float64(k), Label: label(a.Names[k], a.longestName)})
	}
	return ticks
}

// linearTicks returns round values from low on. Their step is the smallest of 1, 2 or 5
// times a power of ten that divides the range into no more than most parts.
func linearTicks(low, high, most float64) (values []float64) {
	power := math.Pow(10, math.Floor(math.Log10((high-low)/most)))
	step := 10 * power
	for _, factor := range []float64{1, 2, 5} {
		if (high-low)/(factor*power) <= most {
			step = factor * power
			break
		}
	}
	for k := range int(most) + 1 {
		values = append(values, (math.Ceil(low/step)+float64(k))*step)
	}
	return values
}

// logTicks returns powers of ten that cover the range. A wide range skips some, and a narrow one gets values between them.
func logTicks(low, high, most float64) (values []float64) {
	decades := math.Log10(high) - math.Log10(low)
	stride := int(math.Ceil(decades / most))
	factors := []float64{1}
	if decades < most/4 {
		factors = []float64{1, 2, 5}
	} else if decades < most/2.5 {
		factors = []float64{1, 3}
	}
	for power := int(math.Floor(math.Log10(low))); power <= int(math.Ceil(math.Log10(high))); power++ {
		if power%stride != 0 {
			continue
		}
		for _, factor := range factors {
			values = append(values, factor*math.Pow10(power))
		}
	}
	return values
}

// dropCrowdedLabels removes each label that would touch one further right.
func (a Axis) dropCrowdedLabels(ticks []plot.Tick, low, high float64) []plot.Tick {
	if a.length <= 0 {
		return ticks
	}
	var scale plot.Normalizer = plot.LogScale{}
	if a.Linear {
		scale = plot.LinearScale{}
	}
	slices.SortFunc(ticks, func(s, t plot.Tick) int { return cmp.Compare(s.Value, t.Value) })
	nextLabelStart := vg.Length(math.Inf(1))
	for at, tick := range slices.Backward(ticks) {
		centre := a.length * vg.Length(scale.Normalize(low, high, tick.Value))
		halfWidth := lettering(10, muted).Width(tick.Label)/2 + 2
		if centre+halfWidth > nextLabelStart {
			ticks[at].Label = ""
		} else {
			nextLabelStart = centre - halfWidth
		}
	}
	return ticks
}

// Seconds is an axis of time.
func Seconds(label string) Axis {
	return Axis{Label: label, Format: func(s float64) string {
		if s < 0.0009995 {
			return fmt.Sprintf("%.3g µs", s*1e6)
		}
		if s < 0.9995 {
			return words.Seconds(s)
		}
		return words.Number(s) + " s"
	}}
}

// Gap is an axis of relative gaps, down to floor.
func Gap(floor float64) Axis {
	return Axis{Label: "gap, (F − F*) / F*", Min: floor, Max: 1e3, Format: words.Scientific}
}
