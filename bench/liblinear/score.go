package main

import (
	"context"
	"fmt"
	"math"
	"os"
	"runtime"
	"strconv"
	"strings"

	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/io/model"
)

// score returns the objective at a model, by plain loops that share nothing
// with the solvers. read returns the weights by index, pointing to the label 1.
func score(data, path string, read func(path string) ([]float64, error)) (float64, error) {
	w, err := read(path)
	if err != nil {
		return 0, err
	}
	var total, rows float64
	for _, weight := range w {
		total += weight * weight / 2
	}
	work := func(b *dataset.Block, sum *float64) error {
		*sum = 0
		for i, y := range b.Numbers {
			var margin float64
			indices, values := b.Row(i)
			for k, index := range indices {
				if index < uint64(len(w)) {
					margin += values[k] * w[index]
				}
			}
			*sum += max(-y*margin, 0) + math.Log1p(math.Exp(-math.Abs(margin)))
		}
		return nil
	}
	err = dataset.Scan(context.Background(), []dataset.File{{Name: data}}, dataset.Options{Threads: runtime.NumCPU()}, work,
		func(b *dataset.Block, sum *float64) error {
			total, rows = total+*sum, rows+float64(b.Len())
			return nil
		})
	return total / rows, err
}

func ringoptWeights(path string) ([]float64, error) {
	m, err := model.Load(path)
	if err != nil {
		return nil, err
	}
	w := make([]float64, m.Input.HighestIndex+1)
	for k, name := range m.Features {
		index, err := strconv.Atoi(name)
		if err != nil {
			return nil, err
		}
		w[index] = m.Weights[k]
	}
	return w, nil
}

// liblinearWeights relies on LIBLINEAR putting the label 1 before -1.
func liblinearWeights(path string) ([]float64, error) {
	text, err := os.ReadFile(path)
	header, list, _ := strings.Cut(string(text), "\nw\n")
	if !strings.Contains(header, "label 1 -1") {
		return nil, fmt.Errorf("%s is not a LIBLINEAR model of the labels 1 and -1 (%v)", path, err)
	}
	w := []float64{0}
	for field := range strings.FieldsSeq(list) {
		weight, err := strconv.ParseFloat(field, 64)
		if err != nil {
			return nil, err
		}
		w = append(w, weight)
	}
	return w, nil
}
