// Package chart draws figures of lines, bars and surfaces as SVG, all in one style.
package chart

import (
	"bytes"
	"fmt"
	"html"
	"image/color"
	"math"
	"slices"
	"strings"
	"unicode"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// A Figure is a grid of panels under one legend, which lists the named lines.
type Figure struct {
	// Description stands in for the figure where it cannot be seen.
	Description string
	Panels      []Panel
	Across      int // panels in a row
	// Width and Height are a panel's, in points.
	Width, Height float64
	// FullRows leaves room for Across panels, even if there are fewer.
	FullRows bool
}

// A Panel is one plot.
type Panel struct {
	Title string
	X, Y  Axis
	Lines []Line
	// Levels are values of Y that get a dashed line across the panel.
	Levels []float64
	// Bars, if set, take the place of Y. They lie along X, from the top down.
	Bars []Bar
	// Surface, if set, fills the panel.
	Surface *Surface
}

// A Line joins its points, leaving out those that the axes cannot show.
type Line struct {
	Name string
	Style
	Points []Point
	// Scattered draws every point as a dot, and joins none.
	Scattered bool
}

// A Point is drawn as a dot if it is Marked. The band from Y-Spread to Y+Spread is shaded.
type Point struct {
	X, Y, Spread float64
	Marked       bool
}

// A Style picks a colour and a dash pattern by number. Dash 0 is a solid line.
type Style struct {
	Colour, Dash int
	Faint        bool
}

// palette begins with Okabe and Ito's colours, which the colour-blind can tell apart.
var palette = []color.NRGBA{
	{0x00, 0x72, 0xb2, 255}, {0xd5, 0x5e, 0x00, 255}, {0x00, 0x9e, 0x73, 255}, {0xcc, 0x79, 0xa7, 255}, {0xe6, 0x9f, 0x00, 255},
	{0x56, 0xb4, 0xe9, 255}, {0x33, 0x33, 0x3d, 255}, {0x7b, 0x4f, 0xc9, 255}, {0x8c, 0x6d, 0x31, 255}, {0x99, 0x9f, 0xa8, 255},
}

var (
	dashes = [][]vg.Length{nil, {6, 3}, {1.5, 2.5}, {8, 2.5, 1.5, 2.5}}

	ink, muted, grid = color.Gray{0x22}, color.Gray{0x66}, color.Gray{0xea}
)

// Hex returns a style's colour as CSS has it.
func (s Style) Hex() string {
	c := s.colour(255)
	return fmt.Sprintf("#%02x%02x%02x", c.R, c.G, c.B)
}

func (s Style) colour(opacity uint8) color.NRGBA {
	c := palette[s.Colour%len(palette)]
	c.A = opacity
	return c
}

// stroke returns the style of a line. When the palette's colours repeat, the dashes change.
func (s Style) stroke() draw.LineStyle {
	stroke := draw.LineStyle{Color: s.colour(255), Width: 1.8, Dashes: dashes[(s.Dash+s.Colour/len(palette))%len(dashes)]}
	if s.Faint {
		stroke.Color, stroke.Width = s.colour(70), 1
	}
	return stroke
}

// A point that stands alone is larger than one on a line.
const markRadius, loneRadius = 2.6, 3.8

func (s Style) dot(radius vg.Length) draw.GlyphStyle {
	return draw.GlyphStyle{Color: s.colour(255), Radius: radius, Shape: draw.CircleGlyph{}}
}

func lettering(size vg.Length, colour color.Color) text.Style {
	return text.Style{Color: colour, Font: font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}, Handler: plot.DefaultTextHandler}
}

