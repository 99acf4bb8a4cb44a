package terms

import (
	"encoding/binary"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/io/internal/exact"
)

// maxMagnitude keeps the differences and the products of numbers finite.
const maxMagnitude = 1e150

// A productFitter turns what a productLearner saw into an entry.
type productFitter struct {
	*Training
	learner *productLearner
	entry   *Entry
	plans   []factorPlan
	// With amounts, the only bases are raw numbers, which --standardize can rescale.
	hashed, amounts bool
	// isVoid tells that the term is a single factor, which does not vary enough to learn from.
	isVoid bool
	// references has the reference of each grouping, as a group spells it, or is nil.
	references []string
	notes      []string
}

func fitProduct(training *Training, into Record) (Estimate, error) {
	f := &productFitter{Training: training, learner: training.Learner.(*productLearner), entry: into.Entry, plans: plansOf(into.Entry)}
	f.settleTypes()
	f.chooseReferences()
	for k := range f.plans {
		fit := f.fitNumbers
		if f.plans[k].isDate() {
			fit = f.fitDates
		}
		if err := fit(k); err != nil {
			return Estimate{}, err
		}
	}
	if f.learner.TooMany {
		return Estimate{}, f.tooLarge()
	}
	groups := f.listGroups()
	for _, g := range groups {
		f.entry.Words[groupsKey] = append(f.entry.Words[groupsKey], g.name)
	}
	f.dropFeatures()
	term, err := loadProduct(into)
	if err != nil {
		return Estimate{}, f.tooLarge()
	}
	return f.estimate(term.(*product), groups), nil
}

func (f *productFitter) tooLarge() error {
	return fmt.Errorf("the term %s %v; give it fewer factors, knots or bins, or hash its categories with %s",
		f.entry.Name(), errTooLarge, option.Field("Columns.HashBits").Set(24))
}

// settleTypes decides what each plain column is, and what follows from that.
func (f *productFitter) settleTypes() {
	var kinds []string
	for k := range f.plans {
		plan := &f.plans[k]
		switch {
		case plan.kind == columnFactor && f.Columns[k].Type == TextType:
			plan.kind = categoryFactor
		case plan.kind == columnFactor:
			plan.kind = numberFactor
		}
		kinds = append(kinds, plan.kind)
	}
	f.entry.Words[factorsKey] = kinds
	hasCategory := slices.Contains(kinds, categoryFactor)
	f.hashed = f.HashBits > 0 && hasCategory
	f.amounts = f.learner.mayBeAmounts && slices.Contains(kinds, numberFactor) && !f.hashed
	if f.hashed {
		f.entry.Numbers[hashedKey] = []float64{1}
	}
	if f.amounts {
		f.entry.Numbers[amountsKey] = []float64{1}
	}
	if f.Sampled && hasCategory && !f.hashed {
		f.notes = append(f.notes, sampledNote(f.entry, "categories"))
	}
}

// chooseReferences gives a cross of two plain columns their references, if each that is a category has one.
// The columns' own terms then stand in for the features that are left out, as in R's a*b.
func (f *productFitter) chooseReferences() {
	if len(f.plans) != 2 {
		return
	}
	for k, column := range f.Columns {
		isPlain := f.plans[k].kind == numberFactor || f.plans[k].kind == categoryFactor && column.Reference != ""
		if !isPlain || column.Replaced {
			return
		}
	}
	for k, column := range f.Columns {
		if column.Reference != "" {
			level := string(appendCategory(nil, &Cell{Text: column.Reference}))
			f.entry.Words[factorSlot{f.entry, k}.key("reference")] = []string{level}
			f.references = append(f.references, strings.TrimSuffix(string(appendLevel(nil, level)), ":"))
		}
	}
}

func (f *productFitter) hasReference(group string) bool {
	for _, reference := range f.references {
		level, rest := cutLevel(group)
		if level == reference {
			return true
		}
		group = rest
	}
	return false
}

