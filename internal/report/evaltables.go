package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/width"

	"github.com/ringopt/ringopt/internal/words"
	"github.com/ringopt/ringopt/spmd/job"
)

// Text returns the evaluation's tables, each after an empty line.
func (e Evaluation) Text() string {
	var text strings.Builder
	sections := append(e.classSections(mostConfusedInText), e.calibrationSection()...)
	for k := range e.Main().By {
		sections = append(sections, e.bySection(k))
	}
	for _, s := range sections {
		if e.Weighted != nil {
			s.Title += " (weighted)"
		}
		fmt.Fprintf(&text, "\n%s\n%s", oneLine(s.Title), s.Table.aligned())
		if s.Table.Footnote != "" {
			fmt.Fprintln(&text, oneLine(s.Table.Footnote))
		}
	}
	return text.String()
}

const (
	// Beyond so many classes, a list of the commonest mistakes takes the place of the confusion matrix.
	mostConfusedInText, mostConfusedOnPage = 12, 30
	// mostLines bounds the classes or groups in a table.
	mostLines = 50
)

func (t *table) add(texts ...string) {
	var r row
	for _, text := range texts {
		r.Cells = append(r.Cells, cell{Text: text})
	}
	t.Rows = append(t.Rows, r)
}

// oneLine keeps a user's text from breaking a table's lines, and cuts it short if it is very long.
func oneLine(text string) string {
	const most = 120
	letters := []rune(strings.NewReplacer("\n", `\n`, "\t", `\t`).Replace(text))
	if len(letters) > most {
		return string(letters[:most]) + "…"
	}
	return string(letters)
}

// columnsOf returns how wide a text is on a terminal.
func columnsOf(text string) (columns int) {
	for _, r := range text {
		kind := width.LookupRune(r).Kind()
		switch {
		case unicode.Is(unicode.Mn, r):
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			columns += 2
		default:
			columns++
		}
	}
	return columns
}

// aligned writes the table as text, with its first column to the left and the others to the right.
func (t *table) aligned() string {
	lines := [][]string{slices.Clone(t.Headings)}
	for _, r := range t.Rows {
		var line []string
		for _, c := range r.Cells {
			line = append(line, c.Text)
		}
		lines = append(lines, line)
	}
	widths := make([]int, len(t.Headings))
	for _, line := range lines {
		for k := range line {
			line[k] = oneLine(line[k])
			widths[k] = max(widths[k], columnsOf(line[k]))
		}
	}
	var text strings.Builder
	for _, line := range lines {
		for k, field := range line {
			padding := strings.Repeat(" ", widths[k]-columnsOf(field))
			line[k] = padding + field
			if k == 0 {
				line[k] = field + padding
			}
		}
		fmt.Fprintln(&text, strings.TrimRight(strings.Join(line, "  "), " "))
	}
	return text.String()
}

// fixed writes a figure with some decimals, or a dash if it is not defined.
func fixed[T ~float64](x T, decimals int) string {
	if math.IsNaN(float64(x - x)) {
		return "-"
	}
	return strconv.FormatFloat(float64(x), 'f', decimals, 64)
}

// amount writes a count or a total.
func amount(x float64) string {
	if x == math.Trunc(x) && math.Abs(x) < 1e15 {
		return words.Whole(int64(x))
	}
	return words.Number(x)
}

// largest returns the positions of the most items with the largest sizes, in their own order.
func largest(count, most int, size func(k int) float64) []int {
	positions := make([]int, count)
	for k := range positions {
		positions[k] = k
	}
	slices.SortStableFunc(positions, func(a, b int) int { return cmp.Compare(size(b), size(a)) })
	positions = positions[:min(count, most)]
	slices.Sort(positions)
	return positions
}

// classSections returns the figures of each class, and the confusion matrix. A regression has neither.
func (e Evaluation) classSections(mostConfused int) []section {
	d := e.Main()
	if d.Classes == nil {
		return nil
	}
	t := &table{Headings: []string{"class", "rows", "predicted", "precision", "recall", "F1"}}
	for _, k := range largest(len(d.Classes), mostLines, func(k int) float64 { return d.Classes[k].Rows }) {
		c := d.Classes[k]
		t.add(c.Name, amount(c.Rows), amount(c.Predicted), fixed(c.Precision, 4), fixed(c.Recall, 4), fixed(c.F1, 4))
	}
	t.add("(macro average)", "", "", fixed(d.Macro.Precision, 4), fixed(d.Macro.Recall, 4), fixed(d.Macro.F1, 4))
	t.Rows[len(t.Rows)-1].First = true
	if len(d.Classes) > mostLines {
		t.Footnote = fmt.Sprintf("These are the %d largest of %d classes; --json has all.", mostLines, len(d.Classes))
	}
	title := "Each class"
	if e.Threshold != nil {
		title += fmt.Sprintf(", at a threshold of %v", *e.Threshold)
	}
	sections := []section{{Title: title, Table: t}}
	switch {
	case d.Confusion == nil:
		return sections
	case len(d.Classes) > mostConfused:
		return append(sections, section{Title: "The commonest mistakes", Table: e.mistakesTable()})
	}
	return append(sections, section{Title: "Confusion matrix", Table: e.confusionTable()})
}

