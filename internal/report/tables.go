package report

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/ringopt/ringopt/internal/compare"
	"github.com/ringopt/ringopt/internal/report/chart"
	"github.com/ringopt/ringopt/internal/room"
	"github.com/ringopt/ringopt/internal/words"
)

// A measure is one part of a cost, and how it is shown.
type measure struct {
	heading     string // of a table's column
	superlative string // the title of the winner's card
	axis        chart.Axis
	of          func(compare.Cost) float64
	format      func(float64) string
	isTime      bool
}

func byteCount(n float64) string { return room.Format(int64(min(max(n, 0), 9e18))) }

var (
	passesMeasure = measure{
		heading: "passes", superlative: "Fewest passes", axis: chart.Axis{Label: "passes over the data"},
		of: func(c compare.Cost) float64 { return c.Passes }, format: words.Number,
	}
	roundsMeasure = measure{
		heading: "rounds", superlative: "Fewest rounds", axis: chart.Axis{Label: "rounds of communication"},
		of: func(c compare.Cost) float64 { return c.Rounds }, format: words.Number,
	}
	bytesMeasure = measure{
		heading: "bytes", superlative: "Fewest bytes", axis: chart.Axis{Label: "bytes sent by all ranks", Format: byteCount},
		of: func(c compare.Cost) float64 { return c.Bytes }, format: byteCount,
	}
	timeMeasure = measure{
		heading: "time", superlative: "Least time", axis: chart.Seconds("time"),
		of: func(c compare.Cost) float64 { return c.Seconds }, format: words.Seconds, isTime: true,
	}
	measures = []measure{passesMeasure, roundsMeasure, bytesMeasure, timeMeasure}
)

// absent fills a cell that has no figure.
const absent = "-"

func (m measure) text(c compare.Cost) string {
	if math.IsInf(m.of(c), 0) {
		return absent
	}
	return m.format(m.of(c))
}

// peakMemory returns the median over the seeds, or NaN for runs from traces.
func peakMemory(s compare.Series) float64 {
	if s.Runs[0].Summary == nil {
		return math.NaN()
	}
	return s.Median(func(r *compare.Run) float64 { return float64(r.Summary.PeakRSSBytes) })
}

// A table has a row for each series. Its first column is text, and its last may be. The rest are figures.
type table struct {
	// Groups are headings that each span several of the Headings.
	Groups   []group
	Headings []string
	Rows     []row
	// Footnote explains the mark on some times, if any has one.
	Footnote string
}

type group struct {
	Text    string
	Columns int
}

type row struct {
	Colour string
	Cells  []cell
	// First marks a row at which the number of ranks changes.
	First bool
}

type cell struct {
	Text string
	// Best marks the least among the rows with as many ranks, and Edge the start of a group.
	Best, Edge bool
	// Shade tints the cell, from 0 for not at all to 1.
	Shade float64
}

// newTable returns a table with the columns for the solver and the ranks.
func newTable(v *view, series []compare.Series) *table {
	t := &table{Groups: []group{{"", 2}}, Headings: []string{"solver", "ranks"}}
	for k, s := range series {
		ranks := absent
		if s.Ranks > 0 {
			ranks = words.Whole(int64(s.Ranks))
		}
		t.Rows = append(t.Rows, row{
			Colour: v.style(s).Hex(),
			Cells:  []cell{{Text: s.Name}, {Text: ranks}},
			First:  k > 0 && s.Ranks != series[k-1].Ranks,
		})
	}
	return t
}

func (t *table) addGroup(title string) { t.Groups = append(t.Groups, group{Text: title}) }

// addColumn adds a column to the last group.
func (t *table) addColumn(heading string, series []compare.Series, text func(compare.Series) string) {
	t.Headings = append(t.Headings, heading)
	last := &t.Groups[len(t.Groups)-1]
	last.Columns++
	for k, s := range series {
		t.Rows[k].Cells = append(t.Rows[k].Cells, cell{Text: text(s), Edge: last.Columns == 1})
	}
}

// addCosts adds a column for one measure of the series' costs, and marks any time from more ranks than cores.
func (v *view) addCosts(t *table, m measure, series []compare.Series, cost func(compare.Series) compare.Cost) {
	t.addColumn(m.heading, series, func(s compare.Series) string {
		text := m.text(cost(s))
		if m.isTime && text != absent && v.SharesCores(s.Ranks) {
			text += compare.SharedMark
			t.Footnote = v.timeFootnote()
		}
		return text
	})
}

