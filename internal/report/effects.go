package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/ringopt/ringopt/internal/report/chart"
	"github.com/ringopt/ringopt/internal/words"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/spmd/job"
)

const (
	// mostEffectLines bounds the lines in a panel, and mostPanels the surfaces of one term.
	mostEffectLines, mostPanels = 8, 8
	// mostClassPanels bounds the classes whose features are shown, and classBars the features of each.
	mostClassPanels, classBars = 28, 10
)

func barsHeight(bars int) float64 { return 70 + 14*float64(max(bars, 4)) }

// effectSections shows how much each term matters, and then what it does.
func (e Evaluation) effectSections() []section {
	effects := e.Plots.Effects
	if len(effects) == 0 {
		return nil
	}
	spreads := chart.Panel{X: linear("standard deviation of the contribution")}
	var curves, levels []chart.Panel
	var own []figure
	var hashed []string
	for _, effect := range effects {
		spreads.Bars = append(spreads.Bars, chart.Bar{Name: effect.Term, Value: effect.Spread})
		switch {
		case effect.Axes != nil:
			g := e.newGrid(effect)
			if len(effect.Axes) == 1 && len(e.Model.Classes) <= mostEffectLines {
				curves = append(curves, g.linesPanel(0))
			} else {
				own = append(own, g.figure())
			}
		case len(effect.Features) == 1:
			levels = append(levels, featuresPanel(effect, 0))
		case effect.Features != nil:
			own = append(own, e.classFeaturesFigure(effect))
		case e.Model.Encoding != nil:
			hashed = append(hashed, effect.Term)
		}
	}
	caption := "A term's contribution is what it adds to a row's margin" + e.marginMeaning() +
		". Terms that read the same or related columns share their work, so read them together."
	if e.Plots.Terms > len(effects) {
		caption += fmt.Sprintf(" These are the %d strongest of %s terms.", len(effects), words.Whole(int64(e.Plots.Terms)))
	}
	if hashed != nil {
		caption += " Hashed features have no names, so there is no plot of " + strings.Join(hashed, ", ") + "."
	}
	figures := []figure{drawRows("How much each term matters", caption, 1, barsHeight(len(effects))-20, spreads)}
	if e.Plots.Terms == 1 && len(curves)+len(levels)+len(own) > 0 {
		figures = nil // there is nothing to compare
	}
	if curves != nil {
		figures = append(figures, drawRows("Numbers and dates", "Each plot spans the training range, and has its own scale.", 3, 200, curves...))
	}
	// Panels of like height share a row.
	slices.SortStableFunc(levels, func(a, b chart.Panel) int { return cmp.Compare(len(b.Bars), len(a.Bars)) })
	title := "Categories and words"
	for row := range slices.Chunk(levels, 2) {
		f := drawRows("Categories and words", "", 2, barsHeight(len(row[0].Bars)), row...)
		f.Title, title = title, ""
		figures = append(figures, f)
	}
	return figureSections(append(figures, own...))
}

// marginMeaning continues a sentence about the margin.
func (e Evaluation) marginMeaning() string {
	l, err := loss.Named(e.Model.Loss)
	switch {
	case len(e.Model.Classes) > 2:
		return " for each class"
	case err != nil:
		return ""
	case l.Link == loss.Log:
		return ", which is the logarithm of the prediction: 0.1 more is about 10% more"
	case l.Link.GivesProbabilities():
		return ", which is the log-odds: 0.7 more doubles the odds"
	case l.Classifies:
		return ""
	}
	return ", which is the prediction"
}

func featuresPanel(effect job.Effect, output int) chart.Panel {
	panel := chart.Panel{Title: effect.Term, X: linear("weight")}
	for _, feature := range effect.Features[output] {
		panel.Bars = append(panel.Bars, chart.Bar{Name: feature.Level, Value: feature.Weight})
	}
	if effect.FeatureCount > len(panel.Bars) {
		panel.X.Label = "the highest and lowest of " + words.Count(int64(effect.FeatureCount), "weight")
	}
	return panel
}

// classFeaturesFigure has a panel for each class, with the features that speak most for it.
func (e Evaluation) classFeaturesFigure(effect job.Effect) figure {
	classes := e.Main().Classes
	var panels []chart.Panel
	caption := "The weights for each class."
	for _, k := range largest(len(classes), mostClassPanels, func(k int) float64 { return classes[k].Rows }) {
		panel := featuresPanel(effect, k)
		panel.Title, panel.X.Label = e.label()+" "+classes[k].Name, ""
		if len(panel.Bars) > classBars {
			panel.Bars = panel.Bars[:classBars]
			caption = fmt.Sprintf("For each class, the highest of %s.", words.Count(int64(effect.FeatureCount), "weight"))
		}
		panels = append(panels, panel)
	}
	if len(classes) > len(panels) {
		caption += fmt.Sprintf(" These are the %d largest of %d classes.", len(panels), len(classes))
	}
	across := 4
	if len(panels) <= 9 && len(panels)%4 != 0 {
		across = 3
	}
	return drawRows(effect.Term, caption, across, barsHeight(len(panels[0].Bars))-10, panels...)
}

// A grid is an effect's values. Three or more classes are one more axis.
type grid struct {
	term   string
	axes   []dataset.Axis
	values []float64
}

// newGrid keeps the largest of many classes.
func (e Evaluation) newGrid(effect job.Effect) grid {
	classes := e.Main().Classes
	if len(classes) <= 2 {
		return grid{effect.Term, effect.Axes, effect.Values}
	}
	shown := largest(len(classes), mostClassPanels, func(k int) float64 { return classes[k].Rows })
	axis := dataset.Axis{Name: e.label()}
	for _, k := range shown {
		axis.Probes = append(axis.Probes, dataset.Probe{Level: classes[k].Name})
	}
	g := grid{term: effect.Term, axes: append(slices.Clone(effect.Axes), axis)}
	for values := range slices.Chunk(effect.Values, len(classes)) {
		for _, k := range shown {
			g.values = append(g.values, values[k])
		}
	}
	return g
}

