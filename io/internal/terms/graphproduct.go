package terms

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/ringopt/ringopt/io/internal/onnx"
)

// A graphSupport is a support for each row: some functions' numbers, and their values.
type graphSupport struct{ functions, values []onnx.Value }

func (s *graphSupport) add(function, value onnx.Value) {
	s.functions, s.values = append(s.functions, function), append(s.values, value)
}

// Export follows Encode. The table of weights has one more group, of zeros, for the rows that have no features.
func (p *product) Export(g *Graph, inputs []*Input, weights []float64) error {
	group := p.exportGroup(g, inputs)
	// Each basis adds an axis, so that places and values end with an entry for each combination of functions.
	places, values := group, group.Fill(1)
	axes := int64(0)
	for k := range p.factors {
		f := &p.factors[k]
		if f.basis == nil {
			continue
		}
		s, err := f.exportBasis(g, inputs[k])
		if err != nil {
			return err
		}
		functions, factors := onnx.Stack(s.functions), onnx.Stack(s.values)
		for range axes {
			functions, factors = functions.NewAxis(1), factors.NewAxis(1)
		}
		axes++
		places = places.Times(float64(len(f.names))).NewAxis(axes).Add(functions)
		values = values.NewAxis(axes).Mul(factors)
	}
	share := g.matrix(g.padded(p.dropped, weights, p.grid)).At(places)
	if axes > 0 {
		share = share.Mul(values.NewAxis(axes + 1))
	}
	for ; axes > 0; axes-- {
		share = share.SumAlong(axes)
	}
	g.shares = append(g.shares, share)
	return nil
}

// exportGroup returns each row's group. It takes the groupings in turn, and after each it
// numbers the beginnings of the listed groups, so the numbers stay small.
func (p *product) exportGroup(g *Graph, inputs []*Input) onnx.Value {
	if !p.hasGrouping {
		return inputs[0].Value.Fill(0)
	}
	listed, levels := p.splitGroups()
	beginning, beginnings := inputs[0].Value.Fill(0), make([]int64, len(listed))
	var inReference []onnx.Value
	for k := range p.factors {
		f := &p.factors[k]
		if f.basis != nil {
			continue
		}
		// The code 0 stands for an unknown level, and for an unknown beginning after the first grouping.
		codes := map[string]int{}
		for _, level := range append(levels[k], f.reference) {
			if codes[level] == 0 && level != "" {
				codes[level] = len(codes) + 1
			}
		}
		code := f.exportLevel(g, inputs[k], codes)
		if f.reference != "" {
			inReference = append(inReference, code.Equals(float64(codes[f.reference])))
		}
		base := int64(len(codes) + 1)
		numbers := map[int64]int64{}
		var keys, longer []int64
		for at, level := range levels[k] {
			key := beginnings[at]*base + int64(codes[level])
			if numbers[key] == 0 {
				numbers[key] = int64(len(numbers) + 1)
				keys, longer = append(keys, key), append(longer, numbers[key])
			}
			beginnings[at] = numbers[key]
		}
		beginning = beginning.Times(float64(base)).Add(code).LookUp(keys, longer, 0)
	}

	none := float64(p.groups.Len())
	groups := slices.Repeat([]float64{none}, len(listed)+1)
	if p.pool >= 0 {
		groups[0] = float64(p.pool)
	}
	for at, number := range beginnings {
		groups[number] = float64(listed[at])
	}
	group := g.List(groups).At(beginning)
	for _, isReference := range inReference {
		group = group.Replace(isReference, none)
	}
	return group
}

// splitGroups lists the groups other than the pool, and for each grouping their levels in it.
func (p *product) splitGroups() (listed []int, levels [][]string) {
	levels = make([][]string, len(p.factors))
	for group := range p.groups.Len() {
		if group == p.pool {
			continue
		}
		listed = append(listed, group)
		rest := p.groups.Level(group)
		for k := range p.factors {
			if p.factors[k].basis == nil {
				var level string
				level, rest = cutLevel(rest)
				levels[k] = append(levels[k], unescapeLevel(level))
			}
		}
	}
	return listed, levels
}

// unescapeLevel removes the backslashes that appendLevel has added.
func unescapeLevel(level string) string {
	plain := make([]byte, 0, len(level))
	for k := 0; k < len(level); k++ {
		if level[k] == '\\' && k+1 < len(level) {
			k++
		}
		plain = append(plain, level[k])
	}
	return string(plain)
}

