package load

import "iter"

// An address is a block's place in the input.
type address struct{ File, Block int }

// compare orders addresses as the input does.
func (a address) compare(b address) int {
	if a.File != b.File {
		return a.File - b.File
	}
	return a.Block - b.Block
}

// A piece is the offsets lo to hi-1 of a file. The lines that start there make one
// block, which the rank owner gets.
type piece struct {
	address
	lo, hi int64
	owner  int
}

const (
	smallestPieceBytes = 1 << 10
	// A piece is so small that each rank would get this many of what has gone before.
	piecesPerRank = 32
	// Each earlier file counts as this much, so that many small files do not all
	// start with the smallest pieces.
	bytesPerEarlierFile = 16 << 10
)

// pieces cuts a file whose length need not be known, so the sequence has no end.
//
// Pieces start small and grow with what has gone before, so that each rank gets many
// even of a short stream. They are dealt in turns of one for each rank, and the seed
// picks the rank at which each turn starts. Every rank thus samples every part of the
// file, however it is sorted.
func (p *Plan) pieces(file int) iter.Seq[piece] {
	s := &p.sources[file]
	team := p.readers(s)
	return func(yield func(piece) bool) {
		var lo int64
		before := p.bytesBefore(file)
		for block := 0; ; block++ {
			size := (lo + int64(file)*bytesPerEarlierFile) / int64(piecesPerRank*p.ranks)
			hi := lo + s.Step(min(max(size, smallestPieceBytes), p.largestPieceBytes(before+lo)))
			turn := block / len(team)
			rotation := hash(p.seed, uint64(file), uint64(turn)) >> 1
			owner := team[(uint64(block)+rotation)%uint64(len(team))]
			if !yield(piece{address{file, block}, lo, hi, owner}) {
				return
			}
			lo = hi
		}
	}
}
