package parquet

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/format"

	"github.com/ringopt/ringopt/io/internal/table"
)

// A form is what a column's stored values mean.
type form uint8

const (
	asStored form = iota
	asUnsigned
	asDecimal
	asHalf
	asText
	asUUID
)

// A leaf is a column of values.
type leaf struct {
	name   string
	stored format.Type
	width  int // in bytes, if that is fixed
	form   form
	scale  int
	// unreadable is the type, if it cannot be read.
	unreadable string
	// The highest levels. In a list, a definition level from itemLevel up is an
	// item, the one below an empty list, and any other a null one.
	definition, repetition, itemLevel int
}

func (l *leaf) isList() bool { return l.repetition > 0 }

func (l *leaf) item(k int) string { return l.name + "." + strconv.Itoa(k) }

// maxDepth limits the nesting of the schema.
const maxDepth = 64

func (f *File) readSchema(elements []format.SchemaElement) error {
	if len(elements) == 0 {
		return damaged(errors.New("it has no schema"))
	}
	rest, err := f.readChildren(elements, leaf{}, 0)
	if err != nil || len(rest) > 0 {
		return damaged(cmp.Or(err, errors.New("its schema is no tree")))
	}
	if len(f.leaves) > table.MaxColumns {
		return table.ErrTooWide
	} else if len(f.leaves) == 0 {
		return errors.New("it has no columns; check that the data is complete")
	}
	taken := map[string]bool{}
	for _, l := range f.leaves {
		if f.sparse = f.sparse || l.isList() && l.unreadable == ""; taken[l.name] && l.unreadable == "" {
			return fmt.Errorf("it has two columns named %s; rename one", table.Quote(l.name))
		}
		taken[l.name] = true
	}
	return nil
}

func is(e *format.SchemaElement, logical string, converted ...deprecated.ConvertedType) bool {
	return e.LogicalType.Value != nil && strings.HasPrefix(e.LogicalType.String(), logical) || e.ConvertedType.Valid && slices.Contains(converted, e.ConvertedType.V)
}

// readChildren adds the leaves below the first element, and returns the elements
// after those. What they inherit is in parent.
func (f *File) readChildren(elements []format.SchemaElement, parent leaf, depth int) (rest []format.SchemaElement, err error) {
	group, rest := &elements[0], elements[1:]
	switch n := group.NumChildren.V; {
	case depth > maxDepth:
		return nil, fmt.Errorf("it is nested deeper than the limit of %d levels", maxDepth)
	case parent.unreadable != "" || depth == 0:
	case is(group, "MAP", deprecated.Map, deprecated.MapKeyValue):
		parent.unreadable = "map"
	case is(group, "VARIANT"):
		parent.unreadable = "variant"
	case parent.isList() && n > 1:
		parent.unreadable = "list of structs"
	case n == 4 && len(rest) > 2 && rest[0].Name == "type" && rest[1].Name == "size" && rest[2].Name == "indices":
		parent.unreadable = "Spark vector"
	}
	for range group.NumChildren.V {
		if len(rest) == 0 {
			return nil, errShort
		}
		e, child := &rest[0], parent
		// The levels that make up a list add nothing to its name.
		if name := table.Normal(strings.Clone(e.Name)); parent.unreadable == "" && !parent.isList() && (depth == 0 || !is(group, "LIST", deprecated.List)) {
			if child.name = name; name == "" {
				child.name = strconv.Itoa(len(f.leaves) + 1)
			} else if parent.name != "" {
				child.name = parent.name + "." + name
			}
		}
		if e.RepetitionType.V != format.Required {
			child.definition++
		}
		if e.RepetitionType.V == format.Repeated {
			child.repetition, child.itemLevel = child.repetition+1, child.definition
		}
		if e.NumChildren.V > 0 || !e.Type.Valid {
			if rest, err = f.readChildren(rest, child, depth+1); err != nil {
				return nil, err
			}
			continue
		}
		if problem := child.interpret(e); child.unreadable == "" {
			child.unreadable = problem
		}
		f.leaves, rest = append(f.leaves, child), rest[1:]
	}
	return rest, nil
}

// interpret sets the form, and returns the type if it has none.
func (l *leaf) interpret(e *format.SchemaElement) (unreadable string) {
	l.stored = e.Type.V
	l.width = map[format.Type]int{format.Int32: 4, format.Float: 4, format.Int64: 8, format.Double: 8, format.FixedLenByteArray: int(e.TypeLength.V)}[l.stored]
	whole, bytes := l.stored == format.Int32 || l.stored == format.Int64, l.stored == format.ByteArray || l.stored == format.FixedLenByteArray
	integer, isInteger := e.LogicalType.Value.(*format.IntType)
	switch {
	case l.repetition > 1:
		return "list of lists"
	case l.stored == format.Int96 || is(e, "TIMESTAMP", deprecated.TimestampMillis, deprecated.TimestampMicros):
		return "timestamp"
	case is(e, "DATE", deprecated.Date):
		return "date"
	case is(e, "TIME", deprecated.TimeMillis, deprecated.TimeMicros):
		return "time"
	case is(e, "INTERVAL", deprecated.Interval):
		return "interval"
	case is(e, "GEO"):
		return "geometry"
	case l.stored < format.Boolean || l.stored > format.FixedLenByteArray || l.stored == format.FixedLenByteArray && l.width <= 0:
		return "unknown"
	case is(e, "DECIMAL", deprecated.Decimal) && (whole || bytes):
		l.form, l.scale = asDecimal, int(e.Scale.V)
		if decimal, ok := e.LogicalType.Value.(*format.DecimalType); ok {
			l.scale = int(decimal.Scale)
		}
	case whole && (isInteger && !integer.IsSigned || is(e, "unsigned", deprecated.Uint8, deprecated.Uint16, deprecated.Uint32, deprecated.Uint64)):
		l.form = asUnsigned
	case !bytes:
	case is(e, "FLOAT16") && l.width == 2:
		l.form = asHalf
	case l.isList():
		return "list of strings"
	case is(e, "UUID"):
		l.form = asUUID
	case l.stored == format.FixedLenByteArray || is(e, "BSON", deprecated.Bson):
		return "binary"
	default:
		// Older writers leave strings without a logical type.
		l.form = asText
	}
	return ""
}
