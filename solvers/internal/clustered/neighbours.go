package clustered

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/internal/tuning"
)

// A link names a column's neighbour, and tells how near that is: it is level*linkLevel + the neighbour's number. 0 is no link.
// It is a float64 so that ranks can exchange it.
const (
	linkLevel = 1 << 32
	maxLevel  = 255
)

// A survey finds each column's nearest neighbours among the longer ones, by their cosines under the rows' curvatures.
//
// If row i is drawn with a chance in proportion to c_i x_ij^2, then the mean of x_ik/x_ij is H_jk/H_jj. So a few
// rows of a column tell all of its large cosines.
type survey struct {
	*Solver
	slots   []int     // of the columns, from the shortest on
	numbers []uint32  // for each column of X, its place among those, or 0; nothing links to the first
	norms   []float64 // the roots of H's diagonal
	unrest  []float64 // nil, or a factor on each column's cosines
	links   []float64 // [tuning.Neighbours] for each column

	probers                []prober // by tile
	order, clusters, sizes []uint32
}

// reset takes some columns, which have no links yet.
func (v *survey) reset(s *Solver, slots []int) {
	v.Solver, v.slots, v.unrest = s, slots, nil
	v.links = v.links[:0]
	if v.numbers == nil {
		v.numbers, v.probers = pages.Make[uint32](s.X.Columns()), make([]prober, len(s.store.tiles))
	}
}

// findLinks takes a pass over the columns, and two rounds.
func (v *survey) findLinks() {
	v.links = resize(v.links, len(v.slots)*tuning.Neighbours)
	st, r, links := v.store, &v.rows, v.links
	clear(links)
	squares := st.sumHere(len(v.slots), func(_ int, t *tile, sums []float64) {
		curvatures := r.moves[t.lo:t.hi] // which are free until the model has been minimised
		kernel.Multiply(curvatures, r.roots[t.lo:t.hi], r.roots[t.lo:t.hi])
		for k, slot := range v.slots {
			t.multiply(kernel.Squares, sums[k:k+1], slot, curvatures)
		}
	})
	v.norms = append(v.norms[:0], squares...)
	v.Allreduce(v.norms, collective.Sum)
	for k, slot := range v.slots {
		v.norms[k] = math.Sqrt(v.norms[k]) + tuning.LeastCurvature
		if st.Held[slot] >= 0 {
			v.numbers[st.Held[slot]] = uint32(k)
		}
	}

	seed := v.Rand.Uint64()
	const stripe = 64 // columns; the threads take stripes in turn, because long columns cost more
	st.eachTile(func(thread int, _ *tile) {
		p := v.probers[thread] // a copy, so that threads write to no common cache line
		p.survey, p.ratios = v, resize(p.ratios, len(v.slots))
		random := rand.New(rand.NewPCG(seed, uint64(thread)))
		for lo := thread * stripe; lo < len(v.slots); lo += stripe * len(st.tiles) {
			p.draws = p.draws[:0]
			for k := lo; k < min(lo+stripe, len(v.slots)); k++ {
				p.draw(k, random.Float64())
			}
			p.readDraws()
		}
		v.probers[thread] = p
	})
	v.Allreduce(links, collective.Max)
	var sampled float64
	for _, slot := range v.slots {
		sampled += min(st.lengths[slot]/float64(v.Comm.Size()), tuning.ProbedRows)
		if st.Held[slot] >= 0 {
			v.numbers[st.Held[slot]] = 0
		}
	}
	v.Visit(int(sampled))
}

// A prober is one thread's part in a survey.
type prober struct {
	*survey
	entries []probedEntry
	draws   []draw
	ratios  []float32 // the estimates of H_jk/H_jj for the column in hand
	touched []uint32  // those that are not zero
	found   []uint32
}

type probedEntry struct {
	row           int
	value, chance float64
}

// A draw is a row of column k, and its factor in that column's ratios.
type draw struct {
	k       int
	factor  float64
	indices []uint32
	values  []float64
}

// draw adds some of column k's rows to the draws. offset is random, from 0 to 1.
func (p *prober) draw(k int, offset float64) {
	slot, total := p.slots[k], 0.0
	p.entries = p.entries[:0]
	// The rows are in random order, so any run of a long column's entries is a fair sample.
	room := int64(tuning.ProbedWindow/len(p.store.tiles) + 1)
	for _, t := range p.store.tiles {
		first, end := t.starts[slot], t.starts[slot+1]
		first += int64(offset * float64(max(end-first-room, 0)))
		for at := first; at < min(first+room, end); at++ {
			e := probedEntry{row: t.lo + int(t.rows[at]), value: t.value(at)}
			e.chance = p.rows.moves[e.row] * e.value * e.value
			total += e.chance
			p.entries = append(p.entries, e)
		}
	}
	for _, e := range p.entries {
		offset += tuning.ProbedRows * e.chance / total
		if offset >= 1 {
			times := math.Floor(offset)
			offset -= times
			indices, values := p.X.Row(e.row)
			p.draws = append(p.draws, draw{k, times / tuning.ProbedRows / e.value, indices, values})
		}
	}
}

