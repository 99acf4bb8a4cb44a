package main

import (
	"bytes"
	"encoding/json"
	"image/color"
	"io"
	"os"
	"path/filepath"
	"runtime"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	vgdraw "gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/ringopt/ringopt/internal/atomicfile"
	"github.com/ringopt/ringopt/io/trace"
)

// The plot shows gaps from floor to 1.
const floor = 1e-9

// A panel has a curve of gaps against seconds for each name in the legend.
type panel struct {
	name   string
	curves [3]plotter.XYs
}

var legend = [3]struct {
	name  string
	color color.Color
}{
	{"ringopt, from text", color.RGBA{0xd5, 0x5e, 0x00, 0xff}},
	{"LIBLINEAR, from text", color.RGBA{0x00, 0x72, 0xb2, 0xff}},
	{"scikit-learn, from memory", color.RGBA{0x00, 0x9e, 0x73, 0xff}},
}

func point(seconds, gap float64) plotter.XY {
	return plotter.XY{X: seconds, Y: min(max(gap, floor), 1)}
}

// curves takes ringopt's from a trace. A peer's points are whole runs, at
// tolerances ten times apart.
func (b *bench) curves(p *problem, r ridgeResult) error {
	result, path := panel{name: p.name}, filepath.Join(b.scratch, "trace")
	if _, _, err := b.fit(p, "--trace", path); err != nil {
		return err
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	for line := range bytes.Lines(text) {
		var step trace.Step
		if err := json.Unmarshal(line, &step); err != nil {
			return err
		}
		if step.Objective != nil {
			result.curves[0] = append(result.curves[0], point(r.ours.Load+step.Seconds, *step.Objective/p.optimum-1))
		}
	}
	for k, c := range []struct {
		*peer
		at   setting
		last lap
	}{{b.liblinear, r.liblinearAt, r.liblinear}, {b.sklearn, r.sklearnAt, r.sklearn}} {
		if c.peer == nil {
			continue
		}
		for _, rungs := range []int{-6, -4, -2} {
			l, err := c.run(p, c.at.tighter(rungs), runtime.NumCPU(), *limit)
			if err != nil {
				return err
			} else if !l.over {
				result.curves[k+1] = append(result.curves[k+1], point(l.seconds, l.gap))
			}
		}
		if !c.last.over {
			result.curves[k+1] = append(result.curves[k+1], point(c.last.seconds, c.last.gap))
		}
	}
	b.panels = append(b.panels, result)
	return nil
}

func draw(path string, panels []panel) error {
	const across, width, height = 3, 240, 190
	plot.DefaultFont = font.Font{Typeface: "Liberation", Variant: "Sans"}
	tiles := vgdraw.Tiles{Cols: across, Rows: len(panels)/across + 1, PadX: 12, PadY: 12, PadTop: 6, PadBottom: 6, PadLeft: 6, PadRight: 12}
	canvas := vgsvg.New(across*width, vg.Length(tiles.Rows*height))
	page := vgdraw.New(canvas)
	page.SetColor(color.White)
	page.Fill(page.Rectangle.Path())
	key := plot.NewLegend()
	key.Top, key.Left, key.XOffs, key.YOffs, key.Padding = true, true, 40, -50, 6
	for at, panel := range panels {
		p := plot.New()
		p.Title.Text, p.X.Label.Text, p.Y.Label.Text = panel.name, "seconds", "(F - F*) / F*"
		p.X.Scale, p.X.Tick.Marker = plot.LogScale{}, plot.LogTicks{Prec: -1}
		p.Y.Scale, p.Y.Tick.Marker = plot.LogScale{}, plot.ConstantTicks{{Value: 1, Label: "1"}, {Value: 1e-3, Label: "1e-3"}, {Value: 1e-6, Label: "1e-6"}, {Value: floor, Label: "1e-9"}}
		goal := plotter.NewFunction(func(float64) float64 { return tolerance })
		goal.Color, goal.Dashes, goal.Samples = color.Gray{0x90}, []vg.Length{3, 3}, 2
		p.Add(goal)
		for k, curve := range panel.curves {
			line, dots, err := plotter.NewLinePoints(curve)
			if err != nil {
				return err
			}
			line.Color, line.Width, dots.Color, dots.Shape = legend[k].color, 1.5, legend[k].color, vgdraw.CircleGlyph{}
			if p.Add(line); k > 0 {
				p.Add(dots)
			}
			if at == 0 && len(curve) > 0 {
				key.Add(legend[k].name, line)
			}
		}
		p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = min(p.X.Min/1.2, 0.1), max(p.X.Max*1.2, 10), floor, 1
		p.Draw(tiles.At(page, at%across, at/across))
	}
	key.Draw(tiles.At(page, len(panels)%across, len(panels)/across))
	return atomicfile.Write(path, func(w io.Writer) error {
		_, err := canvas.WriteTo(w)
		return err
	})
}
