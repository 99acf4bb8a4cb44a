package lent

import (
	"errors"
	"fmt"
	"slices"
	"unsafe"
)

// An Array is numbers that lie next to each other, in this machine's byte order.
type Array struct {
	Address uint64
	Length  int
	// Type is a letter and a size in bytes, as NumPy writes it: f8, f4, i8, u1 and so on.
	Type string
}

var itemBytes = map[string]int{"f8": 8, "f4": 4, "i8": 8, "i4": 4, "i2": 2, "i1": 1, "u8": 8, "u4": 4, "u2": 2, "u1": 1}

// IsFloat reports whether the array may hold fractions.
func (a *Array) IsFloat() bool { return a.Type == "f8" || a.Type == "f4" }

func (a *Array) check(length int) error {
	switch {
	case itemBytes[a.Type] == 0:
		return fmt.Errorf("an array has the unknown type %q", a.Type)
	case a.Length != length || length < 0:
		return fmt.Errorf("an array has %d items in place of %d", a.Length, length)
	}
	return nil
}

// A Reader reads lent arrays, for one goroutine at a time.
type Reader struct {
	Memory Memory
	spans  []Span
	raw    []uint64 // items that are still to be converted
}

type number interface {
	float64 | float32 | int64 | int32 | int16 | int8 | uint64 | uint32 | uint16 | uint8 | int
}

var errOutside = errors.New("an offset lies outside its array")

// Read returns items lo to hi-1 of an array as another type, in the memory of buffer.
func Read[T number](r *Reader, buffer []T, a *Array, lo, hi int) ([]T, error) {
	return readRuns(r, buffer, a, lo, hi, 1, 0)
}

// readRuns is Read for several runs of items, each of which starts stride items after the one before.
func readRuns[T number](r *Reader, buffer []T, a *Array, lo, hi, runs, stride int) ([]T, error) {
	if lo < 0 || hi < lo || hi+(runs-1)*stride > a.Length {
		return buffer[:0], errOutside
	}
	size := itemBytes[a.Type]
	r.spans = r.spans[:0]
	for run := range runs {
		r.spans = append(r.spans, Span{a.Address + uint64((lo+run*stride)*size), uint64((hi - lo) * size)})
	}
	items := Resized(buffer, runs*(hi-lo))
	if len(items) == 0 {
		return items, nil
	}
	if a.Type == typeName[T]() {
		return items, r.Memory.Read(Bytes(items), r.spans)
	}
	r.raw = Resized(r.raw, (len(items)*size+7)/8)
	if err := r.Memory.Read(Bytes(r.raw)[:len(items)*size], r.spans); err != nil {
		return items, err
	}
	convertFrom(items, a.Type, unsafe.Pointer(&r.raw[0]))
	return items, nil
}

// typeName returns the Type of an array that needs no conversion to T, or "".
func typeName[T number]() string {
	switch any(T(0)).(type) {
	case float64:
		return "f8"
	case int64:
		return "i8"
	case uint8:
		return "u1"
	}
	return ""
}

func convertFrom[T number](items []T, itemType string, raw unsafe.Pointer) {
	switch itemType {
	case "f8":
		convert(items, (*float64)(raw))
	case "f4":
		convert(items, (*float32)(raw))
	case "i8":
		convert(items, (*int64)(raw))
	case "i4":
		convert(items, (*int32)(raw))
	case "i2":
		convert(items, (*int16)(raw))
	case "i1":
		convert(items, (*int8)(raw))
	case "u8":
		convert(items, (*uint64)(raw))
	case "u4":
		convert(items, (*uint32)(raw))
	case "u2":
		convert(items, (*uint16)(raw))
	case "u1":
		convert(items, (*uint8)(raw))
	}
}

func convert[T, From number](items []T, first *From) {
	for k, x := range unsafe.Slice(first, len(items)) {
		items[k] = T(x)
	}
}

// Resized returns n items that may hold anything, in the memory of buffer if that has room.
func Resized[T any](buffer []T, n int) []T { return slices.Grow(buffer[:0], n)[:n] }

// Bytes returns the memory of some numbers, without a copy.
func Bytes[T number | Span](items []T) []byte {
	var item T
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(items))), len(items)*int(unsafe.Sizeof(item)))
}
