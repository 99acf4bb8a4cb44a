// Package workload builds the benchmarks' data sets as LIBSVM text, CSV or Parquet, in a cache
// folder outside the repository.
package workload

import (
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/ringopt/ringopt/internal/atomicfile"
)

// A generator writes the given share of a workload's rows.
type generator func(w *writer, share float64) error

var workloads = map[string]struct {
	generate  generator
	extension string
}{
	"fashion":        {fashion, ".svm"},
	"fashion10":      {fashionClasses, ".svm"},
	"wordnet":        {wordnet, ".svm"},
	"wordnet10":      {wordnetClasses, ".svm"},
	"clicks":         {clicks, ".svm"},
	"clicks200k":     {firstClicks, ".svm"},
	"tall":           {tall, ".svm"},
	"illcond":        {illcond, ".svm"},
	"ids":            {ids, ".svm"},
	"classes100":     {hundredClasses, ".svm"},
	"classes1000":    {thousandClasses, ".svm"},
	"claims":         {claims, ".csv"},
	"claims-large":   {largeClaims, ".csv"},
	"claims-parquet": {asParquet(largeClaims), ".parquet"},
	"genes":          {genes, ".csv"},
	"panel":          {panel, ".csv"},
}

// Names lists the workloads.
func Names() []string { return slices.Sorted(maps.Keys(workloads)) }

// Path returns the file that holds a share of a workload's rows, and builds it
// if the cache lacks it.
func Path(name string, share float64) (string, error) { return Seeded(name, share, 1) }

// Seeded is like Path, whose seed is 1, for any seed.
func Seeded(name string, share float64, seed uint64) (string, error) {
	workload, known := workloads[name]
	if !known {
		return "", fmt.Errorf("there is no workload %q; use one of %v", name, Names())
	}
	folder, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	if share != 1 {
		name = fmt.Sprintf("%s-%g", name, share)
	}
	if seed != 1 {
		name = fmt.Sprintf("%s-seed%d", name, seed)
	}
	path := filepath.Join(folder, "ringopt-bench", name+workload.extension)
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return "", err
	}
	return path, atomicfile.Write(path, func(out io.Writer) error { return workload.generate(&writer{out: out, seed: seed}, share) })
}

// A writer formats rows. Its output is buffered, and reports errors when flushed.
type writer struct {
	out  io.Writer
	line []byte
	seed uint64
}

// random returns one of the seed's streams of random numbers.
func (w *writer) random(stream uint64) *rand.Rand { return rand.New(rand.NewPCG(w.seed, stream)) }

func (w *writer) entry(column int, value float64) {
	w.line = append(w.line, ' ')
	w.line = strconv.AppendInt(w.line, int64(column+1), 10)
	w.line = append(w.line, ':')
	w.line = strconv.AppendFloat(w.line, value, 'g', 6, 64)
}

func (w *writer) endRow(positive bool) {
	if positive {
		w.endClass(1)
	} else {
		w.endClass(-1)
	}
}

func (w *writer) endClass(label int) {
	fmt.Fprintf(w.out, "%d%s\n", label, w.line)
	w.line = w.line[:0]
}
