package precondition

import (
	"math"
	"os"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/mat"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/parallel"
	"github.com/ringopt/ringopt/solvers/objective"
)

// For the multinomial loss, each class gets the preconditioner of its own block of
// the Hessian. That overrates two kinds of step. One moves all classes alike, and is
// projected away, since it changes no loss. The other moves together a group of
// classes that are taken for each other but seldom for the rest. Such groups show
// as small eigenvalues of the intercepts' Hessian, and each gets a further block.
type classes struct {
	o, view *objective.Objective
	kind    string
	size    int
	parts   []*Preconditioner // one for each class, then one for each group
	groups  [][]float64       // a unit vector over the classes
	at      objective.Point   // whose margins are a part's curvatures
	room    [2][]float64

	rows           int64 // of the batch that it was built on
	age, lifetimes int   // in iterations; builds on that batch
}

func Knob(name string, x float64) float64 {
	if v, err := strconv.ParseFloat(os.Getenv(name), 64); err == nil {
		return v
	}
	return x
}

// blockEntries bounds the entries in all classes' blocks together.
const blockEntries = 1 << 24

func newClasses(o *objective.Objective, kind string, first func(*objective.Objective) *Preconditioner) *Preconditioner {
	c := &classes{o: o, view: o.Curvatures(), at: objective.Point{Margins: pages.Make[float64](o.X.Rows())}}
	c.parts, c.room = []*Preconditioner{first(c.view)}, [2][]float64{c.view.Vector(), o.Vector()}
	c.kind, c.size = c.parts[0].kind, min(c.parts[0].size, int(math.Sqrt(blockEntries/float64(o.Classes))))
	c.parts[0].size = c.size
	if c.kind == None {
		return c.parts[0]
	}
	return &Preconditioner{o: o, kind: kind, classes: c}
}

// part returns the kth, which shares the workspace of the first once that is built.
func (c *classes) part(k int) *Preconditioner {
	if k == len(c.parts) {
		p := *c.parts[0]
		p.inverse, p.factor, p.mean = c.view.Vector(), nil, nil
		if p.pools = p.pools.clone(); p.centre != nil {
			p.centre = pages.Make[float64](len(p.centre))
		}
		if p.kept != nil {
			p.kept, p.families = &Block{entries: pages.Make[float64](c.size * c.size)}, p.families.clone()
		}
		c.parts = append(c.parts, &p)
	}
	return c.parts[k]
}

func (c *classes) build(at *objective.Point) {
	o := c.o
	if c.groups = nil; c.parts[0].kept == nil {
		c.findGroups(at)
	}
	chances := pages.Make[float64](len(at.Margins))
	defer pages.Release(chances)
	o.Sweep(at.Batch, func(thread, lo, hi int) { copy(chances[lo*o.Stride():], o.Chances(at, thread, lo, hi)) })
	c.at.Batch = at.Batch
	for k := range o.Classes + len(c.groups) {
		o.Sweep(at.Batch, func(_, lo, hi int) {
			for i := lo; i < hi; i++ {
				c.at.Margins[i] = c.curvature(k, chances[i*o.Stride():][:o.Classes])
			}
		})
		c.part(k).build(&c.at, false, nil)
	}
	if c.lifetimes++; c.rows != at.Batch.Rows() {
		c.lifetimes = 0
	}
	c.rows, c.age = at.Batch.Rows(), 0
}

// curvature is a row's along part k: the variance of its vector under p.
func (c *classes) curvature(k int, p []float64) (variance float64) {
	if k < len(p) {
		return p[k] * max(1-p[k], 1e-16)
	}
	group := c.groups[k-len(p)]
	mean := kernel.Dot(group, p)
	for k, v := range group {
		variance += p[k] * (v - mean) * (v - mean)
	}
	return variance
}

