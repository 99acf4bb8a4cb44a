package load

import (
	"errors"
	"io"
	"math"
	"slices"

	"github.com/ringopt/ringopt/collective"
)

// A file that cannot seek is read by its finder, which sends each block to its owner
// as two messages: a header with the block's number and length, and then the text.

// endOfFile takes the place of the block's number in the last header.
const endOfFile = -1

// padding is the room left after a block's text, so that a parser can work in place.
const padding = 64

// deal reads a file that cannot seek, and hands its blocks out.
func (r *reading) deal(file int) error {
	if err := r.dealBlocks(file); err != nil {
		return err
	}
	for _, peer := range r.readers(&r.sources[file]) {
		if peer == r.rank {
			continue
		}
		if err := collective.Send(r.ctx, r.comm, []int64{endOfFile, 0}, peer); err != nil {
			return err
		}
	}
	return nil
}

func (r *reading) dealBlocks(file int) error {
	if r.stopped() {
		return nil
	}
	source := &r.sources[file]
	stream, err := source.Open()
	if err != nil {
		r.fail(address{file, 0}, err)
		return nil
	}
	defer stream.Close()
	end := int64(math.MaxInt64)
	if r.sampled && !source.Rereadable() {
		end = source.Surveyed
	}
	for p := range r.pieces(file) {
		text, err := stream.Next(min(p.hi, end), r.spareBuffer())
		switch {
		case err == io.EOF || r.stopped() || p.lo >= end:
			return nil
		case err != nil:
			r.fail(p.address, err)
			return nil
		case len(text) == 0:
			// No line starts in this piece.
		case p.owner == r.rank:
			r.tasks <- task{piece: p, text: text}
		default:
			header := []int64{int64(p.Block), int64(len(text))}
			err := errors.Join(collective.Send(r.ctx, r.comm, header, p.owner), collective.Send(r.ctx, r.comm, text, p.owner))
			r.recycle(text)
			if err != nil {
				return r.comm.Err()
			}
		}
	}
	return nil
}

// receive queues the blocks that a file's finder deals to this rank.
func (r *reading) receive(file int) error {
	finder := r.sources[file].Finder
	header := make([]int64, 2)
	for {
		if _, err := collective.Recv(r.ctx, r.comm, header, finder); err != nil {
			return err
		}
		block, length := int(header[0]), int(header[1])
		if block == endOfFile {
			return nil
		}
		text := slices.Grow(r.spareBuffer()[:0], length+padding)[:length]
		if _, err := collective.Recv(r.ctx, r.comm, text, finder); err != nil {
			return err
		}
		if r.stopped() {
			r.recycle(text)
		} else {
			r.tasks <- task{piece: piece{address: address{file, block}}, text: text}
		}
	}
}
