package table

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/io/internal/rows"
	"github.com/ringopt/ringopt/io/internal/terms"
)

// A Surveyor adds frames to a survey, for one goroutine. It counts each frame in its own
// memory, and locks the survey only to add the result.
type Surveyor struct {
	rowReader
	survey *Survey
	at     Place

	// names are those of the current frame. The lists below have an entry for each, the last two only if rows have weights.
	names    []string
	fields   []*fieldCounts // nil for a field that is not counted
	tallies  []*Tally
	sums     []numberSums
	totals   []numberTotals
	weighted []weightedSums
	weighed  []weighedTotals

	// These two are empty until a short frame has these names.
	fractions      []fractionTotals
	takesFractions []bool
	// spareCounts is memory for the counted fields. Few of a wide table's are.
	spareCounts []*fieldCounts

	keepsTotals bool
	itemTallies itemCache[itemTally]
	// itemOwners has the tally of each of the itemTotals. itemPositions has each field's position plus 1 in both, or 0.
	itemTotals    []itemTotals
	itemOwners    []*Tally
	itemPositions []int32
	// textFields lists the fields that are read as Text. Packed frames share it.
	textFields []int32
	// counted lists the fields whose entries in fields and sums are about the current frame. Those
	// of the other fields went straight to their totals, and lacksNumbers tells that one had a missing value.
	counted      []int32
	lacksNumbers bool
	// textIsWords tells that the chosen rows of a dense frame have no plain number in the textFields.
	textIsWords bool
	// codes then has the low bits of those fields' cells, as a packed frame does.
	codes []uint16
	// addedInputs has the inputs of each added term.
	addedInputs [][]termInput
	// needsCounts tells which fields of a sparse frame are counted.
	needsCounts []bool
	// chosen lists the rows of the frame that count.
	chosen []int32
	// everyRow counts up from 0.
	everyRow []int32
	// uses counts the chosen cells that have each word. It is indexed as meanings is.
	uses []int32

	// These hold what Plain returns.
	plainNumbers []float64
	plainRest    Frame
}

// fieldCounts is what the current frame shows of one field.
type fieldCounts struct {
	Counts
	traits
	tally    *Tally // nil for a field that is skipped
	hashes   []uint64
	previous float64 // the number in the previous row, if the column may be an id
	levels   []int32 // the field's words, as positions in meanings
	// numerals and spellings are the words that may go to the tally's Codes and Spellings.
	numerals, spellings []int32
	// wordCells counts the cells that have a word, and hasNumberWords tells that one of those means a number.
	wordCells      int64
	hasNumberWords bool
}

// numberSums holds the figures that every number updates. They are apart from
// fieldCounts so that they lie close together in memory.
type numberSums struct {
	count, zeros, rises int64
	min, max, sum       float64
	// With careful, sum and squares are of the distances from origin, and each number takes
	// the slower way through tallyCell. Otherwise squares are not summed.
	origin, squares float64
	careful         bool
}

// moreRanksRemedy follows the error for too many categories in one rank's rows.
const moreRanksRemedy = "; the limit is for each rank, so a solver that does not stream can also take more ranks"

// NewSurveyor returns a surveyor. It replaces each label that is the first of a pair in
// rename with the second.
func (s *Survey) NewSurveyor(rename rows.Renames) *Surveyor {
	columns := &s.schema.Columns
	reader := rowReader{rename: rename, missing: &s.schema.missing}
	reader.weightName, reader.offsetName, reader.exposureName = columns.Weight, columns.Offset, columns.Exposure
	return &Surveyor{rowReader: reader, survey: s}
}

