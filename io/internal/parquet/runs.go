package parquet

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/ringopt/ringopt/internal/kernel"
)

// A runReader reads numbers of so many bits from Parquet's hybrid of run-length encoding and
// bit packing. Each run either repeats one number or packs groups of eight.
type runReader struct {
	// data has the runs after the current one.
	data     []byte
	bitWidth int

	// left counts the numbers that remain of the current run. They start at a bit of
	// packed, or if that is nil, they are all the same.
	left     int
	packed   []byte
	bit      int
	repeated uint32
}

// startRun moves to the next run that has any numbers, unless the current one still has.
func (r *runReader) startRun() error {
	for r.left == 0 {
		head, headBytes := binary.Uvarint(r.data)
		if headBytes <= 0 || r.bitWidth > 32 {
			return errFewValues
		}
		data := r.data[headBytes:]
		count := int(min(head>>1, math.MaxInt32))
		isPacked := head&1 == 1
		switch {
		case isPacked && r.bitWidth > 0:
			// The last group may be cut short.
			r.left = min(8*count, 8*len(data)/r.bitWidth)
			r.packed, r.bit = data, 0
			r.data = data[min(count*r.bitWidth, len(data)):]
		case isPacked:
			*r = runReader{data: data, left: 8 * count}
		case (r.bitWidth+7)/8 > len(data):
			return errFewValues
		default:
			r.left, r.packed, r.repeated = count, nil, bitsAt(data, 0, r.bitWidth)
			r.data = data[(r.bitWidth+7)/8:]
		}
	}
	return nil
}

// read fills out with the next numbers.
func (r *runReader) read(out []uint32) error {
	for len(out) > 0 {
		if err := r.startRun(); err != nil {
			return err
		}
		part := out[:min(len(out), r.left)]
		if r.packed != nil {
			unpackRun(part, r.packed, r.bit, r.bitWidth)
		} else {
			for k := range part {
				part[k] = r.repeated
			}
		}
		r.advance(len(part))
		out = out[len(part):]
	}
	return nil
}

// translate looks the next n numbers up in a table, which has an item for every number of their width. It writes those to
// every stride'th item of out, and returns the union of their bits.
func (r *runReader) translate(out []uint16, stride, n int, table []uint32) (union uint32, err error) {
	for done := 0; done < n; {
		if err := r.startRun(); err != nil {
			return 0, err
		}
		part, rest := min(n-done, r.left), out[done*stride:]
		if r.packed != nil {
			union |= translateRun(rest, stride, part, r.packed, r.bit, r.bitWidth, table)
		} else {
			item := table[r.repeated]
			for k := range part {
				rest[k*stride] = uint16(item)
			}
			union |= item
		}
		r.advance(part)
		done += part
	}
	return union, nil
}

// translateRun is translate for n numbers that start at a bit of data.
func translateRun(out []uint16, stride, n int, data []byte, bit, bitWidth int, table []uint32) uint32 {
	quick := n &^ 3
	for quick > 0 && (bit+quick*bitWidth)/8+8 > len(data) {
		quick -= 4
	}
	union := kernel.TranslatePacked(out, stride, quick, data, bit, bitWidth, table)
	for k := quick; k < n; k++ {
		item := table[bitsAt(data, bit+k*bitWidth, bitWidth)]
		out[k*stride] = uint16(item)
		union |= item
	}
	return union
}

// skip steps over n numbers.
func (r *runReader) skip(n int) error {
	for n > 0 {
		if err := r.startRun(); err != nil {
			return err
		}
		part := min(n, r.left)
		r.advance(part)
		n -= part
	}
	return nil
}

func (r *runReader) advance(n int) {
	r.left -= n
	r.bit += n * r.bitWidth
}

// repeats reports whether the next n numbers are all x. Writers may end a long run with a short packed one.
func (r runReader) repeats(x, n int) bool {
	for n > 0 {
		if r.startRun() != nil {
			return false
		}
		part := min(n, r.left)
		if r.packed == nil && int(r.repeated) != x {
			return false
		}
		for k := 0; r.packed != nil && k < part; k++ {
			if int(bitsAt(r.packed, r.bit+k*r.bitWidth, r.bitWidth)) != x {
				return false
			}
		}
		r.advance(part)
		n -= part
	}
	return true
}

// unpackRun fills out with the numbers that start at a bit of data.
func unpackRun(out []uint32, data []byte, bit, bitWidth int) {
	// Eight bytes hold four numbers of up to 14 bits, wherever in its byte the first one starts.
	if bitWidth <= 14 {
		shift, mask := uint(bitWidth)&63, uint64(1)<<bitWidth-1
		for ; len(out) >= 4 && bit>>3+8 <= len(data); out, bit = out[4:], bit+4*bitWidth {
			x := binary.LittleEndian.Uint64(data[bit>>3:bit>>3+8]) >> (bit & 7)
			out[0] = uint32(x & mask)
			x >>= shift
			out[1] = uint32(x & mask)
			x >>= shift
			out[2] = uint32(x & mask)
			out[3] = uint32(x >> shift & mask)
		}
	}
	for k := range out {
		out[k] = bitsAt(data, bit+k*bitWidth, bitWidth)
	}
}

// bitsAt returns the number that starts at a bit of data.
func bitsAt(data []byte, bit, bitWidth int) uint32 {
	from := data[bit>>3:]
	var padded [8]byte
	if len(from) < 8 {
		copy(padded[:], from)
		from = padded[:]
	}
	return uint32(binary.LittleEndian.Uint64(from) >> (bit & 7) & (1<<(bitWidth&63) - 1))
}

// readRuns returns the first n numbers of some runs, in the memory of out.
func readRuns(out []uint32, data []byte, bitWidth, n int) ([]uint32, error) {
	// A damaged page must not make room for more numbers than it has.
	r := runReader{data: data, bitWidth: bitWidth}
	if n > cap(out) {
		trial := r
		if err := trial.skip(n); err != nil {
			return out, err
		}
	}
	out = slices.Grow(out[:0], n)[:n]
	return out, r.read(out)
}
