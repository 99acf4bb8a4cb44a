package parquet

import (
	"encoding/binary"
	"time"

	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/format"
)

// Dates and times become words, spelled as a CSV file would have them. An instant is given in UTC.

const (
	dateLayout = "2006-01-02"
	timeLayout = "15:04:05.999999999"

	secondsPerDay = 24 * 60 * 60
	// int96Bytes is the width of the timestamps of Impala and of older versions of Spark.
	int96Bytes = 12
	// epochJulianDay is 1 January 1970.
	epochJulianDay = 2440588
)

func (l *leaf) isTime() bool {
	return l.meaning == asDate || l.meaning == asTime || l.meaning == asTimestamp
}

// setTimeType gives the leaf a meaning that isTime. If the leaf cannot be read, it returns name.
func (l *leaf) setTimeType(e *format.SchemaElement, m meaning, name string) (unreadable string) {
	l.meaning = m
	l.ticksPerSecond = ticksPerSecond(e)
	switch {
	case l.isList():
		return "list of " + name + "s"
	case l.stored == format.Int96:
		l.width = int96Bytes
	case !l.isInteger() || m != asDate && l.ticksPerSecond == 0:
		return name
	}
	return ""
}

// ticksPerSecond returns the unit of a time or a timestamp, or 0 if it has none that is known.
func ticksPerSecond(e *format.SchemaElement) int64 {
	var unit format.TimeUnitValue
	switch logical := e.LogicalType.Value.(type) {
	case *format.TimestampType:
		unit = logical.Unit.Value
	case *format.TimeType:
		unit = logical.Unit.Value
	}
	converted := e.ConvertedType.V
	switch {
	case unit != nil:
		return int64(time.Second / unit.Duration())
	case !e.ConvertedType.Valid:
		return 0
	case converted == deprecated.TimestampMillis || converted == deprecated.TimeMillis:
		return 1e3
	case converted == deprecated.TimestampMicros || converted == deprecated.TimeMicros:
		return 1e6
	}
	return 0
}

// addTime adds a stored integer of a leaf that isTime.
func (v *values) addTime(l *leaf, x int64) {
	if l.meaning == asDate {
		v.addWord(time.Unix(x*secondsPerDay, 0).UTC().Format(dateLayout))
		return
	}
	instant := time.Unix(x/l.ticksPerSecond, x%l.ticksPerSecond*(1e9/l.ticksPerSecond)).UTC()
	if l.meaning == asTime {
		v.addWord(instant.Format(timeLayout))
		return
	}
	v.addWord(instant.Format(dateLayout + " " + timeLayout))
}

// addInt96 adds a timestamp that is stored as the nanoseconds of its day, and then its Julian day.
func (v *values) addInt96(b []byte) {
	nanoseconds := int64(binary.LittleEndian.Uint64(b))
	days := int64(int32(binary.LittleEndian.Uint32(b[8:]))) - epochJulianDay
	v.addWord(time.Unix(days*secondsPerDay, nanoseconds).UTC().Format(dateLayout + " " + timeLayout))
}