// findGroups takes the lowest eigenvectors of the intercepts' Hessian, scaled to a
// unit diagonal. The very lowest moves all classes alike.
func (c *classes) findGroups(at *objective.Point) {
	const mostClasses, mostGroups = 200, 4
	n, weak := c.o.Classes, Knob("WEAK", 0.5)
	if n > mostClasses {
		return
	}
	hessian, scales := c.o.ClassHessian(at), make([]float64, n)
	for k := range scales {
		scales[k] = 1 / math.Sqrt(positive(hessian[k*n+k]))
	}
	for e := range hessian {
		hessian[e] *= scales[e/n] * scales[e%n]
	}
	// The library's last bits may depend on where a slice lies, so rank 0's count.
	var eigen mat.EigenSym
	var vectors mat.Dense
	found := make([]float64, mostGroups*n)
	if c.o.Err() == nil && !math.IsNaN(kernel.Sum(hessian)) && eigen.Factorize(mat.NewSymDense(n, hessian), true) {
		eigen.VectorsTo(&vectors)
		for m, values := 1, eigen.Values(nil); m < min(n, 1+mostGroups) && values[m] < weak; m++ {
			mat.Col(found[(m-1)*n:][:n], m, &vectors)
		}
	}
	c.o.Broadcast(found, 0)
	for group := range slices.Chunk(found, n) {
		kernel.Multiply(group, group, scales)
		mean := kernel.Sum(group) / float64(n)
		for k := range group {
			group[k] -= mean
		}
		if norm := math.Sqrt(kernel.Dot(group, group)); norm > 1e-100 && norm < 1e100 {
			kernel.Scale(group, 1/norm, group)
			c.groups = append(c.groups, group)
		}
	}
}

// due spaces builds further and further apart, and waits until the iterations since
// the last have cost as much as it did.
func (c *classes) due(at *objective.Point) bool {
	// A pass for all classes costs far less than one for each.
	const longest, classesInAPass = 32, 3
	price := c.parts[0].planSample(at.Batch.Rows()).price * classesInAPass * float64(c.o.Rows) / float64(at.Batch.Rows())
	c.age++
	if price == 0 {
		return c.rows != at.Batch.Rows() || c.age >= min(1<<min(c.lifetimes/2, 8), longest)
	}
	if c.rows != at.Batch.Rows() {
		return Knob("REB", 1) == 1
	}
	return float64(c.age) >= Knob("PRICE", 0.5)*price*float64(int(1)<<min(c.lifetimes, 4))
}

// level takes out of w what moves all classes alike.
func (c *classes) level(dst, w []float64) {
	mean := c.room[0]
	clear(mean)
	for k := range c.o.Classes {
		kernel.Axpy(mean, 1/float64(c.o.Classes), c.o.Part(w, k), mean)
	}
	for k := range c.o.Classes {
		kernel.Axpy(c.o.Part(dst, k), -1, mean, c.o.Part(w, k))
	}
}

// each shares the classes among the threads.
func (c *classes) each(visit func(k int)) {
	threads := parallel.Threads(c.o.Threads, int64(c.o.Classes)*int64(c.size*c.size+c.o.X.Columns()))
	parallel.Do(threads, func(thread int) {
		for k := thread; k < c.o.Classes; k += threads {
			visit(k)
		}
	})
}

func (c *classes) solve(dst, g []float64) {
	o, levelled := c.o, c.room[1]
	c.level(levelled, g)
	c.each(func(k int) { c.parts[k].Solve(o.Part(dst, k), o.Part(levelled, k)) })
	for m, group := range c.groups {
		along := c.room[0]
		clear(along)
		for k, v := range group {
			kernel.Axpy(along, v, o.Part(levelled, k), along)
		}
		c.parts[o.Classes+m].Solve(along, along)
		for k, v := range group {
			kernel.Axpy(o.Part(dst, k), v, along, o.Part(dst, k))
		}
	}
	c.level(dst, dst)
}

func (c *classes) measure(g []float64) (sum float64) {
	o := c.o
	c.level(g, g)
	for m, group := range c.groups {
		along := c.room[0]
		clear(along)
		for k, v := range group {
			kernel.Axpy(along, v, o.Part(g, k), along)
		}
		sum += c.parts[o.Classes+m].Measure(along)
	}
	sums := make([]float64, o.Classes)
	c.each(func(k int) { sums[k] = c.parts[k].Measure(o.Part(g, k)) })
	return sum + kernel.Sum(sums)
}

// explicit joins the classes' matrices.
func (c *classes) explicit() (all Explicit) {
	for k, p := range c.parts {
		e := p.Explicit()
		all.Centre, all.Diagonal = append(all.Centre, e.Centre...), append(all.Diagonal, e.Diagonal...)
		for _, b := range e.Blocks {
			moved := Block{entries: b.entries}
			for _, j := range b.Columns {
				moved.Columns = append(moved.Columns, k*len(e.Diagonal)+j)
			}
			all.Blocks = append(all.Blocks, moved)
		}
	}
	return all
}