func sampledNote(entry *Entry, what string) string {
	return fmt.Sprintf("the term %s has only the %s of the first rows, since the data can be read just once; %v takes later ones too",
		entry.Name(), what, option.Field("Columns.HashBits"))
}

// fitNumbers stores the basis of a factor that reads numbers.
func (f *productFitter) fitNumbers(k int) error {
	plan, slot, numbers := f.plans[k], factorSlot{f.entry, k}, &f.learner.Numbers[k]
	if plan.kind == categoryFactor {
		return nil
	}
	h := numbers.histogram()
	if max(-h.min(), h.max()) > maxMagnitude {
		return fmt.Errorf("the values of column %q are too large for the term %s; divide them by a constant, or use %v",
			f.entry.Columns[k], f.entry.Name(), option.Field("Columns.Log"))
	}
	mean, deviation := h.moments()
	fill := mean
	switch {
	case plan.kind == splineFactor:
		fitSpline(h, plan.size, splineDegree, len(f.plans) == 1, slot)
		fill = h.median()
	case plan.kind == hatsFactor:
		fitSpline(h, plan.size, 1, false, slot)
		fill = h.median()
	case plan.kind == binsFactor:
		slot.set("edges", h.edges(plan.size)...)
		fill = h.median()
	case plan.kind == scaledFactor:
		scaledLine(h).store(slot)
	case f.amounts:
		rawLine(1).store(slot)
	default: // nothing else would bring these features to the size of the others
		rawLine(math.Hypot(mean, deviation)).store(slot)
	}
	// A pipe may bring a missing number after its first rows. On its own, a factor can afford a feature for that.
	if numbers.Missing > 0 || f.Sampled && len(f.plans) == 1 {
		slot.set("missing", 1)
	} else {
		slot.set("fill", fill)
	}
	return nil
}

// A group is a choice of one level from each grouping.
type group struct {
	name string
	// order sorts the groups: categories by their text, and the parts of a date by their values.
	order string
	rows  int64
	sums  productSums
}

// listGroups returns the groups that get features, in order.
func (f *productFitter) listGroups() []*group {
	if f.hashed || f.isVoid {
		return nil
	}
	byName := map[string]*group{}
	if f.Sampled {
		f.listAllCycles(byName)
	}
	for code, rows := range f.learner.Rows {
		name, order, isComplete := f.readKey(f.learner.Keys.At(code))
		if f.hasReference(name) {
			continue
		}
		g := byName[name]
		if g == nil {
			g = &group{name: name, order: order}
			byName[name] = g
		}
		g.rows += rows
		if isComplete && code < len(f.learner.Sums) {
			g.sums.merge(&f.learner.Sums[code])
		}
	}
	if len(f.plans) == 1 {
		delete(byName, MissingLevel) // the date's trend marks those rows
	} else if f.MinCount > 1 && byName[""] == nil {
		poolRare(byName, int64(f.MinCount))
	}
	return slices.SortedFunc(maps.Values(byName), func(a, b *group) int { return strings.Compare(a.order, b.order) })
}

// poolRare merges the groups that have too few rows. A group without rows is one that a pipe may yet bring.
func poolRare(byName map[string]*group, minCount int64) {
	pool := &group{name: OtherLevel, order: "\xff\xff"}
	for name, g := range byName {
		if g.rows > 0 && g.rows < minCount || name == OtherLevel {
			pool.rows += g.rows
			pool.sums.merge(&g.sums)
			delete(byName, name)
		}
	}
	if pool.rows > 0 {
		byName[OtherLevel] = pool
	}
}

