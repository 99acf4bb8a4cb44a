package chart

import (
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/ringopt/ringopt/internal/words"
)

// A Bar reaches from 0 to its value. A negative one has another colour.
type Bar struct {
	Name  string
	Value float64
}

// fewestBars is the number of bars for which a panel has room at least, so that two are not drawn as slabs.
const fewestBars = 4

// barsExtent returns the axis of the bars' names, and values that span both axes.
func barsExtent(list []Bar) (names Axis, xs, ys []float64) {
	names.Linear = true
	xs = []float64{0}
	for _, bar := range slices.Backward(list) {
		names.Names = append(names.Names, bar.Name)
		if math.Abs(bar.Value) < 1e300 {
			xs = append(xs, bar.Value)
		}
	}
	spare := float64(max(fewestBars-len(list), 0)) / 2
	return names, xs, []float64{-0.3 - spare, float64(len(list)) - 0.7 + spare}
}

type bars []Bar

func (b bars) Plot(canvas draw.Canvas, p *plot.Plot) {
	x, y := p.Transforms(&canvas)
	half := min((y(1)-y(0))*0.36, 9)
	for k, bar := range b {
		if !(math.Abs(bar.Value) < 1e300) {
			continue
		}
		style, middle := Style{}, y(float64(len(b)-1-k))
		if bar.Value < 0 {
			style.Colour = 1
		}
		canvas.SetColor(style.colour(255))
		canvas.Fill(box(x(0), middle-half, x(bar.Value), middle+half))
	}
	canvas.StrokeLine2(draw.LineStyle{Color: muted, Width: 0.7}, x(0), canvas.Min.Y, x(0), canvas.Max.Y)
}

// box rounds the corners' places, which keeps the file small.
func box(left, bottom, right, top vg.Length) vg.Path {
	round := func(x vg.Length) vg.Length { return vg.Length(math.Round(float64(x)*10) / 10) }
	return vg.Rectangle{Min: vg.Point{X: round(left), Y: round(bottom)}, Max: vg.Point{X: round(right), Y: round(top)}}.Path()
}

// scatter draws small squares, through which others show.
func scatter(canvas draw.Canvas, points []vg.Point, style Style) {
	const half = 1.1
	canvas.SetColor(style.colour(80))
	for _, point := range points {
		if canvas.Contains(point) {
			canvas.Fill(box(point.X-half, point.Y-half, point.X+half, point.Y+half))
		}
	}
}

// A Surface colours a cell around each pair of X and Y, which must rise.
type Surface struct {
	X, Y []float64
	// Values has a row for each Y. A cell with NaN is grey.
	Values [][]float64
	// Reach is the size of a value that gets the full colour.
	Reach float64
}

// shades is the number of colours on each side of 0.
const shades = 16

// shade returns the colour of a number from -shades to shades. Those have the colours of bars, and 0 is white.
func shade(level int) color.Color {
	full, share := palette[0], math.Abs(float64(level))/shades
	if level < 0 {
		full = palette[1]
	}
	mix := func(part uint8) uint8 { return uint8(255 - share*float64(255-part)) }
	return color.NRGBA{mix(full.R), mix(full.G), mix(full.B), 255}
}

// edges returns the borders of the cells around some places.
func edges(places []float64) []float64 {
	n := len(places)
	if n == 1 {
		return []float64{places[0] - 0.5, places[0] + 0.5}
	}
	borders := []float64{places[0] - (places[1]-places[0])/2}
	for k, place := range places[1:] {
		borders = append(borders, (places[k]+place)/2)
	}
	if places[0] > 0 { // the axis may be logarithmic
		borders[0] = max(borders[0], places[0]/2)
	}
	return append(borders, places[n-1]+(places[n-1]-places[n-2])/2)
}

// addTo fits a plot's axes to the surface.
func (s *Surface) addTo(p *plot.Plot) {
	across, up := edges(s.X), edges(s.Y)
	p.X.Min, p.X.Max = across[0], across[len(s.X)]
	p.Y.Min, p.Y.Max = up[0], up[len(s.Y)]
	p.Add(s)
}

// Plot draws all cells of one colour as one path.
func (s *Surface) Plot(canvas draw.Canvas, p *plot.Plot) {
	const unknown, overlap = shades + 1, 0.4 // the overlap hides seams
	levelOf := func(value float64) int {
		if math.IsNaN(value - value) {
			return unknown
		}
		return int(math.Round(shades * min(max(value/max(s.Reach, 1e-300), -1), 1)))
	}
	x, y := p.Transforms(&canvas)
	across, up := edges(s.X), edges(s.Y)
	paths := map[int]vg.Path{}
	for row, values := range s.Values {
		for start := 0; start < len(values); {
			level, end := levelOf(values[start]), start+1
			for end < len(values) && levelOf(values[end]) == level {
				end++
			}
			paths[level] = append(paths[level], box(x(across[start]), y(up[row]), x(across[end])+overlap, y(up[row+1])+overlap)...)
			start = end
		}
	}
	for level := -shades; level <= unknown; level++ {
		if paths[level] == nil {
			continue
		}
		canvas.SetColor(color.Gray{0xd8})
		if level != unknown {
			canvas.SetColor(shade(level))
		}
		canvas.Fill(paths[level])
	}
}

// drawKey draws the scale of colours at a tile's right edge, and returns the rest of the tile.
func (s *Surface) drawKey(tile draw.Canvas) draw.Canvas {
	const width, step = 62, 4
	left, middle := tile.Max.X-width+10, tile.Center().Y
	style := lettering(10, muted)
	style.YAlign = draw.YCenter
	for level := -shades; level <= shades; level++ {
		y := middle + step*vg.Length(level)
		tile.SetColor(shade(level))
		tile.Fill(box(left, y-step/2, left+9, y+step/2+0.4))
		if level%shades == 0 {
			tile.FillText(style, vg.Point{X: left + 13, Y: y + 1}, words.Number(s.Reach*float64(level)/shades))
		}
	}
	return draw.Crop(tile, 0, -width, 0, 0)
}
