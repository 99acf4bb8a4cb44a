package table

import (
	"math"
	"slices"
	"strings"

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
	names       []string
	fields      []fieldCounts
	sums        []numberSums
	totals      []numberTotals
	weighted    []weightedSums
	weighed     []weighedTotals
	keepsTotals bool
	// textFields lists the fields that are read as Text. Packed frames share it.
	textFields []int32
	// counted lists the fields whose entries in fields and sums are about the current frame. Those
	// of the other fields went straight to their totals, and lacksNumbers tells that one had a missing value.
	counted      []int32
	lacksNumbers bool
	// textIsWords tells that the chosen rows of a dense frame have no plain number in the textFields.
	textIsWords bool
	// addedInputs has the inputs of each added term.
	addedInputs [][]termInput
	// chosen lists the rows of the frame that count.
	chosen []int32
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
	if err := v.findTallies(f.Names); err != nil {
		return nil, &rows.SyntaxError{Cause: err.Error()}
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
		c := &v.fields[field]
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
func (v *Surveyor) findTallies(names []string) error {
	if SameNames(names, v.names) && len(v.addedInputs) == len(v.survey.schema.added) {
		return nil
	}
	if v.keepsTotals {
		v.Flush()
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
	v.fields = slices.Grow(v.fields[:0], len(names))[:len(names)]
	v.sums = slices.Grow(v.sums[:0], len(names))[:len(names)]
	v.totals = slices.Grow(v.totals[:0], len(names))[:len(names)]
	v.weighed = v.weighed[:0]
	v.textFields = nil
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reserve(len(names))
	for field, name := range names {
		c := &v.fields[field]
		c.tally, c.traits = nil, traits{}
		if name != "" {
			c.tally = s.tally(name)
			c.traits = c.tally.traits
		}
		if c.kind == Text {
			v.textFields = append(v.textFields, int32(field))
		}
		v.totals[field] = numberTotals{
			min: math.Inf(1), max: math.Inf(-1),
			quick:       c.tally != nil && c.kind != Text && !c.mayBeID,
			careful:     c.mayBeID || c.transform != nil || s.schema.Spread,
			hasRealNull: c.hasRealNull,
		}
	}
	if len(s.Tallies) > MaxColumns {
		return ErrTooWide
	}
	return nil
}

// startCounts lists a field among those that are counted, and empties its counts.
func (v *Surveyor) startCounts(field int) {
	v.counted = append(v.counted, int32(field))
	c := &v.fields[field]
	c.Counts = noCounts()
	c.hashes = c.hashes[:0]
	c.levels, c.numerals, c.spellings = c.levels[:0], c.numerals[:0], c.spellings[:0]
	c.previous = math.NaN()
	c.wordCells, c.hasNumberWords = 0, false
	v.sums[field] = numberSums{min: c.Min, max: c.Max, careful: v.totals[field].careful}
}

// chooseRows lists the rows that count, and adds them to the block.
func (v *Surveyor) chooseRows(keep func(row int) bool) error {
	v.chosen = v.chosen[:0]
	needsLabel := v.survey.schema.Label != ""
	row := -1
	for i := 0; i < v.frame.Len(); i++ {
		if keep == nil {
			for end := v.startUsualRows(i); i < end; i++ {
				v.chosen = append(v.chosen, int32(i))
			}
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

// tallyRows counts the cells of the chosen rows.
func (v *Surveyor) tallyRows() {
	v.uses = zeroed(v.uses, len(v.meanings))
	v.counted = v.counted[:0]
	v.lacksNumbers, v.textIsWords = false, false
	switch {
	case len(v.chosen) == 0:
	case v.frame.Sparse():
		v.tallySparse()
	default:
		v.tallyDense()
	}
}

func (v *Surveyor) tallySparse() {
	for field := range v.fields {
		v.startCounts(field)
	}
	for _, i := range v.chosen {
		cells, fields := v.frame.Row(int(i))
		for k, x := range cells {
			v.tallyCell(i, int(fields[k]), x)
		}
	}
	v.countWords()
}

func (v *Surveyor) tallyDense() {
	v.textIsWords = v.countTextUses()
	for field := range v.totals {
		totals := &v.totals[field]
		if totals.quick && v.addNumbers(field, totals) {
			continue
		}
		v.startCounts(field)
		if !v.textIsWords || v.fields[field].kind != Text {
			v.tallyColumn(field)
		}
	}
	v.countWords()
	if v.textIsWords {
		for _, field := range v.textFields {
			v.finishTextField(int(field))
		}
	}
}

// tallyColumn is tallyCell for a whole column of a dense frame. Its inner loop takes the
// usual case, a number within the range so far, and keeps its sums in registers.
func (v *Surveyor) tallyColumn(field int) {
	sums := &v.sums[field]
	cells, width := v.frame.Cells, len(v.frame.Names)
	for rest := v.chosen; len(rest) > 0; rest = rest[1:] {
		if !sums.careful {
			low, high := sums.min, sums.max
			sum, zeros := sums.sum, sums.zeros
			n := 0
			for ; n < len(rest); n++ {
				x := cells[int(rest[n])*width+field]
				if !(x >= low && x <= high) {
					break
				}
				sum += x
				zeros += isZero(x)
			}
			sums.sum, sums.zeros = sum, zeros
			sums.count += int64(n)
			rest = rest[n:]
			if len(rest) == 0 {
				return
			}
		}
		v.tallyCell(rest[0], field, cells[int(rest[0])*width+field])
	}
}

// isZero returns 1 or 0, without a branch.
func isZero(x float64) int64 { return int64((math.Float64bits(x)&^(1<<63) - 1) >> 63) }

// tallyCell counts one cell of row i. For a word it counts only the use, and countWords does the rest.
func (v *Surveyor) tallyCell(i int32, field int, x float64) {
	c := &v.fields[field]
	if !isNumeric(x) {
		v.uses[Code(x)+1]++
		if Code(x) < 0 {
			c.Missing++
		}
		v.tallyWord(i, field, x)
		return
	}
	if c.mayBeID {
		c.hashNumber(x)
	}
	v.tallyNumber(field, x)
}

func (v *Surveyor) tallyNumber(field int, x float64) {
	sums := &v.sums[field]
	sums.countNumber(x)
	if sums.careful {
		sums.addDistance(x, v.fields[field].transform, sums.count == 1)
	} else {
		sums.sum += x
	}
}

// countNumber updates all figures but the sums.
func (s *numberSums) countNumber(x float64) {
	if x < s.min {
		s.min = x
	}
	if x > s.max {
		s.max = x
		if x == math.Trunc(x) {
			s.rises++
		}
	}
	s.count++
	s.zeros += isZero(x)
}

// addDistance updates careful sums. transform may be nil.
func (s *numberSums) addDistance(x float64, transform func(float64) float64, isFirst bool) {
	if transform != nil {
		x = transform(x)
	}
	if isFirst {
		s.origin = x
	}
	x -= s.origin
	s.squares += x * x
	s.sum += x
}

// recordFirst records a word of row i, unless an earlier one is recorded.
func (v *Surveyor) recordFirst(first *Sighting, i int32, m *meaning) {
	if first.Text == "" {
		first.Place = Place{File: v.at.File, Block: v.at.Block, Line: int(v.frame.Lines[i])}
		first.Text = strings.Clone(m.level[:min(len(m.level), quotedBytes)])
	}
}

// hashNumber records a number of a column that may be an id.
func (c *fieldCounts) hashNumber(x float64) {
	if x != math.Trunc(x) {
		c.Fractions++
	}
	c.hashes = append(c.hashes, hashNumber(x))
	c.Repeats = c.Repeats || x == c.previous
	c.previous = x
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
