package load

import (
	"bytes"
	"context"
	"encoding/gob"
	"unsafe"

	"github.com/ringopt/ringopt/collective"
)

// Share gives every rank all ranks' values, in rank order.
func Share[T any](ctx context.Context, comm *collective.Comm, mine T) ([]T, error) {
	all, _, err := shareWith(ctx, comm, new([]int64), mine, nil)
	return all, err
}

// shareWith also shares each rank's list, which is too long to encode. The lists
// that it returns are in *room, which it may enlarge.
func shareWith[T any](ctx context.Context, comm *collective.Comm, room *[]int64, mine T, list []int64) ([]T, [][]int64, error) {
	if comm.Size() == 1 {
		return []T{mine}, [][]int64{list}, nil
	}
	var encoded bytes.Buffer
	if err := gob.NewEncoder(&encoded).Encode(mine); err != nil {
		return nil, nil, err
	}
	// A message is the list, the value in whole words, and the length of the list.
	message := append(list, make([]int64, (encoded.Len()+7)/8+1)...)
	copy(memoryOf(message[len(list):]), encoded.Bytes())
	message[len(message)-1] = int64(len(list))
	data, lengths, err := collective.AllgatherAppend(ctx, comm, (*room)[:0], message)
	if *room = data; err != nil {
		return nil, nil, err
	}
	all, lists := make([]T, comm.Size()), make([][]int64, comm.Size())
	for rank, n := range lengths {
		lists[rank] = data[:data[n-1]]
		if err := gob.NewDecoder(bytes.NewReader(memoryOf(data[data[n-1]:n]))).Decode(&all[rank]); err != nil {
			return nil, nil, err
		}
		data = data[n:]
	}
	return all, lists, nil
}

func memoryOf[T int64 | uint64](words []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(words))), 8*len(words))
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
