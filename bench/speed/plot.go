package main

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/internal/atomicfile"
	"github.com/ringopt/ringopt/internal/report/chart"
	"github.com/ringopt/ringopt/io/trace"
)

// The plot shows gaps from floor to 1.
const floor = 1e-9

func point(seconds, gap float64, marked bool) chart.Point {
	return chart.Point{X: seconds, Y: min(max(gap, floor), 1), Marked: marked}
}

// A plot has a panel of the gap against time for each problem. Rows that solve the same problem share one.
type plot struct {
	panels   []chart.Panel
	problems []string
}

// addCurves adds a row's peer to the plot. Its points are whole runs, at tolerances ten times apart.
func (b *bench) addCurves(p *problem, o outcome) error {
	if *plotPath == "" || p.clock == loading || p.search != "" {
		return nil
	}
	panel, err := b.panelOf(p)
	if err != nil {
		return err
	}
	line := chart.Line{Name: o.setting.peer.name + ", from memory", Style: chart.Style{Colour: 2}}
	if p.clock == wholeJob {
		line = chart.Line{Name: o.setting.peer.name + ", from text"}
	}
	for rungs := -6; rungs < 0 && o.setting.tolerance > 0; rungs += 2 {
		t, err := b.runPeer(p, o.setting.tighter(rungs), *limit, false)
		if err != nil {
			return err
		}
		if !t.Stopped {
			line.Points = append(line.Points, point(t.Seconds, t.Gap, true))
		}
	}
	if !o.theirs.Stopped {
		line.Points = append(line.Points, point(o.theirs.Seconds, o.theirs.Gap, true))
	}
	panel.Lines = append(panel.Lines, line)
	return nil
}

// panelOf returns the problem's panel. A new one starts with ringopt's line, which comes from a trace.
func (b *bench) panelOf(p *problem) (*chart.Panel, error) {
	key := fmt.Sprint(p.workload, p.command())
	known := slices.Index(b.plot.problems, key)
	if known >= 0 {
		return &b.plot.panels[known], nil
	}
	path := filepath.Join(b.scratch, "trace")
	r, err := b.runRingopt(p, p.fitCommand("--trace", path))
	if err != nil {
		return nil, err
	}
	steps, err := trace.Load(path)
	if err != nil {
		return nil, err
	}
	line := chart.Line{Name: "ringopt, from text", Style: chart.Style{Colour: 1}}
	for _, step := range steps {
		if step.Objective != nil {
			line.Points = append(line.Points, point(r.LoadSeconds+step.Seconds, *step.Objective/p.optimum-1, false))
		}
	}
	b.plot.problems = append(b.plot.problems, key)
	b.plot.panels = append(b.plot.panels, chart.Panel{
		Title: strings.TrimPrefix(p.name, "job-"), X: chart.Seconds("time"), Y: chart.Gap(floor),
		Lines: []chart.Line{line}, Levels: []float64{tolerance},
	})
	return &b.plot.panels[len(b.plot.panels)-1], nil
}

func (p *plot) save(path string) error {
	figure := chart.Figure{Description: "The gap against time on each workload", Panels: p.panels, Across: 3, Width: 260, Height: 180}
	return atomicfile.Write(path, func(w io.Writer) error {
		_, err := w.Write(figure.SVG())
		return err
	})
}
