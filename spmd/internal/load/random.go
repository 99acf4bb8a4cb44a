package load

import "math/bits"

// golden is 2^64 divided by the golden ratio. Its multiples spread evenly over 64 bits.
const golden = 0x9e3779b97f4a7c15

// scramble is the finaliser of SplitMix, from Steele, Lea and Flood, "Fast
// Splittable Pseudorandom Number Generators".
func scramble(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// hash is a random function of a seed and two numbers.
func hash(seed, a, b uint64) uint64 {
	return scramble(scramble(scramble(seed+golden)+a+golden) + b + golden)
}

// permute returns where a seeded permutation of 0 to n-1 takes x. It applies a Feistel
// network, which permutes the numbers below a power of four, until the result is below n.
func permute(seed, x, n uint64) uint64 {
	halfBits := (bits.Len64(n) + 1) / 2
	mask := uint64(1)<<halfBits - 1
	key := hash(seed, n, 0)
	for {
		left, right := x>>halfBits, x&mask
		for round := range uint64(6) {
			left, right = right, left^(scramble(key+round<<32+right)&mask)
		}
		x = left<<halfBits | right
		if x < n {
			return x
		}
	}
}

// A pcg is the state of O'Neill's PCG-DXSM. It gives the numbers of math/rand/v2's PCG, but
// stays in registers, which takes a third off a shuffle.
type pcg struct{ high, low uint64 }

func (p pcg) next() pcg {
	const (
		multiplierHigh, multiplierLow = 2549297995355413924, 4865540595714422341
		incrementHigh, incrementLow   = 6364136223846793005, 1442695040888963407
	)
	high, low := bits.Mul64(p.low, multiplierLow)
	low, carry := bits.Add64(low, incrementLow, 0)
	high, _ = bits.Add64(high, p.high*multiplierLow+p.low*multiplierHigh+incrementHigh, carry)
	return pcg{high, low}
}

func (p pcg) number() uint64 {
	const multiplier = 0xda942042e4dd58b5
	x := (p.high ^ p.high>>32) * multiplier
	return (x ^ x>>48) * (p.low | 1)
}
