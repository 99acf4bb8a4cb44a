package gram

import "github.com/ringopt/ringopt/internal/pages"

// Release gives the memory of the result and of the threads' sums back to the system. The block may be summed again.
func (b *Block) Release() {
	for _, sum := range b.threads {
		if sum != nil {
			pages.Release(sum.sums)
		}
	}
	pages.Release(b.packed)
	b.threads, b.packed = nil, nil
}
