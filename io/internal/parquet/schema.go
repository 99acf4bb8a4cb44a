package parquet

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/format"

	"github.com/ringopt/ringopt/io/internal/table"
)

// A meaning says how to read a column's stored values.
type meaning uint8

const (
	asStored meaning = iota
	asUnsigned
	asDecimal
	asFloat16
	asText
	asUUID
	asDate
	asTime
	asTimestamp
)

// A leaf of the schema's tree is a column of values.
type leaf struct {
	name    string
	stored  format.Type
	width   int // in bytes, if that is fixed
	meaning meaning
	scale   int // a decimal's digits after the point
	isEnum  bool
	// ticksPerSecond is the unit of a time or a timestamp.
	ticksPerSecond int64
	// unreadable names the column's type, if it cannot be read.
	unreadable string

	// The highest levels. A position holds a value if its definition level is maxDefinition.
	maxDefinition, maxRepetition int
	// In a list, a definition level from itemLevel up is an item. The level just below
	// is an empty list, and any lower one is a null list.
	itemLevel int
}

func (l *leaf) isList() bool { return l.maxRepetition > 0 }

func (l *leaf) definitionBits() int { return bits.Len(uint(l.maxDefinition)) }

func (l *leaf) isInteger() bool { return l.stored == format.Int32 || l.stored == format.Int64 }

func (l *leaf) isBytes() bool {
	return l.stored == format.ByteArray || l.stored == format.FixedLenByteArray
}

func (l *leaf) isString() bool { return l.meaning == asText || l.meaning == asUUID }

// maxDepth limits the nesting of the schema.
const maxDepth = 64

// readSchema lists the leaves. The elements are the schema's tree, in depth-first order.
func (f *File) readSchema(elements []format.SchemaElement) error {
	if len(elements) == 0 {
		return damaged(errors.New("it has no schema"))
	}
	rest, err := f.readGroup(elements, leaf{}, 0)
	switch {
	case err != nil:
		return damaged(err)
	case len(rest) > 0:
		return damaged(errors.New("its schema is no tree"))
	case len(f.leaves) > table.MaxColumns:
		return table.ErrTooWide
	case len(f.leaves) == 0 && slices.ContainsFunc(f.groups, func(g rowGroup) bool { return g.NumRows != 0 }):
		return errors.New("it has no columns; check that the data is complete")
	}
	taken := map[string]bool{}
	for _, l := range f.leaves {
		readable := l.unreadable == ""
		if readable && taken[l.name] {
			return fmt.Errorf("it has two columns named %s; rename one", table.Quote(l.name))
		}
		taken[l.name] = true
		f.hasLists = f.hasLists || readable && l.isList()
	}
	return nil
}

// hasType reports whether an element has a logical type whose name starts with logical,
// or one of the converted types that older writers use for that.
func hasType(e *format.SchemaElement, logical string, converted ...deprecated.ConvertedType) bool {
	if e.LogicalType.Value != nil && strings.HasPrefix(e.LogicalType.String(), logical) {
		return true
	}
	return e.ConvertedType.Valid && slices.Contains(converted, e.ConvertedType.V)
}

// readGroup adds the leaves below the first element, and returns the elements
// after those. What the leaves inherit is in parent.
func (f *File) readGroup(elements []format.SchemaElement, parent leaf, depth int) ([]format.SchemaElement, error) {
	if depth > maxDepth {
		return nil, fmt.Errorf("it is nested deeper than the limit of %d levels", maxDepth)
	}
	group, rest := &elements[0], elements[1:]
	if depth > 0 && parent.unreadable == "" {
		parent.unreadable = unreadableGroup(group, parent.isList())
	}
	// The elements that make up a list, or a type that cannot be read, add nothing to its name.
	isListGroup := depth > 0 && hasType(group, "LIST", deprecated.List)
	childrenHaveNames := parent.unreadable == "" && !parent.isList() && !isListGroup

	firstLeaf := len(f.leaves)
	for range group.NumChildren.V {
		if len(rest) == 0 {
			return nil, errShort
		}
		e, child := &rest[0], parent
		if childrenHaveNames {
			child.name = childName(parent.name, e.Name, len(f.leaves)+1)
		}
		if e.RepetitionType.V != format.Required {
			child.maxDefinition++
		}
		if e.RepetitionType.V == format.Repeated {
			child.maxRepetition++
			child.itemLevel = child.maxDefinition
		}
		if e.NumChildren.V > 0 || !e.Type.Valid {
			var err error
			rest, err = f.readGroup(rest, child, depth+1)
			if err != nil {
				return nil, err
			}
			continue
		}
		unreadable := child.setType(e)
		if child.unreadable == "" {
			child.unreadable = unreadable
		}
		f.leaves = append(f.leaves, child)
		rest = rest[1:]
	}
	if v, ok := f.asVector(parent.name, firstLeaf); ok && depth > 0 {
		f.vectors = append(f.vectors, v)
	}
	return rest, nil
}