// markBest marks the lowest figure in the last column, among the rows with the same number of ranks.
// Figures that are written alike are a tie, and nothing is marked if all rows tie.
func (t *table) markBest(series []compare.Series, figure func(compare.Series) float64) {
	var figures []float64
	for _, s := range series {
		figures = append(figures, figure(s))
	}
	last := len(t.Headings) - 1
	for k, s := range series {
		var beaten, beatsAnother bool
		for other, rival := range series {
			if rival.Ranks == s.Ranks && t.Rows[other].Cells[last].Text != t.Rows[k].Cells[last].Text {
				beaten = beaten || figures[other] < figures[k]
				beatsAnother = beatsAnother || figures[other] > figures[k]
			}
		}
		t.Rows[k].Cells[last].Best = beatsAnother && !beaten
	}
}

// costTable shows what each series spent to reach each of the gaps.
func (v *view) costTable(gaps []float64) *table {
	t := newTable(v, v.scored)
	for _, gap := range gaps {
		t.addGroup("to a gap of " + words.Scientific(gap))
		for _, m := range measures {
			v.addCosts(t, m, v.scored, func(s compare.Series) compare.Cost { return s.Reach(gap) })
			t.markBest(v.scored, func(s compare.Series) float64 { return m.of(s.Reach(gap)) })
		}
	}
	return t
}

// totalCost returns the median cost of a series' whole runs.
func totalCost(s compare.Series) compare.Cost { return s.Cost((*compare.Run).TotalCost) }

// totalsTable shows what the whole runs cost, and where they ended.
func (v *view) totalsTable() *table {
	t := newTable(v, v.byRanks)
	t.addGroup("to the end of the run")
	for _, m := range measures {
		v.addCosts(t, m, v.byRanks, totalCost)
	}
	if v.Reference != nil {
		t.addColumn("memory", v.byRanks, func(s compare.Series) string { return byteCount(peakMemory(s)) })
		t.markBest(v.byRanks, peakMemory)
	}
	t.addGroup("where it ended")
	t.addColumn("gap", v.byRanks, func(s compare.Series) string {
		return gapText(s.Median((*compare.Run).FinalGap), s.Runs[0].Optimum.ProvedGap)
	})
	if v.Reference == nil {
		return t
	}
	for _, key := range []string{"accuracy", "log_loss", "rmse"} {
		if slices.ContainsFunc(v.Runs, func(r compare.Run) bool { return r.Summary.Metric(key) == nil }) {
			continue
		}
		t.addColumn(strings.ReplaceAll(key, "_", " "), v.byRanks, func(s compare.Series) string {
			return fmt.Sprintf("%#.5g", s.Median(func(r *compare.Run) float64 { return *r.Summary.Metric(key) }))
		})
	}
	t.addColumn("status", v.byRanks, statuses)
	return t
}

// gapText writes a gap. One that is too small to tell from the optimum's own gap is written as "< bound".
func gapText(gap, optimumGap float64) string {
	// The bound is twice the optimum's gap, rounded up to one digit.
	unit := math.Pow(10, math.Floor(math.Log10(2*optimumGap)))
	bound := math.Ceil(2*optimumGap/unit) * unit
	if gap < bound {
		return "< " + words.Scientific(bound)
	}
	if math.IsInf(gap, 0) {
		return absent
	}
	return words.Scientific(gap)
}

// statuses lists the different ways in which a series' runs ended.
func statuses(s compare.Series) string {
	var all []string
	for _, run := range s.Runs {
		if !slices.Contains(all, string(run.Summary.Status)) {
			all = append(all, string(run.Summary.Status))
		}
	}
	return strings.Join(all, ", ")
}

// projected returns the median projection to so many ranks.
func projected(s compare.Series, ranks int) compare.Projection {
	at := func(r *compare.Run) compare.Projection {
		return r.Projections[slices.IndexFunc(r.Projections, func(p compare.Projection) bool { return p.Ranks == ranks })]
	}
	return compare.Projection{
		Ranks:   ranks,
		Seconds: s.Median(func(r *compare.Run) float64 { return at(r).Seconds }),
		Latency: s.Median(func(r *compare.Run) float64 { return at(r).Latency }),
	}
}