// SVG returns the figure as one element, for a file or a page. It refers to nothing outside.
func (f Figure) SVG() []byte {
	const margin, gutter = 8, 16
	across := max(min(f.Across, len(f.Panels)), 1)
	if f.FullRows {
		across = max(f.Across, 1)
	}
	tiles := draw.Tiles{
		Cols: across, Rows: max((len(f.Panels)+across-1)/across, 1),
		PadX: gutter, PadY: gutter, PadLeft: margin, PadRight: 2 * margin, PadBottom: margin,
	}
	width := vg.Length(f.Width) * vg.Length(across)
	key := f.legend(width)
	tiles.PadTop = margin + key.height()
	height := vg.Length(f.Height)*vg.Length(tiles.Rows) + tiles.PadTop

	canvas := &measuringCanvas{Canvas: vgsvg.New(width, height)}
	page := draw.New(canvas)
	page.SetColor(color.White)
	page.Fill(page.Rectangle.Path())
	key.draw(draw.Crop(page, 0, 0, 0, -margin))
	for at, panel := range f.Panels {
		panel.draw(tiles.At(page, at%across, at/across))
	}
	var out bytes.Buffer
	_, _ = canvas.WriteTo(&out) // writing to a buffer cannot fail
	// The plot package's header is replaced by svgHeader, which names the font once for all text.
	_, body, _ := bytes.Cut(out.Bytes(), []byte("<g "))
	const fontStyle = "font-family:Liberation Sans;font-variant:normal;font-weight:normal;font-style:normal;"
	tidy := strings.NewReplacer(fontStyle, "", "\n\t", " ")
	description := html.EscapeString(label(f.Description, 300))
	drawing := tidy.Replace(canvas.pinWidths(string(body)))
	return fmt.Appendf(nil, svgHeader+"\n<g %s", width, height, width*4/3, height*4/3, description, drawing)
}

// A measuringCanvas records how wide the layout took each text to be.
type measuringCanvas struct {
	*vgsvg.Canvas
	widths []vg.Length
}

func (c *measuringCanvas) FillString(face font.Face, at vg.Point, text string) {
	c.widths = append(c.widths, face.Width(text))
	c.Canvas.FillString(face, at, text)
}

// pinWidths makes each text keep its width in a viewer that has only other fonts.
func (c *measuringCanvas) pinWidths(svg string) string {
	pieces := strings.Split(svg, "<text ")
	for k, width := range c.widths {
		pieces[k+1] = strings.Replace(pieces[k+1], ">", fmt.Sprintf(` textLength="%.1f" lengthAdjust="spacingAndGlyphs">`, width), 1)
	}
	return strings.Join(pieces, "<text ")
}

// svgHeader falls back on Arial and Helvetica, which have the letter widths that the layout assumed.
const svgHeader = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %.0f %.0f" width="%.0f" height="%.0f" role="img" ` +
	`aria-label="%s" font-family="Liberation Sans, Arial, Helvetica, sans-serif" stroke-linejoin="round">`

// label makes any text safe for one line of XML. If it has more than most letters, its middle is cut out.
func label(s string, most int) string {
	runes := []rune(strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return unicode.ReplacementChar
		}
		return r
	}, s))
	if len(runes) > most {
		return string(runes[:most/2]) + "…" + string(runes[len(runes)-most/2:])
	}
	return string(runes)
}