// confusionTable numbers the classes if their names would make it too wide.
func (e Evaluation) confusionTable() *table {
	d, names := e.Main(), e.Model.Classes
	numbered := columnsOf(strings.Join(names, "  ")) > 100
	t := &table{Headings: []string{`actual \ predicted`}}
	for k, counts := range d.Confusion {
		heading, name := names[k], names[k]
		if numbered {
			heading = fmt.Sprintf("#%d", k+1)
			name = heading + " " + name
		}
		t.Headings = append(t.Headings, heading)
		cells := []cell{{Text: name}}
		for _, count := range counts {
			c := cell{Text: amount(count)}
			if count > 0 {
				c.Shade = 0.55 * math.Sqrt(count/d.Classes[k].Rows)
			}
			cells = append(cells, c)
		}
		t.Rows = append(t.Rows, row{Cells: cells})
	}
	return t
}

func (e Evaluation) mistakesTable() *table {
	const most = 10
	d, names := e.Main(), e.Model.Classes
	var mistakes [][2]int
	for actual, counts := range d.Confusion {
		for predicted, count := range counts {
			if count > 0 && actual != predicted {
				mistakes = append(mistakes, [2]int{actual, predicted})
			}
		}
	}
	countOf := func(m [2]int) float64 { return d.Confusion[m[0]][m[1]] }
	slices.SortStableFunc(mistakes, func(a, b [2]int) int { return cmp.Compare(countOf(b), countOf(a)) })
	t := &table{Headings: []string{"actual", "predicted", "rows", "of the class"}, Footnote: "--json has the whole confusion matrix."}
	for _, m := range mistakes[:min(len(mistakes), most)] {
		t.add(names[m[0]], names[m[1]], amount(countOf(m)), fixed(100*countOf(m)/d.Classes[m[0]].Rows, 1)+"%")
	}
	return t
}

// subject says what a group's actual and expected figures measure.
func (e Evaluation) subject() string {
	classes := e.Model.Classes
	switch {
	case len(classes) == 2:
		return "share with " + e.label() + " = " + classes[1]
	case len(classes) > 2:
		return "share predicted rightly"
	case e.Main().Overall.Exposure > 0:
		return e.label() + " per unit of exposure"
	}
	return "mean " + e.label()
}

// calibrationSection returns none for classes without probabilities.
func (e Evaluation) calibrationSection() []section {
	groups := e.Main().Calibration
	if groups == nil {
		return nil
	}
	heading := "probability"
	if e.Model.Classes == nil {
		heading = "prediction"
	}
	return []section{{Title: "Calibration: " + e.subject(), Table: e.groupsTable(heading, groups)}}
}

// shownGroups returns the most groups that have the most rows.
func shownGroups(groups []job.Group, most int) (shown []job.Group) {
	for _, k := range largest(len(groups), most, func(k int) float64 { return float64(groups[k].Rows) }) {
		shown = append(shown, groups[k])
	}
	return shown
}

func (e Evaluation) bySection(k int) section {
	by := e.Main().By[k]
	most := mostLines
	if by.Ordered {
		most = len(by.Groups) // the user asked for so many
	}
	t := e.groupsTable(by.Column, shownGroups(by.Groups, most))
	if len(by.Groups) > most {
		t.Footnote = fmt.Sprintf("These are the %d largest of %s groups; --json has all.", most, words.Whole(int64(len(by.Groups))))
	}
	return section{Title: "By " + by.Column + ": " + e.subject(), Table: t}
}

// groupsTable ends with a line for all rows.
func (e Evaluation) groupsTable(heading string, groups []job.Group) *table {
	all := e.Main().Overall
	groups = append(slices.Clone(groups), all)
	size := 0.0
	for _, g := range groups {
		size = max(size, math.Abs(float64(g.Actual)), math.Abs(float64(g.Expected)))
	}
	mean := func(x float64) string { return fmt.Sprintf("%.4g", x) }
	if size > 1e-4 && size < 1e12 {
		decimals := max(3-int(math.Floor(math.Log10(size))), 0)
		if e.Model.Classes != nil {
			decimals = max(decimals, 4)
		}
		mean = func(x float64) string { return fixed(x, decimals) }
	}
	columns := []struct {
		heading string
		isShown bool
		text    func(g job.Group) string
	}{
		{heading, true, func(g job.Group) string { return g.Name }},
		{"rows", true, func(g job.Group) string { return words.Whole(g.Rows) }},
		{"weight", all.Weight > 0, func(g job.Group) string { return amount(g.Weight) }},
		{"exposure", all.Exposure > 0, func(g job.Group) string { return amount(g.Exposure) }},
		{"actual", true, func(g job.Group) string { return mean(float64(g.Actual)) }},
		{"expected", true, func(g job.Group) string { return mean(float64(g.Expected)) }},
		{"ratio", true, func(g job.Group) string { return fixed(g.Ratio, 3) }},
		{"covered", all.Covered != nil, func(g job.Group) string { return fixed(*g.Covered, 3) }},
		{"furthest class: actual, expected", groups[0].Classes != nil, furthestClass},
	}
	t := &table{Rows: make([]row, len(groups))}
	for _, column := range columns {
		if !column.isShown {
			continue
		}
		t.Headings = append(t.Headings, column.heading)
		for k, g := range groups {
			t.Rows[k].Cells = append(t.Rows[k].Cells, cell{Text: column.text(g)})
		}
	}
	t.Rows[len(groups)-1].First = true
	return t
}

// furthestClass describes the class whose share of a group is furthest from what was expected.
func furthestClass(g job.Group) (text string) {
	furthest := -1.0
	for _, share := range g.Classes {
		miss := math.Abs(float64(share.Actual - share.Expected))
		if miss > furthest {
			furthest, text = miss, fmt.Sprintf("%s: %.3f, %.3f", share.Class, share.Actual, share.Expected)
		}
	}
	return text
}
