package table

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
)

// Spark writes a vector as an object with the members type, size, indices and values.
// Its items become columns, named as those of a list are. A row may lack any of them,
// since a sparse vector leaves out its zeros.

// The values of a vector's member "type".
const (
	SparseVector = 0
	DenseVector  = 1
)

// Vectors gives the size of each of a table's vectors, by name. A size is 0 if the first
// rows do not show it, or do not agree on it.
type Vectors map[string]int

// Add records the size of one row's vector.
func (v *Vectors) Add(name string, size int) {
	earlier, known := (*v)[name]
	switch {
	case *v == nil:
		*v = Vectors{name: size}
	case !known:
		(*v)[name] = size
	case earlier != size:
		(*v)[name] = 0
	}
}

// IsVectorItem reports whether a column is an item of one of the vectors.
func IsVectorItem(vectors Vectors, column string) bool {
	parent, isItem := ItemParent(column)
	_, isVector := vectors[parent]
	return isItem && isVector
}

// IsVectorIndex reports whether a number is the index of an item, in a vector of some size.
func IsVectorIndex(index, size float64) bool {
	return index >= 0 && index < min(size, math.MaxInt32+1) && index == math.Trunc(index)
}

// VectorSize returns a vector's size as a whole number, or 0 if no vector can have it.
func VectorSize(size float64) int {
	if IsVectorIndex(size, math.Inf(1)) {
		return int(size)
	}
	return 0
}

// VectorError words what is wrong with one row's vector.
func VectorError(name, fault string) error {
	return fmt.Errorf("the Spark vector %s %s; correct it, or leave the column out with %v", Quote(name), fault, ignoreOption)
}

// Objects says how a job reads the objects that look like vectors, so that all its rows
// are read alike. With the zero value, each is a vector.
type Objects struct {
	vectors Vectors
	plain   map[string]bool
}

// NewObjects takes the columns and the vectors that a job already has. An object is plain
// if its member "type" is one of those columns. That is so where other rows show that
// it is no vector, and in a model that was trained on the members as they are.
func NewObjects(columns []string, vectors Vectors) Objects {
	o := Objects{vectors: vectors, plain: map[string]bool{}}
	for _, column := range columns {
		if object, ok := strings.CutSuffix(column, ".type"); ok {
			o.plain[object] = true
		}
	}
	return o
}

// IsPlain reports whether each member of an object is a column, whatever the object looks like.
func (o Objects) IsPlain(name string) bool { return o.plain[name] }

// HasVectors reports whether any object must be a vector.
func (o Objects) HasVectors() bool { return len(o.vectors) > 0 }

// IsVector reports whether an object must be a vector.
func (o Objects) IsVector(name string) bool {
	_, ok := o.vectors[name]
	return ok
}

// InOrder returns the columns with the items of each vector together, by rising index.
func (v Vectors) InOrder(columns []string) []string {
	if len(v) == 0 {
		return columns
	}
	items := map[string][]string{}
	for _, column := range columns {
		if IsVectorItem(v, column) {
			parent, _ := ItemParent(column)
			items[parent] = append(items[parent], column)
		}
	}
	ordered := make([]string, 0, len(columns))
	for _, column := range columns {
		if !IsVectorItem(v, column) {
			ordered = append(ordered, column)
			continue
		}
		parent, _ := ItemParent(column)
		all := items[parent]
		delete(items, parent)
		slices.SortFunc(all, func(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) })
		ordered = append(ordered, all...)
	}
	return ordered
}

// ItemName returns the name of an item of a list or a vector.
func ItemName(parent string, index int) string { return parent + "." + strconv.Itoa(index) }

// ItemParent is the inverse of ItemName. It reports whether the column is named like an item.
func ItemParent(column string) (parent string, ok bool) {
	stem := column
	for stem != "" && stem[len(stem)-1]-'0' <= 9 {
		stem = stem[:len(stem)-1]
	}
	parent, ok = strings.CutSuffix(stem, ".")
	return parent, ok && stem != column
}

// placeVectors records the vectors in the encoding, and returns the columns with their items in order.
// A vector that is ignored becomes one column, so that the model skips any item that it may have.
func (f *fitter) placeVectors(columns []string) []string {
	f.checkUnreadVectors(columns)
	used := maps.Clone(f.schema.Vectors)
	columns = used.InOrder(columns)
	for _, name := range slices.Sorted(maps.Keys(used)) {
		if f.schema.role(name).hasAny(ignored) {
			delete(used, name)
			isPart := func(column string) bool { return column == name || IsVectorItem(Vectors{name: 0}, column) }
			columns = append(slices.DeleteFunc(columns, isPart), name)
		}
	}
	f.Encoding.Vectors = used
	return columns
}

// checkUnreadVectors looks for the members of a vector among the columns.
func (f *fitter) checkUnreadVectors(columns []string) {
	isRead := func(column string) bool { return f.all.Tallies[column] != nil }
	objects := NewObjects(columns, nil)
	var mixed []string
	for _, column := range columns {
		if parent, ok := ItemParent(column); ok && objects.IsPlain(parent) && isRead(parent+".values.0") {
			mixed = append(mixed, parent)
		}
	}
	if len(mixed) > 0 {
		f.Faults = append(f.Faults, VectorError(mixed[0], "has another form in some rows"))
	}
	for _, name := range slices.Sorted(maps.Keys(objects.plain)) {
		if isRead(name+".size") && isRead(name+".indices.0") && isRead(name+".values.0") {
			f.noteColumn("warning: %s looks like a Spark vector, but its indices are read as amounts; "+
				"if this is a cache, convert the data again, and otherwise give every row a vector of type 0 or 1", Quote(name))
		}
	}
}