// Add tallies the rows of a frame that have a label, and returns them without their
// features. If the schema has no label, every row counts. If keep is not nil, only the
// rows for which it is true count; it gets a row's number among those with a label.
func (v *Surveyor) Add(f *Frame, at Place, keep func(row int) bool) (*rows.Block, error) {
	// A block that is shorter than a row gives a frame without names, which must not undo the work done for the last names.
	if f.Len() == 0 && len(f.Names) == 0 {
		v.begin(f, "")
		v.textIsWords = false
		return &v.block, nil
	}
	if err := v.findTallies(f); err != nil {
		return nil, &rows.SyntaxError{Cause: err.Error()}
	}
	if f.Split != nil && !slices.Equal(f.Split.TextFields, v.textFields) {
		f.join()
	}
	v.at = at
	v.begin(f, v.survey.schema.Label)
	if err := v.chooseRows(keep); err != nil {
		return nil, err
	}
	if err := v.readClusters(); err != nil {
		return nil, err
	}
	v.tallyRows()
	for _, field := range v.counted {
		c := v.fields[field]
		if c.tally == nil {
			continue
		}
		v.totals[field].addSums(&v.sums[field])
		added := v.addToTally(c, &v.sums[field])
		if err := v.survey.addLevels(f.Names[field], added); err != nil {
			return nil, &rows.SyntaxError{Cause: err.Error() + moreRanksRemedy}
		}
	}
	v.teachTerms()
	v.addRowsToSurvey()
	if !v.keepsTotals {
		v.Flush()
	}
	return &v.block, nil
}

// findTallies connects each field to its column's tally, unless the names are as before.
func (v *Surveyor) findTallies(f *Frame) error {
	names := f.Names
	if sameNames(names, v.names) && len(v.addedInputs) == len(v.survey.schema.added) {
		return nil
	}
	if v.keepsTotals {
		v.flushFields()
	}
	v.forgetWords()
	s := v.survey
	v.names = names
	v.addedInputs = findInputs(s.schema.added, names, func(name string) (Type, *terms.Kind) {
		// If the column turns out to be text after all, Revise asks for another survey.
		presumed := NumberType
		if s.schema.Kind(name) == Text {
			presumed = TextType
		}
		return presumed, s.schema.ownKind(name, presumed)
	})
	v.fields, v.counted = zeroed(v.fields, len(names)), v.counted[:0]
	v.fractions = v.fractions[:0]
	v.sums = slices.Grow(v.sums[:0], len(names))[:len(names)]
	v.totals = slices.Grow(v.totals[:0], len(names))[:len(names)]
	v.weighed = v.weighed[:0]
	v.textFields = nil
	return v.lookUpTallies(f)
}

// lookUpTallies gives each field its tally and its totals. It makes the tallies that the survey lacks.
func (v *Surveyor) lookUpTallies(f *Frame) error {
	v.tallies = zeroed(v.tallies, len(f.Names))
	v.itemPositions = zeroed(v.itemPositions, len(f.Names))
	if v.itemTallies.changes(&f.Items) {
		v.flushItems()
		v.itemTotals, v.itemOwners = v.itemTotals[:0], v.itemOwners[:0]
	}
	v.itemTallies.start(&f.Items)
	var others []int32
	for field := range f.Names {
		item := v.itemTallies.place(&f.Items, field)
		v.tallies[field], v.itemPositions[field] = item.tally, item.totals
		if item.isUsual {
			v.totals[field] = usualTotals(item.hasRealNull)
		} else {
			others = append(others, int32(field))
		}
	}
	err := v.survey.findTallies(v.tallies, f.Names, others)
	for _, field := range others {
		tally := v.tallies[field]
		v.totals[field] = v.newTotals(tally)
		if v.traitsOf(int(field)).kind == Text {
			v.textFields = append(v.textFields, field)
		}
		item := v.itemTallies.place(&f.Items, int(field))
		if f.Items.index(int(field)) >= 0 && item.tally == nil {
			*item = v.newItemTally(tally)
			v.itemPositions[field] = item.totals
		}
	}
	return err
}

// usualTotals returns the totals of a column of numbers that no option speaks of.
func usualTotals(hasRealNull bool) numberTotals {
	return numberTotals{min: math.Inf(1), max: math.Inf(-1), quick: true, hasRealNull: hasRealNull}
}

