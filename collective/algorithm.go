package collective

// An Algorithm is a family of schedules.
type Algorithm uint8

const (
	// Auto picks LogDepth for short vectors and Ring for long ones.
	Auto Algorithm = iota
	// Ring passes chunks between neighbours, in the fewest bytes.
	Ring
	// LogDepth takes the fewest steps, about log2 of the rank count.
	LogDepth
)

var algorithmNames = [...]string{"auto", "ring", "log-depth"}

func (a Algorithm) String() string { return nameOf(algorithmNames[:], a) }

// shortBytes is the longest vector that Auto gives to LogDepth. It does not
// depend on the transport, so neither do the bits of a sum.
const shortBytes = 32 << 10

// SetAlgorithm forces the algorithm of later calls. All ranks must do the same.
func (c *Comm) SetAlgorithm(a Algorithm) { c.algorithm = a }

// AlgorithmFor returns the algorithm that a vector of this many bytes gets.
func (c *Comm) AlgorithmFor(bytes int) Algorithm {
	switch {
	case c.algorithm == Ring || c.algorithm == LogDepth:
		return c.algorithm
	case bytes <= shortBytes:
		return LogDepth
	}
	return Ring
}
