package dataset

import (
	"cmp"

	"github.com/ringopt/ringopt/io/internal/table"
)

// Extend is [Input.Encode] for rows that continue a model, whose encoding is given. The
// readers also take new categories, and the new columns that the fit has found.
func (in *Input) Extend(fit *Fit, earlier *table.Encoding) (err error) {
	in.options.Encoder, err = fit.Extend(earlier, in.Schema)
	if err != nil {
		return err
	}
	return in.matchAll()
}

// ColumnsToExtend returns the options with which to survey rows for [Input.Extend]. What they leave open is as in the earlier encoding.
func ColumnsToExtend(c Columns, earlier *table.Encoding) Columns {
	c.Label = cmp.Or(c.Label, cmp.Or(earlier.Names(table.LabelType)...))
	c.Weight = cmp.Or(c.Weight, cmp.Or(earlier.Names(table.WeightType)...))
	c.Offset = cmp.Or(c.Offset, cmp.Or(earlier.Names(table.OffsetType)...))
	c.Exposure = cmp.Or(c.Exposure, cmp.Or(earlier.Names(table.ExposureType)...))
	c.HashBits = cmp.Or(c.HashBits, earlier.HashBits)
	if c.Missing == nil {
		c.Missing = earlier.Missing
	}
	return c
}