// stride returns how far apart in the values the neighbours along an axis lie.
func (g grid) stride(axis int) int {
	stride := 1
	for _, later := range g.axes[axis+1:] {
		stride *= len(later.Probes)
	}
	return stride
}

// A slice fixes all axes but those that are drawn. start is the position of its first value.
type slice struct {
	name  string
	start int
}

func (g grid) slices(drawn ...int) []slice {
	all := []slice{{}}
	for k, axis := range g.axes {
		if slices.Contains(drawn, k) {
			continue
		}
		var finer []slice
		for _, s := range all {
			for at, probe := range axis.Probes {
				name := strings.TrimPrefix(s.name+", "+axis.Name+" "+probe.Level, ", ")
				finer = append(finer, slice{name, s.start + at*g.stride(k)})
			}
		}
		all = finer
	}
	return all
}

// figure draws lines if they are few, and otherwise surfaces. Curves come first for the plot's axes,
// then levels in order, and then those with many levels.
func (g grid) figure() figure {
	order := make([]int, len(g.axes))
	for k := range order {
		order[k] = k
	}
	size := func(k int) int { return len(g.axes[k].Probes) }
	rank := func(k int) int {
		if g.axes[k].Scale == dataset.StepScale && size(k) <= 2 { // two steps are no better than categories
			return int(dataset.CategoryScale)
		}
		return int(min(g.axes[k].Scale, dataset.AmountScale))
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Or(cmp.Compare(rank(b), rank(a)), cmp.Compare(size(b), size(a))) })
	x, y := order[0], order[1]
	if g.axes[x].Scale != dataset.CategoryScale && !g.axes[y].Scale.IsContinuous() && len(g.slices(x)) <= mostEffectLines {
		panel := g.linesPanel(x)
		panel.Title = ""
		return drawRows(g.term, "", 1, 240, panel)
	}
	if g.axes[x].Scale == dataset.CategoryScale || g.axes[y].Scale.IsContinuous() && x < y {
		x, y = y, x // names are easier to read down the side, and so is a cross's first factor
	}
	return g.surfacesFigure(x, y)
}

func (g grid) linesPanel(x int) chart.Panel {
	axis, places := plotAxis(g.axes[x])
	panel := chart.Panel{Title: g.term, X: axis, Y: linear("contribution"), Levels: []float64{0}}
	for k, s := range g.slices(x) {
		line := chart.Line{Name: s.name, Style: chart.Style{Colour: k}}
		for at, place := range places {
			line.Points = append(line.Points, chart.Point{X: place, Y: g.values[s.start+at*g.stride(x)], Marked: axis.Names != nil})
		}
		panel.Lines = append(panel.Lines, line)
	}
	return panel
}

func (g grid) surfacesFigure(x, y int) figure {
	reach, caption := 0.0, "Blue raises the margin, and orange lowers it."
	for _, value := range g.values {
		if !math.IsNaN(value) {
			reach = max(reach, math.Abs(value))
		}
	}
	if slices.ContainsFunc(g.values, math.IsNaN) {
		caption += " Training had no rows in the grey cells."
	}
	all := g.slices(x, y)
	if len(all) > mostPanels {
		caption += fmt.Sprintf(" These are the first %d of %d slices.", mostPanels, len(all))
	}
	xAxis, xs := plotAxis(g.axes[x])
	yAxis, ys := plotAxis(g.axes[y])
	var panels []chart.Panel
	for _, s := range all[:min(len(all), mostPanels)] {
		surface := &chart.Surface{X: xs, Y: ys, Reach: reach}
		for up := range ys {
			var row []float64
			for across := range xs {
				row = append(row, g.values[s.start+up*g.stride(y)+across*g.stride(x)])
			}
			surface.Values = append(surface.Values, row)
		}
		panels = append(panels, chart.Panel{Title: s.name, X: xAxis, Y: yAxis, Surface: surface})
	}
	height := 340.0
	if yAxis.Names != nil {
		height = max(barsHeight(min(len(ys), 31)), 190)
	}
	across := min(len(panels), 2)
	if yAxis.Names == nil {
		across = 2 // keeps a surface about square
	}
	return drawRows(g.term, caption, across, height, panels...)
}

// plotAxis returns the axis to draw, and the place of each probe on it.
func plotAxis(from dataset.Axis) (axis chart.Axis, places []float64) {
	axis = chart.Axis{Label: from.Name, Linear: from.Scale != dataset.LogScale}
	for k, probe := range from.Probes {
		if from.Scale.IsContinuous() {
			places = append(places, probe.At)
		} else {
			places = append(places, float64(k))
			axis.Names = append(axis.Names, probe.Level)
		}
	}
	switch from.Scale {
	case dataset.TimeScale:
		const day = 24 * 60 * 60
		first, last := places[0], places[len(places)-1]
		layout := time.DateOnly
		if last-first < 3*day {
			layout = "Jan 2 15:04"
		}
		axis.Ticks = []float64{first, (first + last) / 2, last}
		axis.Format = func(seconds float64) string { return time.Unix(int64(seconds), 0).UTC().Format(layout) }
	case dataset.SeasonScale:
		axis.Ticks = []float64{0, 90, 181, 273, 365}
		axis.Format = func(days float64) string { return time.Date(2001, 1, 1+int(days), 0, 0, 0, 0, time.UTC).Format("Jan") }
	}
	return axis, places
}
