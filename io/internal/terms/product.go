package terms

import (
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"
	"unsafe"

	"github.com/ringopt/ringopt/io/internal/dictionary"
)

// The keys of a product's entry that are not about one factor.
const (
	groupsKey  = "groups"
	hashedKey  = "hashed"
	droppedKey = "dropped"
	amountsKey = "amounts"
)

// maxFeatures bounds the named features of one term.
const maxFeatures = 20_000_000

// A product multiplies factors. A row's group is its levels in all groupings, with colons between them,
// and only the groups that training saw are listed. The grid is every choice of one function from each
// basis. There is a feature for each group at each place in the grid, unless the groups are hashed.
type product struct {
	factors []factor
	// groups has the one group "" if there is no grouping. pool is that of rare and unseen groups, or -1.
	groups Indicators
	pool   int
	grid   int
	// dropped counts the features at the start that are left out, to serve as a reference.
	dropped int
	// With amounts, the first place in the grid is a product of raw numbers.
	hashed, amounts, hasGrouping bool
	// byLevel is made when it is first needed.
	byLevel func() *dictionary.Dictionary
}

func loadProduct(from Record) (Term, error) {
	entry := from.Entry
	plans := plansOf(entry)
	if len(plans) != len(entry.Columns) || len(plans) > maxFactors {
		return nil, errors.New("has no factor for each column")
	}
	p := &product{grid: 1, pool: -1, hashed: entry.Hashes(), amounts: entry.number(amountsKey) != 0}
	for k, plan := range plans {
		f, err := loadFactor(plan, factorSlot{entry, k})
		if err != nil {
			return nil, err
		}
		p.factors = append(p.factors, f)
		p.hasGrouping = p.hasGrouping || f.basis == nil
		p.grid *= max(len(f.names), 1)
		if p.grid > maxFeatures {
			return nil, errTooLarge
		}
	}
	groups := entry.Words[groupsKey]
	if !p.hasGrouping {
		groups = []string{""}
	}
	if len(groups)*p.grid > maxFeatures {
		return nil, errTooLarge
	}
	var err error
	p.groups, err = NewIndicators(groups)
	if err != nil {
		return nil, err
	}
	p.pool = p.groups.Find(OtherLevel)
	p.dropped = int(min(max(entry.number(droppedKey), 0), float64(len(groups)*p.grid)))
	p.byLevel = sync.OnceValue(func() *dictionary.Dictionary {
		levels := &dictionary.Dictionary{}
		for feature := range p.Len() {
			levels.Add(0, p.Level(feature))
		}
		return levels
	})
	return p, nil
}

var errTooLarge = errors.New("has more features than the limit of " + strconv.Itoa(maxFeatures))

func (p *product) Len() int                  { return p.groups.Len()*p.grid - p.dropped }
func (p *product) Find(level string) int     { return p.byLevel().Find(0, level) }
func (p *product) IsNumber(feature int) bool { return p.amounts && (feature+p.dropped)%p.grid == 0 }

// Level lists the factors' levels in their order. A plain number has none, unless it is missing.
func (p *product) Level(feature int) string {
	feature += p.dropped
	group, place, stride := p.groups.Level(feature/p.grid), feature%p.grid, p.grid
	if p.grid == 1 && p.hasOnlyGroupings() {
		return group
	}
	var levels []string
	isPlain := true
	for _, f := range p.factors {
		if f.basis == nil {
			level, rest := cutLevel(group)
			levels, group = append(levels, level), rest
			continue
		}
		stride /= len(f.names)
		level := f.names[place/stride]
		place %= stride
		levels = append(levels, level)
		isPlain = isPlain && level != MissingLevel
	}
	if isPlain { // otherwise the empty levels show which number is missing
		levels = slices.DeleteFunc(levels, func(level string) bool { return level == "" })
	}
	return strings.Join(levels, ":")
}

func (p *product) hasOnlyGroupings() bool {
	return !slices.ContainsFunc(p.factors, func(f factor) bool { return f.basis != nil })
}

// appendLevel adds a level and a colon to a group. A backslash protects a colon within the level.
func appendLevel(group []byte, level string) []byte {
	for k := range len(level) {
		if level[k] == ':' || level[k] == '\\' {
			group = append(group, '\\')
		}
		group = append(group, level[k])
	}
	return append(group, ':')
}

