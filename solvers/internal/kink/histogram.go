package kink

import "math"

// A histogram counts positive numbers, in two bins for each power of two. Ranks can add theirs up, and so
// agree on a threshold without sorting. The first and last bins take all that is beyond them.
type histogram []float64

const (
	histogramBins = 512
	binShift      = 51 // leaves a float64's exponent and one more bit
	firstBin      = 1023*2 - histogramBins/2
)

func binOf(x float64) int {
	return min(max(int(math.Float64bits(x)>>binShift)-firstBin, 0), histogramBins-1)
}

// endOfBin returns the least number of the next bin.
func endOfBin(bin int) float64 {
	if bin == histogramBins-1 {
		return math.Inf(1)
	}
	return math.Float64frombits(uint64(bin+1+firstBin) << binShift)
}

func middleOfBin(bin int) float64 { return 1.2 * endOfBin(bin-1) }

func (h histogram) add(x float64) { h[binOf(x)]++ }
