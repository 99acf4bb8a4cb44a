package parquet

import (
	"io"

	"github.com/ringopt/ringopt/io/internal/table"
)

// outlineRows is the most rows that Outline looks at.
const outlineRows = 1000

// Outline describes the columns. It goes by the first rows for the items of lists and
// vectors, and for what the strings hold.
func (f *File) Outline(r io.ReaderAt) (table.Outline, error) { return f.outline(r, true) }

// BriefOutline is Outline without a look at the strings, and so with nothing Wordy among them.
func (f *File) BriefOutline(r io.ReaderAt) (table.Outline, error) { return f.outline(r, false) }

func (f *File) outline(r io.ReaderAt, withStrings bool) (table.Outline, error) {
	outline := table.Outline{Header: true, Sparse: f.hasLists, RealNulls: true, Declared: f.declarations()}
	sample := table.Frame{RealNulls: true}
	if len(f.blocks) > 0 {
		if err := f.readSample(r, withStrings, &sample); err != nil {
			return outline, err
		}
	}
	for _, v := range f.vectors {
		if _, ok := sample.Vectors[v.name]; !ok {
			sample.Vectors.Add(v.name, 0)
		}
	}
	outline.Names = f.names(&sample)
	outline.Sample(&sample)
	return outline, nil
}

// readSample reads the strings, lists and vectors of the first rows.
func (f *File) readSample(r io.ReaderAt, withStrings bool, into *table.Frame) error {
	first := f.blocks[0]
	first.hi = min(first.hi, outlineRows)
	wanted := map[string]bool{}
	for _, l := range f.leaves {
		wanted[l.name] = l.isList() || withStrings && (l.meaning == asText || l.isTime())
	}
	for _, v := range f.vectors {
		wanted[v.name] = true
	}
	// A faulty vector is reported when its row is read, since the column may not be needed.
	reader := Reader{forgiving: true}
	request := func(name string) (string, table.Kind) {
		if wanted[name] {
			return name, table.Auto
		}
		return name, table.Skip
	}
	return reader.read(f, r, first, request, into)
}

// names lists the columns, with the items that lists and vectors have in a sample.
func (f *File) names(sample *table.Frame) (names []string) {
	items := map[string][]string{}
	for _, name := range sample.Names {
		if parent, ok := table.ItemParent(name); ok {
			items[parent] = append(items[parent], name)
		}
	}
	vectorNames := map[int]string{} // by leaf
	for _, v := range f.vectors {
		for _, column := range v.leaves() {
			vectorNames[column] = v.name
		}
	}
	previous := ""
	for k, l := range f.leaves {
		name, inVector := vectorNames[k]
		if !inVector {
			name = l.name
		}
		hasItems := inVector || l.isList() && l.unreadable == ""
		switch {
		case name == previous:
			// The leaves of a vector, or of a column that cannot be read, share its name.
		case !hasItems:
			names = append(names, name)
		case len(items[name]) == 0:
			// Later rows, or other parts of the table, may bring items.
			names = append(names, table.ItemName(name, 0))
		default:
			names = append(names, items[name]...)
		}
		previous = name
	}
	return names
}
