package design

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/io/dataset"
)

// A candidate is the forms that one term could take, from the plainest up.
type candidate struct {
	forms []*term
	// score is the screen's evidence.
	score float64
}

// best returns up to n of the candidates whose score is above a floor, the highest first.
func best(candidates []candidate, n int, floor float64) []candidate {
	candidates = slices.DeleteFunc(candidates, func(c candidate) bool { return !(c.score > floor) || len(c.forms) == 0 })
	slices.SortStableFunc(candidates, func(a, b candidate) int { return cmp.Compare(b.score, a.score) })
	return candidates[:min(len(candidates), n)]
}

// splineKnots and crossKnots are the sizes that a spline and an amount in a cross are tried at. 0 is a straight line.
var splineKnots, crossKnots = []int{4, 8, 16, 32}, []int{0, 3, 5, 9, 17, 33}

// singles returns a screened candidate for each column or part of a date that could have a term of its own.
func (s *search) singles(m *model) []candidate {
	sc := s.newScreen(m, len(s.rows))
	byColumn := make([][]candidate, len(s.columns))
	parallel.Each(len(s.columns), s.threads, func(_, k int) {
		c := &s.columns[k]
		switch {
		case !c.isFree || s.isPinned[k]:
		case c.role == dateRole:
			byColumn[k] = s.dateCandidates(m, sc, k)
		case c.fine != nil && m.replacing(c.name) == nil:
			byColumn[k] = []candidate{s.amountCandidate(m, sc, k)}
		}
	})
	return slices.Concat(byColumn...)
}

func (s *search) dateCandidates(m *model, sc screen, k int) (candidates []candidate) {
	c := &s.columns[k]
	add := func(part string, score float64) {
		t := &term{kind: dateKind, spec: c.name + "=" + part, name: c.name + "." + part, columns: []int{k}}
		if !m.has(t.name) {
			candidates = append(candidates, candidate{forms: []*term{t}, score: score})
		}
	}
	for _, v := range c.parts {
		part, score := strings.TrimPrefix(v.factor, c.name+"."), sc.single(v)
		add(part, score)
		if part == "month" {
			add(seasonPart, score)
		}
	}
	return candidates
}

func (s *search) amountCandidate(m *model, sc screen, k int) candidate {
	c := &s.columns[k]
	found := candidate{score: max(sc.single(c.fine), sc.single(c.crossed))}
	// A cross that reads the column as an amount would contradict a code.
	isCrossed := slices.ContainsFunc(m.added, func(t *term) bool { return slices.Contains(t.columns, k) })
	if c.codes != nil && !isCrossed {
		asCode := sc.levels(c.codes, c.codeCount)
		code := &term{kind: codeKind, spec: c.name, name: c.name, columns: []int{k}, replaces: c.name, isHashed: s.Given.Columns.HashBits > 0}
		if asCode > max(found.score/2, 0) {
			found.forms = append(found.forms, code)
		}
		found.score = max(found.score, asCode)
	}
	for _, knots := range splineKnots {
		spec, name := fmt.Sprint(c.name, "=", knots), "spline("+c.name+")"
		found.forms = append(found.forms, &term{kind: splineKind, spec: spec, name: name, columns: []int{k}, replaces: c.name, hasLine: true})
		if c.fine.count <= knots {
			break
		}
	}
	return found
}

// variables lists what a model's crosses can be made of, from the most telling down.
func (s *search) variables(m *model) (variables []*variable) {
	for _, t := range m.added {
		if len(t.from) == 2 && join(t.from[0], t.from[1]) != nil {
			variables = append(variables, join(t.from[0], t.from[1]))
		}
	}
	order := make([]int, len(s.columns))
	for k := range order {
		order[k] = k
	}
	worth := func(k int) float64 {
		if s.columns[k].parts != nil {
			return 1
		}
		return s.columns[k].explained
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(worth(b), worth(a)) })
	for _, k := range order {
		c := &s.columns[k]
		own := m.replacing(c.name)
		switch {
		case s.isPinned[k]:
			continue
		case own != nil && own.kind == codeKind:
			variables = append(variables, categoryVariable(c.name, k, s.table.All(k)))
		case c.isDate && s.Auto.Time == "":
			// A cross with the trend goes on into the future, and only folds by time can tell whether it should.
		case c.crossed != nil:
			variables = append(variables, c.crossed)
		}
		variables = append(variables, c.parts...)
	}
	return variables
}

