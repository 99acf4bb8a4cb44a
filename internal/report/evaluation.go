package report

import (
	"fmt"
	"html/template"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/internal/report/chart"
	"github.com/ringopt/ringopt/internal/version"
	"github.com/ringopt/ringopt/internal/words"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/spmd/job"
)

// An Evaluation shows how a model did on labelled rows.
type Evaluation struct {
	*job.Evaluation
	// Model needs no weights.
	Model              *model.Model
	ModelPath, Command string
	Sources            []string
	// Scores has the name and the value of each main figure.
	Scores [][2]string
}

// Write writes the page as HTML, as [Page.Write] does. The evaluation must have its Plots.
func (e Evaluation) Write(w io.Writer) error {
	page := pageData{
		Kind:    "Evaluation",
		Title:   filepath.Base(e.ModelPath),
		Command: e.Command,
		Version: version.String(),
		Facts:   e.facts(),
		Notes:   e.Notes,
	}
	var scores section
	for _, score := range e.Scores {
		scores.Cards = append(scores.Cards, card{Title: score[0], Figure: score[1], Colour: chart.Style{}.Hex()})
	}
	curves := e.classCurves
	if e.Model.Classes == nil {
		curves = e.regressionCurves
	}
	page.Sections = slices.Concat([]section{scores}, curves(), e.classSections(mostConfusedOnPage), e.calibrationSection())
	for k, by := range e.Main().By {
		s := e.bySection(k)
		s.Figure = new(e.byFigure(by.Column, by.Groups, by.Ordered))
		page.Sections = append(page.Sections, s)
	}
	page.Sections = append(page.Sections, e.effectSections()...)
	return page.write(w)
}

// label names the label's column.
func (e Evaluation) label() string {
	if e.Model.Encoding != nil {
		for _, name := range e.Model.Encoding.Names("label") {
			return name
		}
	}
	return "label"
}

func (e Evaluation) facts() []fact {
	data := words.Count(e.Metrics.Rows, "row") + " of " + strings.Join(e.Sources, ", ")
	if e.Weighted != nil {
		data += ", with a total weight of " + amount(e.Weighted.Overall.Weight) + ". All figures go by the weights."
	}
	about := fmt.Sprintf("%s loss, trained on %s", e.Model.Loss, words.Count(e.Model.Training.Rows, "row"))
	predicts := e.label()
	classes := e.Model.Classes
	if len(classes) == 2 {
		predicts += fmt.Sprintf(": %s against %s", classes[1], classes[0])
	} else if len(classes) > 2 {
		predicts += fmt.Sprintf(": %d classes", len(classes))
	}
	return []fact{{"predicts", predicts}, {"model", about}, {"scored on", data}}
}

// drawRows is draw with panels that keep their width in a row that is not full.
func drawRows(title, caption string, across int, height float64, panels ...chart.Panel) figure {
	f := chart.Figure{Description: title, Panels: panels, Across: across, Width: slideWidth / float64(across), Height: height, FullRows: true}
	return figure{title, caption, template.HTML(f.SVG())} // the chart package escapes all text
}

func linear(label string) chart.Axis { return chart.Axis{Label: label, Linear: true} }

func percent(label string) chart.Axis {
	return chart.Axis{Label: label, Linear: true, Format: func(x float64) string { return fmt.Sprintf("%.4g%%", 100*x+0) }}
}

// guide is a faint line between two points.
func guide(x0, y0, x1, y1 float64) chart.Line {
	return chart.Line{Style: chart.Style{Colour: 6, Dash: 1, Faint: true}, Points: []chart.Point{{X: x0, Y: y0}, {X: x1, Y: y1}}}
}

// leastLiftShare is where a plot of lift starts. The few rows before that are mostly noise.
const leastLiftShare = 0.005