// readKey returns the group of a learner's key. It also reports whether the key's rows have all their numbers.
func (f *productFitter) readKey(key string) (name, order string, isComplete bool) {
	var spelled, sorted []byte
	isComplete = true
	for _, plan := range f.plans {
		piece := key[0]
		key = key[1:]
		switch {
		case piece == levelPiece:
			length, size := binary.Uvarint([]byte(key[:min(len(key), binary.MaxVarintLen64)]))
			level := key[size:][:length]
			key = key[size+len(level):]
			spelled = appendLevel(spelled, level)
			sorted = append(append(sorted, level...), 0)
		case piece == cyclePiece:
			value := binary.BigEndian.Uint16([]byte(key[2*plan.order.reading():][:2]))
			key = key[4:]
			spelled, sorted = appendCycle(spelled, sorted, plan.cycle(), int(value))
		case piece == missingPiece && plan.isGrouping():
			spelled = appendLevel(spelled, MissingLevel)
			sorted = append(sorted, 0xff)
		case piece == missingPiece:
			isComplete = false
		}
	}
	name = string(spelled[:max(len(spelled)-1, 0)])
	return name, string(sorted) + name, isComplete
}

func appendCycle(spelled, sorted []byte, c *cycle, value int) (_, _ []byte) {
	return append(c.spell(spelled, value), ':'), binary.BigEndian.AppendUint16(sorted, uint16(value))
}

// listAllCycles lists every group, if all groupings are parts of dates. The first rows of a pipe
// may well be from a single day.
func (f *productFitter) listAllCycles(byName map[string]*group) {
	type start struct{ spelled, sorted []byte }
	starts := []start{{}}
	for k, plan := range f.plans {
		if !plan.isGrouping() {
			continue
		}
		limits := factorSlot{f.entry, k}.list("range")
		if limits == nil || len(starts) > maxSize {
			return
		}
		var longer []start
		for _, s := range starts {
			for value := int(limits[0]); value <= int(limits[1]); value++ {
				spelled, sorted := appendCycle(slices.Clip(s.spelled), slices.Clip(s.sorted), plan.cycle(), value)
				longer = append(longer, start{spelled, sorted})
			}
		}
		starts = longer
	}
	for _, s := range starts {
		name := strings.TrimSuffix(string(s.spelled), ":")
		byName[name] = &group{name: name, order: string(s.sorted) + name}
	}
}

// dropFeatures leaves out all features of a void term. Where the job wants references, it leaves out those
// of a single factor that the others and the intercept add up to: the first level, and a spline's line.
func (f *productFitter) dropFeatures() {
	if !slices.ContainsFunc(f.plans, factorPlan.isGrouping) {
		delete(f.entry.Words, groupsKey)
	}
	dropped, plan := 0, f.plans[0]
	switch {
	case f.isVoid:
		dropped = maxSize
	case !f.References || len(f.plans) > 1:
	case plan.kind == splineFactor && factorSlot{f.entry, 0}.list("line") != nil:
		dropped = 2
	case plan.kind == splineFactor || plan.kind == binsFactor || plan.isGrouping():
		dropped = 1
	}
	if dropped > 0 {
		f.entry.Numbers[droppedKey] = []float64{float64(dropped)}
	}
}

func (f *productFitter) estimate(p *product, groups []*group) Estimate {
	estimate := Estimate{Features: p.Len(), Entries: f.Rows, Notes: f.notes}
	for _, factor := range p.factors {
		switch b := factor.basis.(type) {
		case *spline:
			estimate.Entries *= int64(b.degree + 1)
			if b.line != nil {
				estimate.Entries += f.Rows
			}
		case season:
			estimate.Entries *= int64(len(b.levels()))
		}
	}
	switch {
	case f.hashed:
		estimate.Hashed = estimate.Entries
	case p.Len() == 0:
		estimate.Entries = 0
	case f.amounts && f.Standardize:
		estimate.Deviations = make([]float64, p.Len())
		for k, g := range groups {
			weight := f.learner.Weight
			deviation := math.Sqrt(exact.SquaredDeviations(g.sums.Values, g.sums.Squares, weight) / weight.Value())
			if deviation > 0 {
				estimate.Deviations[k*p.grid] = deviation
			}
		}
	}
	return estimate
}
