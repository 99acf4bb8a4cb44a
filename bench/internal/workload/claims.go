package workload

import (
	"fmt"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/stat/distuv"
)

// The claims workloads are tables of motor policies, as CSV. Each row has a number, an exposure
// and eight skewed categories, with 320 levels in all. The larger adds 3,000 postcodes, nested in
// the regions, and 1,000 models, nested in the brands.
//
// There are three labels around the same mean: "poisson", "gamma" of shape 2, and "tweedie" of
// power 1.5 and dispersion 1.

func claims(w *writer, share float64) error { return policies(w, int(6e5*share), false) }

func largeClaims(w *writer, share float64) error { return policies(w, int(1e6*share), true) }

// A factor is a category whose levels follow Zipf's law, and each have a true weight.
type factor struct {
	name string
	// within, if set, is the factor in which this one is nested. Each of its levels has perLevel of this one's.
	within   *factor
	perLevel int
	draw     *rand.Zipf
	weights  []float64
	level    int // of the current row
}

func newFactor(random *rand.Rand, name string, levels int, within *factor) *factor {
	f := &factor{name: name, within: within, perLevel: levels}
	deviation := 0.2
	if within != nil {
		f.perLevel = levels / len(within.weights)
		deviation = 0.1
	}
	f.draw = rand.NewZipf(random, 1.1, 2, uint64(f.perLevel-1))
	for range levels {
		f.weights = append(f.weights, deviation*random.NormFloat64())
	}
	return f
}

// next draws a row's level. The factor that f is nested in must have drawn its own.
func (f *factor) next() {
	f.level = int(f.draw.Uint64())
	if f.within != nil {
		f.level += f.within.level * f.perLevel
	}
}

func policies(w *writer, rows int, nested bool) error {
	random := w.random(4)
	region, brand := newFactor(random, "region", 100, nil), newFactor(random, "brand", 50, nil)
	factors := []*factor{
		region, brand, newFactor(random, "occupation", 80, nil), newFactor(random, "age", 40, nil), newFactor(random, "bonus", 24, nil),
		newFactor(random, "power", 15, nil), newFactor(random, "cover", 8, nil), newFactor(random, "fuel", 3, nil),
	}
	if nested {
		factors = append(factors, newFactor(random, "postcode", 3000, region), newFactor(random, "model", 1000, brand))
	}
	fmt.Fprint(w.out, "poisson,gamma,tweedie,exposure,density")
	for _, f := range factors {
		fmt.Fprint(w.out, ",", f.name)
	}
	fmt.Fprintln(w.out)

	for range rows {
		exposure := float64(5+random.IntN(96)) / 100
		density := math.Round(1000*random.NormFloat64()) / 1000
		margin := -1.5 + 0.2*density
		w.line = w.line[:0]
		for _, f := range factors {
			f.next()
			margin += f.weights[f.level]
			w.line = fmt.Appendf(w.line, ",%c%d", f.name[0], f.level)
		}
		mean := exposure * math.Exp(margin)
		count := distuv.Poisson{Lambda: mean, Src: random}.Rand()
		amount := distuv.Gamma{Alpha: 2, Beta: 2 / mean, Src: random}.Rand()
		fmt.Fprintf(w.out, "%.0f,%.6g,%.6g,%g,%g%s\n", count, amount, tweedie(random, mean), exposure, density, w.line)
	}
	return nil
}

// tweedie draws a label of power 1.5 and dispersion 1, which is a Poisson number of exponential amounts.
func tweedie(random *rand.Rand, mean float64) (total float64) {
	root := math.Sqrt(mean)
	count := distuv.Poisson{Lambda: 2 * root, Src: random}.Rand()
	for range int(count) {
		total += root / 2 * random.ExpFloat64()
	}
	return total
}
