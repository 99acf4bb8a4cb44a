package cache

import (
	"encoding/binary"
	"unsafe"
)

// Arrays are stored as they lie in memory, which is little-endian on every
// platform that ringopt builds for.

func bytesOf[T any](items []T) []byte {
	var item T
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(items))), len(items)*int(unsafe.Sizeof(item)))
}

// aligned returns n bytes that start at a multiple of eight, in buffer's memory if
// that has room.
func aligned(buffer []byte, n int) []byte {
	if cap(buffer) < n {
		buffer = bytesOf(make([]uint64, (n+n/4+7)/8))
	}
	return buffer[:n]
}

func put[T any](data []byte, items []T) []byte {
	data = append(binary.LittleEndian.AppendUint64(data, uint64(len(items))), bytesOf(items)...)
	return append(data, make([]byte, -len(data)&7)...)
}

func putStrings(data []byte, texts []string) []byte {
	var all []byte
	ends := make([]uint32, len(texts))
	for k, text := range texts {
		all = append(all, text...)
		ends[k] = uint32(len(all))
	}
	return put(put(data, ends), all)
}

// arrays are what is left of aligned data.
type arrays struct {
	data []byte
	bad  bool
}

// take returns the next array, in the data's memory.
func take[T any](a *arrays) []T {
	var item T
	size := uint64(unsafe.Sizeof(item))
	if a.bad = a.bad || len(a.data) < 8 || len(a.data)%8 != 0 || binary.LittleEndian.Uint64(a.data) > uint64(len(a.data)-8)/size; a.bad {
		return nil
	}
	n, items := binary.LittleEndian.Uint64(a.data), a.data[8:]
	if a.data = items[(n*size+7)&^7:]; n == 0 {
		return nil
	}
	return unsafe.Slice((*T)(unsafe.Pointer(&items[0])), n)
}

// takeStrings returns copies.
func takeStrings(a *arrays) []string {
	ends, all := take[uint32](a), string(take[byte](a))
	if a.bad = a.bad || !rises(ends, len(all)); a.bad || len(ends) == 0 {
		return nil
	}
	texts, start := make([]string, len(ends)), uint32(0)
	for k, end := range ends {
		texts[k], start = all[start:end], end
	}
	return texts
}

// rises reports whether ends never fall, from 0 up to the total.
func rises[T uint32 | int32 | int](ends []T, total int) bool {
	var last T
	for _, end := range ends {
		if end < last {
			return false
		}
		last = end
	}
	return int(last) == total
}