func (panel Panel) draw(tile draw.Canvas) {
	p := plot.New()
	p.BackgroundColor = nil
	p.Title.Text = label(panel.Title, 64)
	p.Title.Padding = 5
	p.Title.TextStyle.Font = lettering(12, ink).Font
	p.Title.TextStyle.Color = ink
	var lines []Line
	var xs, ys []float64
	for _, line := range panel.Lines {
		if !line.Scattered {
			line.Points = panel.shown(line.Points)
		}
		for _, point := range line.Points {
			xs = append(xs, point.X)
			ys = append(ys, point.Y-point.Spread, point.Y+point.Spread)
		}
		lines = append(lines, line)
	}
	if panel.Bars != nil {
		panel.Y, xs, ys = barsExtent(panel.Bars)
	}
	if panel.Surface != nil {
		tile = panel.Surface.drawKey(tile)
	}
	panel.X.longestName = int(min(tile.Size().X/11, 56))
	panel.Y.longestName = panel.X.longestName
	panel.X.fewTicks = tile.Size().X < 250
	panel.X.length = tile.Size().X - 60
	if panel.Bars != nil {
		panel.X.length -= panel.Y.widestName()
	}
	panel.X.apply(&p.X, xs)
	panel.Y.apply(&p.Y, ys)
	gridLine := draw.LineStyle{Color: grid, Width: 0.7}
	switch {
	case panel.Surface != nil:
		panel.Surface.addTo(p)
	case panel.Bars != nil:
		p.Add(&plotter.Grid{Vertical: gridLine}, bars(panel.Bars))
	default:
		p.Add(&plotter.Grid{Vertical: gridLine, Horizontal: gridLine})
	}
	p.Add(content{lines, panel.Levels})

	// The axes' labels are drawn here, because the plot package would leave room for them where they are not.
	xLabel, yLabel := p.X.Label.Text, p.Y.Label.Text
	style := p.X.Label.TextStyle
	p.X.Label.Text, p.Y.Label.Text = "", ""
	inside := draw.Crop(tile, 17, 0, 16, 0)
	p.Draw(inside)
	data := p.DataCanvas(inside)
	tile.FillText(style, vg.Point{X: data.Center().X, Y: tile.Min.Y}, xLabel)
	style.Rotation = math.Pi / 2
	style.YAlign = draw.YTop
	tile.FillText(style, vg.Point{X: tile.Min.X - 3, Y: data.Center().Y}, yLabel)
}

// shown returns the points to draw. It leaves out repeats and points that the axes cannot
// show, and it thins a long line, keeping the marked points and the last one.
func (panel Panel) shown(points []Point) (kept []Point) {
	const longLine = 150
	next := 0
	for at, point := range points {
		wanted := at >= next || point.Marked || at == len(points)-1
		visible := panel.X.canShow(point.X) && panel.Y.canShow(point.Y) && panel.Y.canShow(point.Y-point.Spread)
		repeated := len(kept) > 0 && kept[len(kept)-1] == point
		if !wanted || !visible || repeated {
			continue
		}
		kept = append(kept, point)
		if len(points) > longLine {
			next = at + 1 + min(at/40, len(points)/longLine)
		}
	}
	return kept
}

// content is what lies inside a panel's axes.
type content struct {
	lines  []Line
	levels []float64
}

func (c content) Plot(canvas draw.Canvas, p *plot.Plot) {
	x, y := p.Transforms(&canvas)
	dashed := draw.LineStyle{Color: color.Gray{0xa8}, Width: 0.7, Dashes: []vg.Length{2, 3}}
	for _, level := range c.levels {
		if level > p.Y.Min && level < p.Y.Max {
			canvas.StrokeLine2(dashed, canvas.Min.X, y(level), canvas.Max.X, y(level))
		}
	}
	for _, line := range c.lines {
		path := make([]vg.Point, len(line.Points))
		band := make([]vg.Point, 2*len(line.Points)) // along the upper edge, and back along the lower
		shaded := false
		for at, point := range line.Points {
			path[at] = vg.Point{X: x(point.X), Y: y(point.Y)}
			band[at] = vg.Point{X: path[at].X, Y: y(point.Y + point.Spread)}
			band[len(band)-1-at] = vg.Point{X: path[at].X, Y: y(point.Y - point.Spread)}
			shaded = shaded || point.Spread > 0
		}
		if line.Scattered {
			scatter(canvas, path, line.Style)
			continue
		}
		if shaded {
			canvas.FillPolygon(line.colour(45), canvas.ClipPolygonXY(band))
		}
		canvas.StrokeLines(line.stroke(), canvas.ClipLinesXY(path)...)
		// A line that is too short to see is a dot.
		lone := !slices.ContainsFunc(path, func(p vg.Point) bool {
			offset := p.Sub(path[0])
			return offset.Dot(offset) > loneRadius*loneRadius
		})
		for at, point := range line.Points {
			if lone && at == 0 && !line.Faint {
				canvas.DrawGlyph(line.dot(loneRadius), path[at])
			} else if point.Marked && !line.Faint {
				canvas.DrawGlyph(line.dot(markRadius), path[at])
			}
		}
	}
}
