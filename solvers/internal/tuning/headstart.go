package tuning

// HeadStartPasses is how many passes a head start takes over its sample, which is a quarter of the rows. On clicks, 7 to 12 left
// 17 passes over all rows in place of 22. Samples of half or three quarters of the rows left 16 or 17, and cost more than that saves.
const HeadStartPasses = 8

// HeadStartPays reports whether solving a sample of this shape first saves as much work as copying and solving it takes. Narrow rows
// are solved in a few passes anyway. Of far more columns than rows, the sample has too few: at 3.4 columns a row it saved nothing.
func HeadStartPays(rows, entries, columns int64, isMulticlass bool) bool {
	const leastEntries, leastColumns, mostColumnsPerRow = 1 << 21, 256, 2
	if isMulticlass && columns > MaxBlock {
		return false // dual ascent may take these, and begins at zero
	}
	if columns <= MaxBlock && rows < 10*columns {
		return false // building the Hessian twice costs more than so few rows save
	}
	return entries >= leastEntries && columns >= leastColumns && columns <= mostColumnsPerRow*rows
}