func (e Evaluation) classCurves() []section {
	if len(e.Plots.Curves) == 0 {
		return []section{{Title: "Ranking", Caption: "No row has the positive class, so there are no curves."}}
	}
	roc := chart.Panel{Title: "ROC", X: linear("false positive rate"), Y: linear("recall"), Lines: []chart.Line{guide(0, 0, 1, 1)}}
	precision := chart.Panel{Title: "Precision and recall", X: linear("recall"), Y: linear("precision")}
	isBinary := len(e.Model.Classes) == 2
	if isBinary {
		base := float64(e.Main().Overall.Actual)
		precision.Lines = []chart.Line{guide(0, base, 1, base)}
	}
	for k, curve := range e.Plots.Curves {
		rocLine := chart.Line{Style: chart.Style{Colour: k}, Points: []chart.Point{{}}}
		precisionLine := chart.Line{Style: rocLine.Style}
		if !isBinary {
			rocLine.Name = curve.Class
		}
		for _, cut := range curve.Cuts {
			rocLine.Points = append(rocLine.Points, chart.Point{X: cut.FalseAlarms, Y: cut.Recall})
			precisionLine.Points = append(precisionLine.Points, chart.Point{X: cut.Recall, Y: cut.Precision})
		}
		roc.Lines = append(roc.Lines, rocLine)
		precision.Lines = append(precision.Lines, precisionLine)
	}
	caption := "Dashed lines show what guessing gives. Lift is how many times as common the class is in the highest-scoring rows as in all."
	if isBinary {
		no, yes := e.Main().Classes[0], e.Main().Classes[1]
		roc.Lines = append(roc.Lines, dot(1-float64(no.Recall), float64(yes.Recall)))
		precision.Lines = append(precision.Lines, dot(float64(yes.Recall), float64(yes.Precision)))
		caption += " The dot marks the threshold in use."
	} else {
		caption += " Each line sets a class against the rest."
	}
	if !isBinary && len(e.Plots.Curves) < len(e.Model.Classes) {
		caption += fmt.Sprintf(" These are the %d largest.", len(e.Plots.Curves))
	}
	sections := figureSections([]figure{drawRows("Ranking", caption, 3, 270, roc, precision, e.liftPanel())})
	if e.Main().Calibration == nil {
		return sections
	}
	second := e.confidencePanel()
	if isBinary {
		second = e.thresholdPanel()
	}
	caption = "Each point of the calibration is about a tenth of the rows. On the dashed line, the probabilities are right."
	return append(sections, figureSections([]figure{drawRows("Probabilities", caption, 2, 280, e.calibrationPanel(), second)})...)
}

func dot(x, y float64) chart.Line {
	return chart.Line{Style: chart.Style{Colour: 1}, Points: []chart.Point{{X: x, Y: y}}}
}

func (e Evaluation) liftPanel() chart.Panel {
	panel := chart.Panel{Title: "Lift", X: percent("rows with the highest scores"), Y: linear("lift"), Lines: []chart.Line{guide(0, 1, 1, 1)}}
	for k, curve := range e.Plots.Curves {
		line := chart.Line{Style: chart.Style{Colour: k}}
		for _, cut := range curve.Cuts {
			if cut.Share >= leastLiftShare {
				line.Points = append(line.Points, chart.Point{X: cut.Share, Y: cut.Recall / cut.Share})
			}
		}
		panel.Lines = append(panel.Lines, line)
	}
	return panel
}

func (e Evaluation) calibrationPanel() chart.Panel {
	var line chart.Line
	low, high := math.Inf(1), math.Inf(-1)
	panel := chart.Panel{Title: "Calibration", X: linear("expected"), Y: linear(e.subject())}
	for _, g := range e.Main().Calibration {
		point := chart.Point{X: float64(g.Expected), Y: float64(g.Actual), Marked: true}
		if g.Covered != nil {
			point.Y = float64(*g.Covered)
		}
		line.Points = append(line.Points, point)
		low, high = min(low, point.X), max(high, point.X)
	}
	ideal := guide(low, low, high, high)
	if e.Main().Overall.Covered != nil {
		ideal = guide(low, e.Model.Training.Width, high, e.Model.Training.Width)
		panel.X, panel.Y = linear("predicted quantile"), linear("share of labels at or below it")
	}
	panel.Lines = []chart.Line{ideal, line}
	return panel
}

func (e Evaluation) thresholdPanel() chart.Panel {
	precision := chart.Line{Name: "precision", Style: chart.Style{Colour: 2}}
	recall := chart.Line{Name: "recall", Style: chart.Style{Colour: 3}}
	for _, cut := range e.Plots.Curves[0].Cuts {
		threshold := model.Probability(cut.Score)
		precision.Points = append(precision.Points, chart.Point{X: threshold, Y: cut.Precision})
		recall.Points = append(recall.Points, chart.Point{X: threshold, Y: cut.Recall})
	}
	used := 0.5
	if e.Threshold != nil {
		used = *e.Threshold
	}
	lines := []chart.Line{guide(used, 0, used, 1), precision, recall}
	return chart.Panel{Title: "Choosing a threshold", X: linear("threshold"), Y: linear("precision, recall"), Lines: lines}
}

// confidencePanel shows what is gained by passing over the rows that the model is least sure of.
func (e Evaluation) confidencePanel() chart.Panel {
	size := func(g job.Group) float64 {
		if e.Weighted != nil {
			return g.Weight
		}
		return float64(g.Rows)
	}
	var line chart.Line
	var rows, right float64
	for _, g := range slices.Backward(e.Main().Calibration) {
		rows += size(g)
		right += float64(g.ActualTotal)
		line.Points = append(line.Points, chart.Point{X: rows / size(e.Main().Overall), Y: right / rows, Marked: true})
	}
	x := percent("rows with the highest probability")
	return chart.Panel{Title: "The surest rows", X: x, Y: linear("accuracy"), Lines: []chart.Line{line}}
}