// exportLevel returns the code of each row's level in a grouping.
func (f *factor) exportLevel(g *Graph, in *Input, codes map[string]int) onnx.Value {
	whenMissing := codes[MissingLevel]
	if f.cycle != nil {
		date := in.date(g, f.order)
		var table []float64
		for value := f.low; value <= f.high; value++ {
			table = append(table, float64(codes[string(f.cycle.spell(nil, value))]))
		}
		position := date.parts[f.kind]().Clip(float64(f.low), float64(f.high)).Plus(float64(-f.low))
		return g.List(table).At(position).Replace(date.lacks(f.kind), float64(whenMissing))
	}
	var levels []string
	for level := range codes {
		levels = append(levels, level)
	}
	if in.Column.Type == TextType {
		return in.lookUp(levels, 0, func(cell Cell) int {
			if cell.Missing {
				return whenMissing
			}
			return codes[string(appendCategory(nil, &cell))]
		})
	}

	// Each number that is a level gets a bin of its own.
	var numbers []float64
	for _, level := range levels {
		if x, err := strconv.ParseFloat(level, 64); err == nil {
			numbers = append(numbers, x)
		}
	}
	slices.Sort(numbers)
	edges, table := []float64{}, []float64{0}
	for _, x := range numbers {
		edges = append(edges, x, math.Nextafter(x, math.Inf(1)))
		table = append(table, float64(codes[formatNumber(x)]), 0)
	}
	return g.List(table).At(in.rank(edges)).Replace(in.Value.IsNaN(), float64(whenMissing))
}

// exportBasis returns the functions of a basis that each row has.
func (f *factor) exportBasis(g *Graph, in *Input) (s graphSupport, _ error) {
	var x, isMissing onnx.Value
	if f.isDate {
		date := in.date(g, f.order)
		x, isMissing = date.seconds, date.lacks(f.kind)
	} else {
		x, isMissing = in.number(), in.Value.IsNaN()
	}
	x = x.Replace(isMissing, 0)
	switch b := f.basis.(type) {
	case line:
		s.add(x.Fill(0), b.export(x))
	case bins:
		s.add(in.rank(b), x.Fill(1))
	case *spline:
		s = b.export(g, x)
	case season:
		s = b.export(x)
	default:
		return s, fmt.Errorf("has a factor of the type %q, which ringopt cannot write as ONNX", f.kind)
	}
	// A missing value has no more functions than another one. Its unused entries are zeros.
	for k := range s.functions {
		s.functions[k] = s.functions[k].Replace(isMissing, float64(f.whenMissing.function[k]))
		s.values[k] = s.values[k].Replace(isMissing, f.whenMissing.value[k])
	}
	return s, nil
}

func (l line) export(x onnx.Value) onnx.Value {
	return x.Clip(l.low, l.high).Plus(-l.centre).Over(l.unit)
}

// export follows at.
func (s *spline) export(g *Graph, x onnx.Value) (result graphSupport) {
	t, degree := s.knots, s.degree
	first := 0
	if s.line != nil {
		result.add(x.Fill(0), s.line.export(x))
		first = 1
	}
	x = x.Clip(t[0], t[len(t)-1])
	piece := x.Rank(t[degree+1 : len(t)-degree-1])
	// near[k] is the knot at piece + k + 1.
	knots, near := g.List(t), make([]onnx.Value, 2*degree)
	for k := range near {
		near[k] = knots.At(piece.Plus(float64(k + 1)))
	}
	values := []onnx.Value{x.Fill(1)}
	for order := 1; order <= degree; order++ {
		carried := g.Number(0)
		for k := range order {
			left, right := near[degree+k-order], near[degree+k]
			rising := values[k].Mul(x.Sub(left).Div(right.Sub(left)))
			values[k] = carried.Add(values[k].Sub(rising))
			carried = rising
		}
		values = append(values, carried)
	}
	for k, value := range values {
		result.add(piece.Plus(float64(first+k)), value)
	}
	return result
}

// export uses only sines, because ONNX Runtime has no cosine in double precision.
func (season) export(seconds onnx.Value) (s graphSupport) {
	years := seconds.Over(secondsPerYear)
	angle := years.Sub(years.Apply("Floor")).Times(2 * math.Pi)
	for _, wave := range []onnx.Value{angle, angle.Times(2)} {
		for _, shifted := range []onnx.Value{wave, wave.Plus(math.Pi / 2)} {
			s.add(angle.Fill(float64(len(s.values))), shifted.Apply("Sin"))
		}
	}
	return s
}
