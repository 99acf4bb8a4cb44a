package load

import (
	"bytes"
	"context"
	"encoding/gob"

	"github.com/ringopt/ringopt/collective"
)

// Share gives every rank all ranks' values, in rank order.
func Share[T any](ctx context.Context, comm *collective.Comm, mine T) ([]T, error) {
	if comm.Size() == 1 {
		return []T{mine}, nil
	}
	var encoded bytes.Buffer
	if err := gob.NewEncoder(&encoded).Encode(mine); err != nil {
		return nil, err
	}
	data, lengths, err := collective.AllgatherAppend(ctx, comm, nil, encoded.Bytes())
	if err != nil {
		return nil, err
	}
	all := make([]T, comm.Size())
	for rank, n := range lengths {
		if err := gob.NewDecoder(bytes.NewReader(data[:n])).Decode(&all[rank]); err != nil {
			return nil, err
		}
		data = data[n:]
	}
	return all, nil
}

// scramble is the finaliser of Steele, Lea and Flood's SplitMix.
func scramble(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// hash is a random function of a seed and two numbers.
func hash(seed, a, b uint64) uint64 {
	const golden = 0x9e3779b97f4a7c15
	return scramble(scramble(scramble(seed+golden)+a+golden) + b + golden)
}