// cutLevel returns the first level of a group, as it is written there, and the rest.
func cutLevel(group string) (level, rest string) {
	for k := 0; k < len(group); k++ {
		switch group[k] {
		case '\\':
			k++
		case ':':
			return group[:k], group[k+1:]
		}
	}
	return group, ""
}

// A gridValue is a row's value at one place in the grid.
type gridValue struct {
	place int
	value float64
}

func (p *product) Encode(cells []Cell, row *Row) error {
	row.group = row.group[:0]
	row.grid = append(row.grid[:0], gridValue{0, 1})
	for k := range p.factors {
		if err := p.factors[k].apply(&cells[k], row); err != nil {
			return err
		}
	}
	for _, g := range row.grid {
		if math.IsNaN(g.value - g.value) {
			return errors.New("the product of the numbers overflows; check the row")
		}
	}
	if len(row.grid) == 0 {
		return nil
	}
	if p.hashed {
		addHashedProducts(row)
		return nil
	}
	group := 0
	if p.hasGrouping {
		group = p.findGroup(row)
	}
	for _, g := range row.grid {
		feature := group*p.grid + g.place - p.dropped
		if feature >= 0 { // which it is not for the group -1
			row.Add(feature, g.value)
		}
	}
	return nil
}

// findGroup returns the row's group, or -1 if it has no features.
func (p *product) findGroup(row *Row) int {
	name := view(row.group[:len(row.group)-1])
	group := p.groups.Find(name)
	if group >= 0 {
		return group
	}
	// A date's part on its own has no level for a missing date, and none at all if it was constant.
	isExpected := len(p.factors) == 1 && (name == MissingLevel || p.groups.Len() == 0)
	if p.pool < 0 && !isExpected {
		row.CountUnseen()
	}
	return p.pool
}

// addHashedProducts hashes the group, followed by each place in the grid.
func addHashedProducts(row *Row) {
	for _, g := range row.grid {
		level := strconv.AppendInt(row.group, int64(g.place), 10)
		row.AddHashed(view(level), g.value)
		row.group = level[:len(row.group)]
	}
}

// apply adds a cell's level to the row's group, or multiplies the row's grid by the cell's functions.
func (f *factor) apply(cell *Cell, row *Row) error {
	x, missing := cell.Number, cell.Missing
	if f.isDate && !missing {
		when, err := row.date.read(cell.Text, f.order)
		if err != nil {
			return err
		}
		x, missing = float64(when.seconds), !when.has(f.kind)
	}
	switch {
	case f.basis == nil && f.cycle == nil:
		row.key = append(row.key[:0], MissingLevel...)
		if !missing {
			row.key = appendCategory(row.key[:0], cell)
		}
		row.group = appendLevel(row.group, view(row.key))
		if view(row.key) == f.reference {
			row.grid = row.grid[:0]
		}
	case f.cycle != nil && missing:
		row.group = appendLevel(row.group, MissingLevel)
	case f.cycle != nil:
		value := min(max(f.cycle.of(int64(x)), f.low), f.high)
		row.group = append(f.cycle.spell(row.group, value), ':')
	case missing:
		row.multiplyGrid(len(f.names), &f.whenMissing)
	default:
		functions := f.basis.at(x)
		row.multiplyGrid(len(f.names), &functions)
	}
	return nil
}

// appendCategory writes a cell that is not missing as a category. It takes 3.0 for 3, since a data frame
// writes whole codes in that way in any file where some of them are missing.
func appendCategory(text []byte, cell *Cell) []byte {
	if cell.Text == "" {
		return appendNumber(text, cell.Number)
	}
	whole, isCut := strings.CutSuffix(cell.Text, ".0")
	if isCut && whole != "" && isWholeNumber(whole) {
		return append(text, whole...)
	}
	return append(text, cell.Text...)
}

// multiplyGrid adds a dimension of some size to the grid. The places stay in rising order.
func (r *Row) multiplyGrid(size int, functions *support) {
	larger := r.spareGrid[:0]
	for _, g := range r.grid {
		for k, value := range functions.value[:functions.count] {
			if value != 0 {
				larger = append(larger, gridValue{g.place*size + int(functions.function[k]), g.value * value})
			}
		}
	}
	r.grid, r.spareGrid = larger, r.grid
}

// view returns bytes as a string, without a copy. The bytes must not change while it is in use.
func view(text []byte) string { return unsafe.String(unsafe.SliceData(text), len(text)) }
