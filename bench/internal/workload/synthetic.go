package workload

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// label draws a class from the logistic model.
func label(random *rand.Rand, margin float64) bool { return random.Float64()*(1+math.Exp(-margin)) < 1 }

func tall(w *writer, share float64) error { return gaussian(w, int(1.5e6*share), 28, 0.8) }

func illcond(w *writer, share float64) error {
	return gaussian(w, int(20000*share), 1000, math.Exp2(-1./500))
}

// gaussian draws columns whose correlation is rho^|i-j|, and logistic labels.
func gaussian(w *writer, rows, columns int, rho float64) error {
	random := w.random(uint64(columns))
	truth := make([]float64, columns)
	for j := range truth {
		truth[j] = random.NormFloat64() * 2 / math.Sqrt(float64(columns))
	}
	for range rows {
		x := random.NormFloat64()
		margin := 0.0
		for j, weight := range truth {
			x = rho*x + math.Sqrt(1-rho*rho)*random.NormFloat64()
			w.entry(j, x)
			margin += weight * x
		}
		w.endRow(label(random, margin))
	}
	return nil
}

// firstClicks is the first 200,000 rows of clicks.
func firstClicks(w *writer, share float64) error { return clicks(w, share/10) }

// clicks draws 25 one-hot fields, each with 1.6 times the levels of the one
// before, whose frequencies follow Zipf's law.
func clicks(w *writer, share float64) error {
	type field struct {
		first  int
		levels []int
		draw   *rand.Zipf
	}
	random := w.random(2)
	var fields []field
	var truth []float64
	for f := range 25 {
		n := int(4 * math.Pow(1.6, float64(f)))
		fields = append(fields, field{len(truth), random.Perm(n), rand.NewZipf(random, 1.1, 1, uint64(n-1))})
		for range n {
			truth = append(truth, 0.4*random.NormFloat64())
		}
	}
	for range int(2e6 * share) {
		margin := -1.0
		for _, f := range fields {
			j := f.first + f.levels[f.draw.Uint64()]
			w.entry(j, 1)
			margin += truth[j]
		}
		w.endRow(label(random, margin))
	}
	return nil
}

// ids draws 20 one-hot fields, each with 2.6 times the levels of the one before. Most levels
// that occur at all occur once. A share above 1 multiplies the levels too, so that the
// features grow with the rows.
func ids(w *writer, share float64) error {
	random := w.random(3)
	// There are too many levels to store their true weights, so each is drawn from its own seed.
	seed := rand.NewPCG(0, 0)
	truth := rand.New(seed)
	for range int(1e6 * share) {
		margin, first := -1.0, 0
		for f := range 20 {
			levels := 10 * max(share, 1) * math.Pow(2.6, float64(f))
			j := first + int(math.Pow(levels, math.Sqrt(random.Float64()))) - 1
			w.entry(j, 1)
			seed.Seed(uint64(j)*0x9e3779b97f4a7c15, 3+w.seed)
			margin += 0.4 * truth.NormFloat64()
			first += int(levels)
		}
		w.endRow(label(random, margin))
	}
	return nil
}

func hundredClasses(w *writer, share float64) error { return classes(w, int(50000*share), 20000, 100) }

func thousandClasses(w *writer, share float64) error { return classes(w, int(50000*share), 2000, 1000) }

// classes draws rows of 20 different features of value 1, whose frequencies follow Zipf's law.
// The labels come from a multinomial model with true weights N(0, 1).
func classes(w *writer, rows, columns, count int) error {
	const perRow = 20
	random := w.random(uint64(count) + 5)
	truth := make([]float64, columns*count)
	for j := range truth {
		truth[j] = random.NormFloat64()
	}
	draw := rand.NewZipf(random, 1.1, 1, uint64(columns-1))
	margins := make([]float64, count)
	for range rows {
		var present []int
		for len(present) < perRow {
			j := int(draw.Uint64())
			if !slices.Contains(present, j) {
				present = append(present, j)
			}
		}
		slices.Sort(present)
		// With Gumbel noise added, the largest margin is a draw from the softmax.
		for k := range margins {
			margins[k] = -math.Log(random.ExpFloat64())
		}
		for _, j := range present {
			w.entry(j, 1)
			floats.Add(margins, truth[j*count:][:count])
		}
		w.endClass(floats.MaxIdx(margins))
	}
	return nil
}