// readDraws links the columns that they are from.
func (p *prober) readDraws() {
	const ahead, mostEntries = 3, 128
	for at, d := range p.draws {
		if at+ahead < len(p.draws) {
			next := &p.draws[at+ahead]
			kernel.Prefetch(next.indices[:min(len(next.indices), mostEntries)])
			kernel.Prefetch(next.values[:min(len(next.values), mostEntries)])
		}
		p.addRow(d.k, d.factor, d.indices, d.values)
		if at+1 == len(p.draws) || p.draws[at+1].k != d.k {
			p.link(d.k, p.links[d.k*tuning.Neighbours:][:tuning.Neighbours])
		}
	}
}

// addRow adds a multiple of a row to the ratios of the columns after k.
func (p *prober) addRow(k int, factor float64, indices []uint32, values []float64) {
	p.found = slices.Grow(p.found[:0], len(indices)+1)[:len(indices)+1]
	// To avoid branches, every item is written to its list, where the next overwrites it unless it belongs there.
	found, numbers, n := p.found, p.numbers, 0
	for at, j := range indices {
		found[n] = uint32(at)
		n += int(uint64(int64(k)-int64(numbers[j])) >> 63)
	}
	count := len(p.touched)
	touched, ratios := slices.Grow(p.touched, n)[:count+n], p.ratios
	for _, at := range found[:n] {
		other, ratio := numbers[indices[at]], factor
		if values != nil {
			ratio *= values[at]
		}
		touched[count] = other
		count += int(1 - min(math.Float32bits(ratios[other]), 1))
		ratios[other] += float32(ratio)
	}
	p.touched = touched[:count]
}

// link sets column k's links, the nearest first, and clears the ratios.
func (p *prober) link(k int, links []float64) {
	for _, other := range p.touched {
		cosine := math.Abs(float64(p.ratios[other])) * p.norms[k] / p.norms[other]
		p.ratios[other] = 0
		if !(cosine > tuning.LeastCosine) {
			continue
		}
		nearness := min(cosine, 1)
		if p.unrest != nil {
			nearness *= p.unrest[k] * p.unrest[other]
		}
		link := math.Ceil(maxLevel*nearness)*linkLevel + float64(other)
		for at := len(links) - 1; at >= 0 && link > links[at]; at-- {
			if at+1 < len(links) {
				links[at+1] = links[at]
			}
			links[at] = link
		}
	}
	p.touched = p.touched[:0]
}

// join makes clusters of at most some size, by Kruskal's rule: the nearest neighbours first. It returns each column's
// cluster, by the name of its last column.
func (v *survey) join(maxSize int) []uint32 {
	v.clusters, v.sizes = resize(v.clusters, len(v.slots)), resize(v.sizes, len(v.slots))
	clusters, sizes := v.clusters, v.sizes
	for k := range clusters {
		clusters[k], sizes[k] = uint32(k), 1
	}
	root := func(k uint32) uint32 {
		for clusters[k] != k {
			clusters[k] = clusters[clusters[k]]
			k = clusters[k]
		}
		return k
	}
	for _, at := range v.sortLinks() {
		a, b := root(at/tuning.Neighbours), root(uint32(uint64(v.links[at])))
		if a != b && int(sizes[a]+sizes[b]) <= maxSize {
			clusters[min(a, b)], sizes[max(a, b)] = max(a, b), sizes[a]+sizes[b]
		}
	}
	for k := range clusters {
		clusters[k] = root(uint32(k))
	}
	return clusters
}

// sortLinks returns the places of the links, the nearest first.
func (v *survey) sortLinks() []uint32 {
	var starts [maxLevel + 2]int
	rank := func(link float64) uint64 { return maxLevel - uint64(link)/linkLevel }
	for _, link := range v.links {
		starts[rank(link)+1]++
	}
	for k := range maxLevel {
		starts[k+1] += starts[k]
	}
	count := starts[maxLevel] // the last rank is that of no link
	v.order = resize(v.order, len(v.links))
	for at, link := range v.links {
		v.order[starts[rank(link)]] = uint32(at)
		starts[rank(link)]++
	}
	return v.order[:count]
}
