package load

import (
	"context"
	"io"
	"math"
	"math/bits"
	"slices"
	"sync"
	"time"
)

// A parcel is a block's text on its way to a parser. Streaming cuts files in
// the same places on any number of ranks, so an address names the same rows.
type parcel struct {
	At    address
	Pass  int
	Lines int
	// Serial numbers a feed's parcels. An earlier run has Taken so many rows of it.
	Serial int64
	Taken  int
	// The block starts after this many lines of a stream, or at the first line
	// from this offset on in a file that is read out of order.
	Before, Offset int64
	Text           []byte
	Idle           bool // it is empty, because the run is to stop and the input has stalled
	Fault          string
	buffer         *[]byte // from buffers, if the text is in one
}

var buffers = sync.Pool{New: func() any { return new([]byte) }}

// A feed returns its next parcel, or nil at the end. With skim, the parcel may
// lack its text.
type feed func(skim bool) *parcel

const (
	streamBlockBytes = 32 << 10
	// A file in any order is cut into at least this many blocks, if each can
	// have a kilobyte, so that even a small minibatch mixes all parts of it.
	shuffledBlocks = 1 << 14
	readAhead      = 128
)

// shuffled feeds one rank its share of the files' blocks. It strides through them
// by the golden ratio, so that any run of parcels is spread evenly.
func (p *Plan) shuffled(files []int, rank, ranks, passes int) feed {
	size, ends := min(max(p.bytes(files)/shuffledBlocks, 1<<10), 2*streamBlockBytes), []uint64{0}
	for _, file := range files {
		ends = append(ends, ends[len(ends)-1]+uint64((p.sources[file].Extent()+p.sources[file].Step(size)-1)/p.sources[file].Step(size)))
	}
	n := ends[len(files)]
	stride := uint64(float64(n)/math.Phi) | 1
	for ; n > 0 && gcd(stride, n) != 1; stride++ {
	}
	pass, k := 1, uint64(rank)
	return func(skim bool) *parcel {
		for ; k >= n; pass, k = pass+1, uint64(rank) {
			if pass >= passes || uint64(rank) >= n {
				return nil
			}
		}
		// Each rank takes a run of the order, which is even by itself too.
		place := k%uint64(ranks)*(n/uint64(ranks)) + min(k%uint64(ranks), n%uint64(ranks)) + k/uint64(ranks)
		high, low := bits.Mul64(place, stride)
		block := (bits.Rem64(high, low, n) + hash(p.seed, uint64(pass), 2)%n) % n
		k += uint64(ranks)
		i, _ := slices.BinarySearch(ends, block+1)
		block -= ends[i-1]
		source := &p.sources[files[i-1]]
		next := &parcel{At: address{files[i-1], int(block)}, Pass: pass, Offset: int64(block) * source.Step(size)}
		if skim {
			return next
		}
		next.buffer = buffers.Get().(*[]byte)
		text, err := source.ReadBlock(next.Offset, next.Offset+source.Step(size), next.buffer)
		if next.Text, next.Lines = text, source.CountLines(text); err != nil {
			next.Fault = err.Error()
		}
		return next
	}
}

func gcd(a, b uint64) uint64 {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}

func (p *Plan) bytes(files []int) (total int64) {
	for _, file := range files {
		total += p.sources[file].Size
	}
	return total
}

// inOrder feeds the files from start to end, reading ahead on a goroutine that
// ends with ctx, unless it is stuck on a pipe.
func (p *Plan) inOrder(ctx context.Context, files []int, passes int, hurried func() bool) feed {
	parcels := make(chan *parcel, readAhead)
	sent := false
	send := func(next *parcel) bool {
		select {
		case parcels <- next:
			sent = true
			return next.Fault == ""
		case <-ctx.Done():
			return false
		}
	}
	go func() {
		defer close(parcels)
		for pass := 1; pass == 1 || sent && pass <= passes; pass++ {
			for _, file := range files {
				if !p.readInOrder(file, pass, send) {
					return
				}
			}
		}
	}()
	return func(bool) *parcel {
		for {
			select {
			case next := <-parcels:
				return next
			case <-ctx.Done():
				return nil
			case <-time.After(50 * time.Millisecond):
				if hurried() {
					return &parcel{Idle: true}
				}
			}
		}
	}
}

func (p *Plan) readInOrder(file, pass int, send func(*parcel) bool) bool {
	stream, err := p.sources[file].Open()
	if err != nil {
		return send(&parcel{Fault: err.Error()})
	}
	defer stream.Close()
	for block, before := 0, int64(0); ; block++ {
		text, err := stream.Next(int64(block+1)*streamBlockBytes, nil)
		if err == io.EOF {
			return true
		} else if err != nil {
			return send(&parcel{Fault: err.Error()})
		}
		next := &parcel{At: address{file, block}, Pass: pass, Lines: p.sources[file].CountLines(text), Before: before, Text: text}
		if before += int64(next.Lines); !send(next) {
			return false
		}
	}
}