func (e Evaluation) regressionCurves() []section {
	panels := []chart.Panel{e.calibrationPanel()}
	caption := "Each point of the calibration is about a tenth of the data, and should lie on the dashed line."
	if len(e.Plots.Curves) > 0 {
		data := "rows"
		if e.Main().Overall.Exposure > 0 {
			data = "exposure"
		}
		lift, gain := e.liftPanel(), chart.Line{Points: []chart.Point{{}}}
		lift.X.Label = data + " with the highest predictions"
		for _, cut := range e.Plots.Curves[0].Cuts {
			gain.Points = append(gain.Points, chart.Point{X: cut.Share, Y: cut.Recall})
		}
		lines := []chart.Line{guide(0, 0, 1, 1), gain}
		panels = append(panels, lift, chart.Panel{Title: "Gain", X: lift.X, Y: percent("of all " + e.label()), Lines: lines})
		caption += " Lift and gain show how much of the total lies where the predictions are highest."
	}
	figures := []figure{drawRows("Calibration and ranking", caption, max(len(panels), 2), 270, panels...)}

	// Single rows tell little of a label that has only a few values, as a count of claims has.
	const fewLabels = 8
	labels := map[float64]bool{}
	for _, pair := range e.Plots.Sample {
		labels[pair[1]] = true
	}
	if len(labels) > fewLabels {
		caption = fmt.Sprintf("Each dot is one of %s, taken evenly from the data.", words.Count(int64(len(e.Plots.Sample)), "row"))
		figures = slices.Insert(figures, 0, drawRows("Single rows", caption, 2, 300, e.scatterPanels()...))
	}
	return figureSections(figures)
}

func (e Evaluation) scatterPanels() []chart.Panel {
	actual, errors := chart.Line{Scattered: true}, chart.Line{Scattered: true}
	low, high := math.Inf(1), math.Inf(-1)
	for _, pair := range e.Plots.Sample {
		actual.Points = append(actual.Points, chart.Point{X: pair[0], Y: pair[1]})
		errors.Points = append(errors.Points, chart.Point{X: pair[0], Y: pair[1] - pair[0]})
		low, high = min(low, pair[0]), max(high, pair[0])
	}
	x := linear("predicted")
	return []chart.Panel{
		{Title: "Actual against predicted", X: x, Y: linear(e.label()), Lines: []chart.Line{actual, guide(low, low, high, high)}},
		{Title: "Residuals", X: x, Y: linear("actual − predicted"), Lines: []chart.Line{errors, guide(low, 0, high, 0)}},
	}
}

// byFigure joins the groups only if they have an order.
func (e Evaluation) byFigure(column string, groups []job.Group, ordered bool) figure {
	const mostCategories = 24
	caption := ""
	if !ordered && len(groups) > mostCategories {
		groups = shownGroups(groups, mostCategories)
		caption = fmt.Sprintf("The plot has the %d largest groups.", mostCategories)
	}
	panel := chart.Panel{X: linear(column), Y: linear(e.subject())}
	height := 250.0
	if !ordered {
		panel.X, panel.Y = panel.Y, panel.X
		height = 70 + 20*float64(len(groups))
	}
	var names []string
	lines := []chart.Line{{Name: "actual"}, {Name: "expected", Style: chart.Style{Colour: 1}}}
	for k, g := range groups {
		names = append(names, g.Name)
		for side, value := range []float64{float64(g.Actual), float64(g.Expected)} {
			if ordered && g.Name != "(missing)" {
				lines[side].Points = append(lines[side].Points, chart.Point{X: float64(k), Y: value, Marked: len(groups) <= mostLines})
				continue
			}
			point := chart.Point{X: float64(k), Y: value}
			if !ordered { // the two dots lie a little apart, so that neither hides the other
				point = chart.Point{X: value, Y: float64(len(groups)-1-k) + 0.12 - 0.24*float64(side)}
			}
			lines = append(lines, chart.Line{Name: lines[side].Name, Style: lines[side].Style, Points: []chart.Point{point}})
		}
	}
	// A line at 0 keeps small differences from looking large.
	end := float64(len(groups)) - 0.6
	if ordered {
		panel.X.Names = names
		panel.Lines = append(lines, guide(-0.4, 0, end, 0))
	} else {
		slices.Reverse(names)
		panel.Y.Names = names
		panel.Lines = append(lines, guide(0, -0.4, 0, end))
	}
	return drawRows("Actual against expected by "+column, caption, 1, height, panel)
}
