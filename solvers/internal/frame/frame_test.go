package frame

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/solvers/internal/fixture"
	"github.com/ringopt/ringopt/solvers/internal/precondition"
	"github.com/ringopt/ringopt/solvers/matrix"
	"github.com/ringopt/ringopt/solvers/objective"
)

func TestLazyUpdatesEqualTheLoop(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	// Whole numbers and zeros make ties.
	draw := func() float64 {
		return []float64{0, float64(random.IntN(9) - 4), random.NormFloat64() * math.Pow(10, float64(random.IntN(7)-4))}[min(2, random.IntN(5))]
	}
	for trial := range 30_000 {
		start, c, k := 10*draw(), draw(), uint32(random.IntN(1<<random.IntN(12)))
		u := newRule(1, math.Abs(draw()), math.Abs(draw())*math.Pow(10, -float64(random.IntN(12))))
		if trial%2 == 0 {
			u.tabulate(1000)
		}
		v, sum := start, 0.0
		for range k {
			v = math.Copysign(max(math.Abs(v-c)-u.threshold, 0), v-c) / (1 + u.r)
			sum += v
		}
		size := math.Abs(start) + (math.Abs(c)+u.threshold)*float64(k)
		got := u.along(start, c, u.reach(k))
		if u.threshold > 0 && got*start <= 0 {
			got = u.cross(start, c, k)
		}
		if !(math.Abs(got-v) <= 1e-12*size) {
			t.Fatalf("v %v, c %v, threshold %v, r %v, %d steps: %v, want %v", start, c, u.threshold, u.r, k, got, v)
		}
		if got := u.total(start, c, u.reach(k), k); u.threshold == 0 && !(math.Abs(got-sum) <= 1e-9*size*float64(k)) {
			t.Fatalf("v %v, c %v, r %v, %d steps: a total of %v, want %v", start, c, u.r, k, got, sum)
		}
	}
}

func densified(x *matrix.Matrix) *matrix.Matrix {
	values := make([]float64, x.Rows()*x.Columns())
	for i := range x.Rows() {
		x.Accumulate(values[i*x.Columns():], i, []float64{1})
	}
	dense, _ := matrix.Dense(x.Rows(), x.Columns(), values)
	return dense
}

func TestSparseStepsEqualDenseOnes(t *testing.T) {
	for variant := range 12 {
		l1, average := []float64{0, 0, 0.003}[variant%3], variant%3 == 1
		fixture.Run(t, 1, func(int) objective.Problem {
			p := fixture.Problem(0, 300, 100, 3)
			if p.L1 = l1; variant < 6 {
				p.PenaltyScales = nil
			}
			return p
		}, func(o *objective.Objective) {
			at, f := fixture.Point(o, 1, 0.1), New(o, []string{precondition.None, precondition.Auto}[variant/3%2])
			f.Refresh(at, 0)
			var ends [2][]float64
			for k := range ends {
				s, random := f.NewStepper(), rand.New(rand.NewPCG(3, 4))
				f.Anchor(at, at.Gradient)
				s.Configure(Plan{0.5 / f.Smoothness, f.Smoothness * []float64{0.001, 0.3}[variant%2], average, 600})
				s.Begin(f.Origin, f.Pull)
				step := func() {
					i := random.IntN(len(f.Rows))
					s.Prefetch(Next{i, i, i})
					change := o.Loss.Slope(s.Margin(i), f.Rows[i].Label) - f.Rows[i].Slope
					s.Move(i, change, change/3000)
				}
				if n := testing.AllocsPerRun(1000, step); n != 0 {
					t.Errorf("a step allocates %v times", n)
				}
				ends[k] = o.Vector()
				s.End(ends[k])
				f.X = densified(f.X)
			}
			fixture.Close(t, "the lazy result", 1e-11, ends[0], ends[1])
		})
	}
}

// In every frame, a vector has the margins of the step that it stands for, and
// the deck's weighted mean is the gradient.
func TestFramesAreChangesOfCoordinates(t *testing.T) {
	for _, entries := range []int{40, 2} {
		for _, l1 := range []float64{0, 0.01} {
			fixture.Run(t, 1, func(int) objective.Problem {
				p := fixture.Problem(0, 500, 40, entries)
				p.L1, p.L2 = l1, 0
				return p
			}, func(o *objective.Objective) {
				at, f, to := fixture.Point(o, 1, 0.1), New(o, precondition.Auto), o.NewPoint()
				f.Refresh(at, 0)
				f.Anchor(at, at.Gradient)
				v, s, margins, mean := fixture.Vector(o, 2, 1), f.NewStepper(), make([]float64, len(f.Rows)), o.Vector()
				s.Configure(Plan{Step: 1})
				s.Begin(v, o.Vector())
				for _, i := range f.Deck {
					a := []float64{f.Rows[i].Slope * f.Rows[i].Weight / float64(len(f.Deck))}
					f.X.Accumulate(mean, int(i), a)
					mean[len(mean)-1] += kernel.Sum(a)
					margins[i] = s.Margin(int(i))
				}
				f.Leave(v)
				o.Step(to, at, v)
				fixture.Close(t, "the margins", 1e-12, margins, to.Margins)
				fixture.Close(t, "the deck's mean", 1e-10, mean, f.Pull)
			})
		}
	}
}