// projectionTable shows the cost model's times, from each solver's run on the most ranks.
func (v *view) projectionTable() *table {
	t := newTable(v, v.onMostRanks)
	t.addGroup("measured")
	t.addColumn("rounds", v.onMostRanks, func(s compare.Series) string { return roundsMeasure.text(totalCost(s)) })
	t.addGroup("projected communication")
	for _, ranks := range []int{16, 128, compare.MostRanks} {
		t.addColumn(words.Count(int64(ranks), "rank"), v.onMostRanks, func(s compare.Series) string {
			return words.Seconds(projected(s, ranks).Seconds)
		})
	}
	t.addColumn("of it latency", v.onMostRanks, func(s compare.Series) string {
		p := projected(s, compare.MostRanks)
		return fmt.Sprintf("%.0f%%", 100*p.Latency/cmp.Or(p.Seconds, 1))
	})
	t.addGroup("")
	t.addColumn("caveat", v.onMostRanks, v.projectionCaveat)
	return t
}

// projectionCaveat says why a projection is likely to be too low, if it is.
func (v *view) projectionCaveat(s compare.Series) string {
	onFewestRanks := v.series[slices.IndexFunc(v.series, func(other compare.Series) bool { return other.Name == s.Name })]
	growth := totalCost(s).Rounds / totalCost(onFewestRanks).Rounds
	switch {
	case s.Reach(v.finest()) == compare.Never:
		return "did not reach " + words.Scientific(v.finest())
	case growth >= 1.5:
		return fmt.Sprintf("rounds grew %.2g times from %s", growth, words.Count(int64(onFewestRanks.Ranks), "rank"))
	case s.Ranks == 1:
		return "one rank's calls"
	}
	return ""
}

// oneCell keeps a file's name from breaking the columns.
var oneCell = strings.NewReplacer("\t", " ", "\n", " ", "\v", " ", "\f", " ")

// write prints the table for a terminal, with its figures aligned on the right.
func (t *table) write(w io.Writer, title string) {
	fmt.Fprintf(w, "%s\n", title)
	lines := [][]string{t.Headings}
	for _, r := range t.Rows {
		var line []string
		for _, c := range r.Cells {
			line = append(line, oneCell.Replace(c.Text))
		}
		lines = append(lines, line)
	}
	nameWidth := 0
	for _, line := range lines {
		nameWidth = max(nameWidth, len(line[0]))
	}
	last := len(t.Headings) - 1
	endsInText := t.Headings[last] == "status" || t.Headings[last] == "caveat"
	var text strings.Builder
	aligned := tabwriter.NewWriter(&text, 0, 0, 2, ' ', tabwriter.AlignRight)
	for _, line := range lines {
		figures, remark := line[1:], ""
		if endsInText {
			figures, remark = line[1:last], line[last]
		}
		fmt.Fprintf(aligned, "%-*s\t%s\t  %s\n", nameWidth, line[0], strings.Join(figures, "\t"), remark)
	}
	_ = aligned.Flush() // writing to a builder cannot fail
	for line := range strings.Lines(text.String()) {
		fmt.Fprintln(w, strings.TrimRight(line, " \n"))
	}
	if t.Footnote != "" {
		fmt.Fprintf(w, "  %s\n", t.Footnote)
	}
}

func writeFacts(w io.Writer, facts []fact) {
	for _, fact := range facts {
		fmt.Fprintf(w, "%-11s %s\n", fact.Name, fact.Text)
	}
}

// Text returns a study's verdict and tables for a terminal. The study must have runs.
func Text(study *compare.Study) string {
	var text strings.Builder
	v := newView(study)
	verdict := v.verdictFacts()
	if verdict != nil {
		writeFacts(&text, verdict)
		text.WriteString("\n")
	}
	writeFacts(&text, v.facts())
	for _, gap := range study.Gaps {
		t := v.costTable([]float64{gap})
		if t.Rows != nil {
			t.write(&text, "\n"+t.Groups[1].Text)
		}
	}
	v.totalsTable().write(&text, "\nto the end of the run")
	if study.Reference != nil {
		v.projectionTable().write(&text, "\nprojected, not measured: time in communication, with "+compare.Describe(study.Projected))
	}
	return strings.TrimPrefix(text.String(), "\n")
}
