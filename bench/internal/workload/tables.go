package workload

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
)

// genes has 500 rows of 20,000 Gaussian columns, whose neighbours have a correlation of 0.6. Fifty true
// weights are N(0, 1), and the noise has a deviation of 2. A share shrinks rows and columns alike.
func genes(w *writer, share float64) error {
	const rho = 0.6
	rows, columns := int(500*math.Sqrt(share)), int(20000*math.Sqrt(share))
	random := w.random(5)
	truth := make([]float64, columns)
	for _, j := range random.Perm(columns)[:rows/10] {
		truth[j] = random.NormFloat64()
	}
	fmt.Fprint(w.out, "y")
	for j := range columns {
		fmt.Fprintf(w.out, ",g%d", j+1)
	}
	fmt.Fprintln(w.out)

	for range rows {
		x, y := random.NormFloat64(), 2*random.NormFloat64()
		w.line = w.line[:0]
		for _, weight := range truth {
			x = rho*x + math.Sqrt(1-rho*rho)*random.NormFloat64()
			y += weight * x
			w.line = strconv.AppendFloat(append(w.line, ','), x, 'g', 6, 64)
		}
		fmt.Fprintf(w.out, "%.6g%s\n", y, w.line)
	}
	return nil
}

// panel has 500,000 wages, each the sum of a number's effect, a worker's, a year's, a firm's, and noise.
// Row i has worker i / 10, year i mod 10 and firm i mod 2,174, so workers and firms are barely connected.
func panel(w *writer, share float64) error {
	const years = 10
	rows := int(5e5 * share)
	random := w.random(6)
	ofWorker, ofYear, ofFirm := normals(random, rows/years+1), normals(random, years), normals(random, rows/230+1)
	fmt.Fprintln(w.out, "y,x,worker,year,firm")
	for i := range rows {
		worker, year, firm := i/years, i%years, i%len(ofFirm)
		x := random.NormFloat64()
		y := x + ofWorker[worker] + ofYear[year] + ofFirm[firm] + random.NormFloat64()
		fmt.Fprintf(w.out, "%.6g,%.6g,w%d,y%d,f%d\n", y, x, worker, year, firm)
	}
	return nil
}

func normals(random *rand.Rand, n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = random.NormFloat64()
	}
	return values
}
