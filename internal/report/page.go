package report

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/internal/compare"
	"github.com/ringopt/ringopt/internal/report/chart"
	"github.com/ringopt/ringopt/internal/version"
	"github.com/ringopt/ringopt/internal/words"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/job"
)

// A Page shows a study, which may have no runs, and any cross-validations.
type Page struct {
	// Sources are the data, or the files that the page was made from.
	Sources []string
	Command string
	Study   *compare.Study
	Paths   []Path
}

// A Path is a cross-validation, with the name of its file.
type Path struct {
	Name string
	job.CrossValidation
}

// A section shows those of its parts that are set, in this order.
type section struct {
	Title   string
	Facts   []fact
	Cards   []card
	Figure  *figure
	Table   *table
	Caption string
}

func figureSections(figures []figure) (sections []section) {
	for _, f := range figures {
		sections = append(sections, section{Title: f.Title, Figure: &f})
	}
	return sections
}

//go:embed page.html
var layout string

// pageData is what the template shows.
type pageData struct {
	Kind, Title, Command, Version string
	Verdict, Facts                []fact
	Sections                      []section
	Notes                         []string
}

// Write writes the page as HTML. It has no script, and a security policy that forbids loading anything.
func (p Page) Write(w io.Writer) error {
	page := pageData{
		Kind:    "Cross-validation",
		Title:   filepath.Base(p.Sources[0]),
		Command: p.Command,
		Version: version.String(),
		Notes:   slices.Clone(p.Study.Notes),
	}
	if len(p.Sources) > 1 {
		page.Title = fmt.Sprintf("%s and %d more", page.Title, len(p.Sources)-1)
		page.Facts = []fact{{"files", strings.Join(p.Sources, ", ")}}
	} else if page.Title == dataset.Stdin {
		page.Title = "standard input"
	}
	for _, failure := range p.Study.Failures {
		page.Notes = append(page.Notes, "failed: "+failure.Error())
	}
	if len(p.Study.Runs) > 0 {
		v := newView(p.Study)
		page.Kind = "Solvers compared"
		page.Verdict = v.verdictFacts()
		page.Facts = append(page.Facts, v.facts()...)
		page.Sections = v.sections()
	}
	for _, path := range p.Paths {
		page.Sections = append(page.Sections, path.section())
	}
	return page.write(w)
}

func (page pageData) write(w io.Writer) error {
	t, err := template.New("page").Parse(layout)
	if err != nil {
		return err
	}
	var text strings.Builder
	if err := t.Execute(&text, page); err != nil {
		return err
	}
	_, err = io.WriteString(w, strings.ToValidUTF8(text.String(), "\uFFFD"))
	return err
}

// sections returns the parts of a study's page, in order.
func (v *view) sections() (sections []section) {
	heading, cards := v.winners()
	if cards != nil {
		winners := section{Title: heading, Cards: cards}
		if slices.ContainsFunc(cards, func(c card) bool { return strings.Contains(c.Figure+c.Others, compare.SharedMark) }) {
			winners.Caption = v.timeFootnote()
		}
		sections = append(sections, winners)
	}
	// The first convergence figure comes before the tables of costs, and any others after them.
	convergence := figureSections(v.convergenceFigures())
	first := min(len(convergence), 1)
	sections = append(sections, convergence[:first]...)
	if len(v.scored) > 0 {
		caption := "The least among as many ranks is in bold, and a dash is a gap that was not reached. Time leaves out loading. " +
			v.streamCaveat()
		// Three gaps fill the page's width.
		for gaps := range slices.Chunk(v.Gaps, 3) {
			sections = append(sections, section{Title: "The cost of each accuracy", Table: v.costTable(gaps), Caption: caption})
		}
		sections = slices.Concat(sections, convergence[first:], figureSections(v.scalingFigure()))
	}
	totals := section{
		Title:   "Whole runs",
		Table:   v.totalsTable(),
		Caption: "A run goes on until it can prove its gap, which is later than it gets there.",
	}
	if v.Reference == nil {
		return slices.Concat(sections, figureSections(v.streamingFigure()), []section{totals})
	}
	totals.Caption += " Memory is the peak, loading included, summed over the ranks."
	projection := v.projectionFigure()
	return append(sections, totals, section{Title: projection.Title, Figure: &projection, Table: v.projectionTable()})
}

// streamCaveat explains a streaming solver's costs, if the tables show one.
func (v *view) streamCaveat() string {
	for _, run := range v.Runs {
		if run.Steps[0].ProgressiveLoss != nil && hasObjective(&run) {
			return "A streaming solver's time includes reading, and its passes count readings, in which it visits each row several times."
		}
	}
	return ""
}

func (p *Path) section() section {
	f := pathFigure("The path of penalties in "+p.Name, &p.CrossValidation)
	s := section{Title: f.Title, Figure: &f, Facts: setupFacts(p.Setup, ", refitted with "+penalties(p.L2, p.L1, p.GroupL1))}
	for k, step := range []job.PathStep{p.Path[p.Best], p.Path[p.OneStandardError]} {
		s.Cards = append(s.Cards, card{
			Title:  []string{"Best", "Within one standard error"}[k],
			Figure: penalties(step.L2, step.L1, step.GroupL1),
			Name:   fmt.Sprintf("loss %.5g ± %.2g", step.LossMean, step.LossStderr),
			Others: words.Count(int64(step.NonzeroWeights), "nonzero weight"),
			Colour: chart.Style{Colour: k + 1}.Hex(),
		})
	}
	return s
}