// newTotals returns empty totals for a column. The tally is nil for a field that is skipped.
func (v *Surveyor) newTotals(t *Tally) numberTotals {
	var column traits
	if t != nil {
		column = t.traits
	}
	totals := usualTotals(column.hasRealNull)
	totals.quick = t != nil && column.kind != Text && !column.mayBeID
	totals.careful = column.mayBeID || column.transform != nil || v.survey.schema.Spread
	return totals
}

// traitsOf returns the traits of a field's column. A field that is skipped has none.
func (v *Surveyor) traitsOf(field int) traits {
	if v.tallies[field] == nil {
		return traits{}
	}
	return v.tallies[field].traits
}

func (v *Surveyor) transformOf(field int) func(float64) float64 { return v.traitsOf(field).transform }

// startCounts lists a field among those that are counted, and empties its counts.
func (v *Surveyor) startCounts(field int) {
	if len(v.counted) == len(v.spareCounts) {
		v.spareCounts = append(v.spareCounts, &fieldCounts{})
	}
	c := v.spareCounts[len(v.counted)]
	v.fields[field] = c
	v.counted = append(v.counted, int32(field))
	c.tally, c.traits = v.tallies[field], v.traitsOf(field)
	c.Counts = noCounts()
	c.hashes = c.hashes[:0]
	c.levels, c.numerals, c.spellings = c.levels[:0], c.numerals[:0], c.spellings[:0]
	c.previous = math.NaN()
	c.wordCells, c.hasNumberWords = 0, false
	v.startSums(field)
}

func (v *Surveyor) startSums(field int) {
	v.sums[field] = numberSums{min: math.Inf(1), max: math.Inf(-1), careful: v.totals[field].careful}
}

// chooseRows lists the rows that count, and adds them to the block.
func (v *Surveyor) chooseRows(keep func(row int) bool) error {
	v.chosen = slices.Grow(v.chosen[:0], v.frame.Len())
	v.everyRow = CountingUp(v.everyRow, v.frame.Len())
	needsLabel := v.survey.schema.Label != ""
	row := -1
	for i := 0; i < v.frame.Len(); i++ {
		if keep == nil {
			end := v.startUsualRows(i)
			v.chosen = append(v.chosen, v.everyRow[i:end]...)
			i = end
			if i == v.frame.Len() {
				break
			}
		}
		label, labelled := rows.Label{Number: math.NaN()}, true
		if needsLabel {
			label, labelled = v.readLabel(i)
			v.countDoubtfulLabel(i, labelled)
		}
		if !labelled {
			continue
		}
		row++
		if keep != nil && !keep(row) {
			continue
		}
		if err := v.startRow(i, label); err != nil {
			return err
		}
		v.chosen = append(v.chosen, int32(i))
	}
	v.block.Starts = zeroed(v.block.Starts, len(v.chosen)+1)
	return nil
}

// addToTally adds a field's counts to its column's tally, and returns the change in the
// number of levels.
func (v *Surveyor) addToTally(c *fieldCounts, sums *numberSums) (added int64) {
	c.Numbers = sums.count
	c.Frames = min(sums.count, 1)
	c.Zeros = sums.zeros
	c.Rises = sums.rises
	c.Min, c.Max = sums.min, sums.max
	if c.kind != Text {
		c.Loose = sums.count
	}
	t := c.tally
	t.mu.Lock()
	defer t.mu.Unlock()
	t.Counts.merge(&c.Counts)
	t.sampleHashes(c.hashes)
	v.listCodes(c)
	for _, at := range c.spellings {
		t.countSpelling(v.meanings[at].level, int64(v.uses[at]))
	}
	seemsID := c.mayBeID && !t.Repeats && len(t.Rows) > sampleSize
	if t.Abridged || seemsID && !c.keepLevels {
		return -t.dropLevels()
	}
	if c.countLevels {
		return v.countLevels(c)
	}
	t.Sample.addFrame(v, c)
	return 0
}