// A screen of pairs adds up at most screenWork numbers. It has at least leastScreenRows, if there are so many, and
// then leaves out the least telling variables. Few rows could not pick a pair out of very many.
const screenWork, leastScreenRows, mostPairs, pairsPerRow = 100_000_000, 8000, 12_000, 4

// crosses returns the n best pairs of variables as candidates, and the number of pairs that it screened.
func (s *search) crosses(m *model, n int) (_ []candidate, screened int) {
	variables := s.variables(m)
	affordable := min(screenWork/(min(len(s.runs[0].training), leastScreenRows)*s.outputs), mostPairs, pairsPerRow*len(s.rows))
	type pair struct {
		a, b  int
		score float64
	}
	var pairs []pair
	for b := 1; b < len(variables) && len(pairs) < affordable; b++ {
		for a := range b {
			if mayCross(variables[a], variables[b]) {
				pairs = append(pairs, pair{a: a, b: b})
			}
		}
	}
	if pairs == nil {
		return nil, 0
	}
	sc := s.newScreen(m, max(screenWork/(len(pairs)*s.outputs), leastScreenRows))
	bins := make([][]uint8, pairs[len(pairs)-1].b+1)
	for k := range bins {
		bins[k] = sc.binsOf(variables[k])
	}
	parallel.Each(len(pairs), s.threads, func(_, k int) {
		p := &pairs[k]
		p.score = sc.pair(variables[p.a], variables[p.b], bins[p.a], bins[p.b])
	})
	slices.SortStableFunc(pairs, func(a, b pair) int { return cmp.Compare(b.score, a.score) })
	var candidates []candidate
	for _, p := range pairs {
		forms := s.crossForms(m, variables[p.a], variables[p.b])
		if len(candidates) == n {
			break
		}
		if len(forms) > 0 {
			candidates = append(candidates, candidate{forms: forms, score: p.score})
		}
	}
	return candidates, len(pairs)
}

// mayCross refuses a pair that has a factor twice. It also keeps a date's trend from its slower cycles: together
// they would single out past months, and say nothing of those to come.
func mayCross(a, b *variable) bool {
	factors := slices.Concat(strings.Split(a.factor, ":"), strings.Split(b.factor, ":"))
	count := len(a.columns) + len(b.columns)
	hasRepeat := len(slices.Compact(slices.Sorted(slices.Values(factors)))) < len(factors)
	if count > 3 || count == 3 && hasRepeat {
		return false
	}
	var slow int
	for _, factor := range factors {
		if strings.HasSuffix(factor, "."+trendPart) || strings.HasSuffix(factor, ".month") || strings.HasSuffix(factor, ".day") {
			slow++
		}
	}
	return slow < 2
}

// crossForms returns the crosses of two variables that the model lacks, and that have not been turned down.
func (s *search) crossForms(m *model, a, b *variable) (forms []*term) {
	if a.columns[0] > b.columns[0] {
		a, b = b, a
	}
	for _, knots := range crossKnots {
		spec := a.inCross(knots) + ":" + b.inCross(knots)
		isRepeat := len(forms) > 0 && forms[len(forms)-1].spec == spec
		if !isRepeat && !m.has(spec) && m.base.find(spec).name == "" && !s.refused[spec] {
			forms = append(forms, &term{
				kind: crossKind, spec: spec, name: spec, columns: slices.Compact(slices.Sorted(slices.Values(slices.Concat(a.columns, b.columns)))),
				from: []*variable{a, b}, isHashed: s.Given.Columns.HashBits > 0 && (a.hasCategory || b.hasCategory),
			})
		}
	}
	return forms
}

func (v *variable) inCross(knots int) string {
	switch {
	case !v.isAmount:
		return v.factor
	case knots == 0:
		return v.factor + ".scaled"
	case v.count < pairBins:
		knots = min(knots, v.count)
	}
	return fmt.Sprint(v.factor, ".hats", knots)
}

// encode gives a term its features, and reports whether it has any. A term that training would refuse has none.
func (s *search) encode(t *term, l layout) bool {
	if t.block != nil {
		return true
	}
	options := dataset.Columns{MinCount: s.Given.Columns.MinCount, Log: slices.Concat(s.Given.Columns.Log, l.logs)}
	if t.kind == codeKind {
		options.Categorical, options.Log = []string{t.spec}, nil
	} else {
		options.Terms = map[string][]string{t.kind: {t.spec}}
	}
	encoder, rows, err := s.table.Encode(t.columns, options, s.teaches)
	if err != nil {
		return false
	}
	t.block = blockOfTerm(encoder, rows, t.name)
	return t.block.width > 0
}
