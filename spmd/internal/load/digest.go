package load

import (
	"context"
	"math"

	"github.com/zeebo/xxh3"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/io/dataset"
)

// Digest returns a hash of all ranks' rows, in a round. It does not depend on
// their order, their layout or the number of ranks. A table gives its encoder.
func (s *Shard) Digest(ctx context.Context, comm *collective.Comm, threads int, encoder *dataset.Encoder) (uint64, error) {
	keys, fills := make([]uint64, len(s.Columns)), s.fills(encoder)
	for k, column := range s.Columns {
		keys[column] = hash(s.Indices[k], 0, 0)
	}
	sums := make([]int64, parallel.Threads(threads, s.X.Stored()))
	parallel.Do(len(sums), func(thread int) {
		var sum uint64
		for i, end := parallel.Share(s.X.Rows(), thread, len(sums)); i < end; i++ {
			row := s.digestRow(i, keys, fills)
			for k, amounts := range [][]float64{s.Labels, s.Weights, s.Offsets} {
				if amounts != nil {
					row = hash(row, math.Float64bits(amounts[i]), uint64(k))
				}
			}
			sum += row
		}
		sums[thread] = int64(sum)
	})
	for _, sum := range sums[1:] {
		sums[0] += sum
	}
	err := collective.Allreduce(ctx, comm, sums[:1], collective.Sum)
	return uint64(sums[0]), err
}

// fills gives each column that marks a missing number what the mean in its place
// adds to a row's digest. That must not count: the mean's last bits depend on where
// the files were cut, and so on the number of ranks.
func (s *Shard) fills(encoder *dataset.Encoder) []uint64 {
	fills, means := make([]uint64, len(s.Columns)), map[string]float64{}
	if encoder == nil {
		return fills
	}
	for _, c := range encoder.Columns {
		if c.Missing {
			means[c.Name] = c.Mean
		}
	}
	// A number's mark is the next feature.
	for k := 1; k < len(s.Indices); k++ {
		if index := s.Indices[k-1]; s.Indices[k] == index+1 && encoder.IsNumber(index) {
			if mean := means[encoder.Feature(index).Column]; mean != 0 {
				fills[s.Columns[k]] = scramble(hash(index, 0, 0) ^ math.Float64bits(mean))
			}
		}
	}
	return fills
}

func (s *Shard) digestRow(i int, keys, fills []uint64) (sum uint64) {
	indices, values := s.X.Row(i)
	for k := range max(len(indices), len(values)) {
		j, value := k, 1.0
		if !s.X.IsDense() {
			j = int(indices[k])
		}
		if values != nil {
			value = values[k]
		}
		if value != 0 {
			sum += scramble(keys[j]^math.Float64bits(value)) - fills[j]
		}
	}
	return sum
}

// binarySample is how many blocks a rank reads for DigestBinary.
const binarySample = 16

// DigestBinary returns a hash of the rows in some blocks of the Parquet files and
// caches, or 0 if there are none, in a round. A [Mark] cannot tell two such files
// apart, since the text of their blocks only stands for them.
func (p *Plan) DigestBinary(ctx context.Context, comm *collective.Comm) (uint64, error) {
	var blocks []address
	for file := range p.sources {
		if s := &p.sources[file]; s.Binary() && s.Finder == p.rank {
			for block := range s.Blocks {
				blocks = append(blocks, address{file, block})
			}
		}
	}
	var sum uint64
	reader, n := p.Input.NewReader(), min(len(blocks), binarySample)
	for k := range n {
		at := blocks[k*len(blocks)/n]
		text, _ := p.sources[at.File].ReadBlock(int64(at.Block), int64(at.Block)+1, new([]byte)) // it reads nothing
		rows, err := reader.Rows(at.File, text)
		if err != nil {
			continue // the stream will say what is wrong, and where
		}
		for i := range rows.Len() {
			label := rows.Label(i)
			sum = hash(sum, math.Float64bits(label.Number), xxh3.HashString(label.Text))
			indices, values := rows.Row(i)
			for j, index := range indices {
				sum += scramble(scramble(index) ^ math.Float64bits(values[j]))
			}
		}
	}
	sums := []int64{int64(sum)}
	err := collective.Allreduce(ctx, comm, sums, collective.Sum)
	return uint64(sums[0]), err
}