// unreadableGroup names the type of a group that cannot be read, or returns "".
func unreadableGroup(group *format.SchemaElement, inList bool) string {
	switch {
	case hasType(group, "MAP", deprecated.Map, deprecated.MapKeyValue):
		return "map"
	case hasType(group, "VARIANT"):
		return "variant"
	case inList && group.NumChildren.V > 1:
		return "list of structs"
	}
	return ""
}

// childName returns a dotted name. An element without a name is called by its column's number.
func childName(parent, own string, number int) string {
	own = table.Normal(strings.Clone(own))
	switch {
	case own == "":
		return strconv.Itoa(number)
	case parent == "":
		return own
	}
	return parent + "." + own
}

// setType sets how the leaf's values are stored and what they mean. If they cannot be
// read, it returns the name of their type.
func (l *leaf) setType(e *format.SchemaElement) (unreadable string) {
	l.stored = e.Type.V
	switch l.stored {
	case format.Int32, format.Float:
		l.width = 4
	case format.Int64, format.Double:
		l.width = 8
	case format.FixedLenByteArray:
		l.width = int(e.TypeLength.V)
	}
	isFixed := l.stored == format.FixedLenByteArray
	switch {
	case l.maxRepetition > 1:
		return "list of lists"
	case l.stored == format.Int96 || hasType(e, "TIMESTAMP", deprecated.TimestampMillis, deprecated.TimestampMicros):
		return l.setTimeType(e, asTimestamp, "timestamp")
	case hasType(e, "DATE", deprecated.Date):
		return l.setTimeType(e, asDate, "date")
	case hasType(e, "TIME", deprecated.TimeMillis, deprecated.TimeMicros):
		return l.setTimeType(e, asTime, "time")
	case hasType(e, "INTERVAL", deprecated.Interval):
		return "interval"
	case hasType(e, "GEO"):
		return "geometry"
	case l.stored < format.Boolean || l.stored > format.FixedLenByteArray || isFixed && l.width <= 0:
		return "unknown"
	case hasType(e, "DECIMAL", deprecated.Decimal) && (l.isInteger() || l.isBytes()):
		l.meaning = asDecimal
		l.scale = int(e.Scale.V)
		if decimal, ok := e.LogicalType.Value.(*format.DecimalType); ok {
			l.scale = int(decimal.Scale)
		}
	case l.isInteger() && isUnsigned(e):
		l.meaning = asUnsigned
	case !l.isBytes():
		l.meaning = asStored
	case hasType(e, "FLOAT16") && l.width == 2:
		l.meaning = asFloat16
	case l.isList():
		return "list of strings"
	case hasType(e, "UUID"):
		l.meaning = asUUID
	case isFixed || hasType(e, "BSON", deprecated.Bson):
		return "binary"
	default:
		// Older writers leave strings without a logical type.
		l.meaning = asText
		l.isEnum = hasType(e, "ENUM", deprecated.Enum)
	}
	return ""
}

func isUnsigned(e *format.SchemaElement) bool {
	integer, ok := e.LogicalType.Value.(*format.IntType)
	return ok && !integer.IsSigned || hasType(e, "unsigned", deprecated.Uint8, deprecated.Uint16, deprecated.Uint32, deprecated.Uint64)
}
