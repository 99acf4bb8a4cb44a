package terms

import (
	"fmt"
	"slices"
	"strings"
)

// crossKind multiplies the features of two or more factors. It is named as the user writes it.
var crossKind = Kind{
	Name: "cross",
	Help: "add the products of these columns' features; a factor may also be a part, such as when.hour, " +
		"x.spline8, x.hats20, x.bins5 or x.category; repeatable",
	Joins:      true,
	HasPart:    isPart,
	Parts:      "category, number, scaled, binsN, hatsN, splineN, " + listParts(),
	Plan:       planCross,
	Needs:      crossNeeds,
	NewLearner: newProductLearner,
	Fit:        fitProduct,
	Load:       loadProduct,
}

// maxFactors bounds a cross, whose values in a row grow as a power of its factors.
const maxFactors = 8

func isPart(part string) bool {
	kind := strings.TrimRight(part, "0123456789")
	isUnsized := part == categoryFactor || part == numberFactor || part == scaledFactor
	return factorPlan{kind: kind}.isSized() || isUnsized || factorPlan{kind: part}.isDate()
}

// A crossFactor is a factor with its spelling in the name of a cross.
type crossFactor struct {
	factorPlan
	name string
}

// planCross makes one term, unless a factor is a whole date. That gives a term for each of its parts.
func planCross(request Request) (entries []Entry, err error) {
	if len(request.Columns) > maxFactors {
		return nil, fmt.Errorf("that is %d factors; cross at most %d", len(request.Columns), maxFactors)
	}
	crosses := [][]crossFactor{nil}
	for k, column := range request.Columns {
		choices, err := crossFactors(column, request.Settings[k], request.Earlier)
		if err != nil {
			return nil, err
		}
		var longer [][]crossFactor
		for _, cross := range crosses {
			for _, choice := range choices {
				longer = append(longer, append(slices.Clip(cross), choice))
			}
		}
		crosses = longer
	}
	for _, cross := range crosses {
		var names []string
		var plans []factorPlan
		for _, f := range cross {
			names = append(names, f.name)
			plans = append(plans, f.factorPlan)
		}
		entries = append(entries, newProduct(request.Kind, strings.Join(names, ":"), request.Columns, plans))
	}
	return entries, nil
}

// crossFactors returns what a column, or a part of it, stands for in a cross.
func crossFactors(column, part string, earlier []Entry) (factors []crossFactor, err error) {
	for k := range earlier {
		entry := &earlier[k]
		switch {
		case !slices.Equal(entry.Columns, []string{column}):
		case entry.Kind == textName && part == "":
			return nil, fmt.Errorf("the column %q is prose, whose words cannot be crossed; leave it out, or cross its whole values as %s.%s",
				column, column, categoryFactor)
		case entry.Kind == dateName:
			factors = append(factors, crossFactor{plansOf(entry)[0], entry.Name()})
		case factors == nil && (entry.Kind == splineFactor || entry.Kind == binsFactor):
			factors = append(factors, crossFactor{plansOf(entry)[0], column})
		}
	}
	switch {
	case part == "" && factors == nil:
		return []crossFactor{{factorPlan{kind: columnFactor}, column}}, nil
	case part == "":
		return factors, nil
	}
	plan := factorPlan{kind: strings.TrimRight(part, "0123456789")}
	if plan.isSized() {
		plan.size, err = parseSize(plan.kind, part[len(plan.kind):])
	}
	if plan.isDate() && factors != nil {
		plan.order = factors[0].order
	}
	return []crossFactor{{plan, column + "." + part}}, err
}

// crossNeeds leaves the columns their own features, except for a date, whose values are no categories.
func crossNeeds(entry *Entry, column int) (reads Type, replaces bool) {
	plans := plansOf(entry)
	switch {
	case column >= len(plans): // Load refuses such an entry
	case plans[column].isDate():
		return TextType, true
	case plans[column].needsNumbers():
		return NumberType, false
	}
	return "", false
}
