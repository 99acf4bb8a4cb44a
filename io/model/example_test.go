package model_test

import (
	"fmt"
	"log"
	"os"
	"sync"

	"github.com/ringopt/ringopt/io/model"
)

// A service loads a model of a table once, and then scores raw fields from any
// number of goroutines.
func ExampleRowScorer() {
	m, err := model.Load("testdata/version2.model")
	if err != nil {
		log.Fatal(err)
	}
	scorer, err := m.Scorer()
	if err != nil {
		log.Fatal(err)
	}
	rows, err := scorer.RowScorer([]string{"age", "visits", "city", "base"})
	if err != nil {
		log.Fatal(err)
	}

	requests := [][]string{{"35", "3", "Oslo", "0"}, {"", "0", "Lima", "-1"}}
	answers := make([]string, len(requests))
	var group sync.WaitGroup
	for k, fields := range requests {
		group.Go(func() {
			// These steps serve any number of classes.
			scores := make([]float64, scorer.Outputs())
			if err := rows.Margins(scores, fields); err != nil {
				log.Fatal(err)
			}
			class := m.Classes[model.Class(scores)]
			scorer.Probabilities(scores, scores)
			answers[k] = fmt.Sprintf("%s %.3f", class, scores)
		})
	}
	group.Wait()
	fmt.Println(answers)
	// Output: [yes [0.888] no [0.276]]
}

// Decode and Load also read LIBLINEAR's models.
func ExampleDecode() {
	m, err := model.Decode([]byte("solver_type L2R_LR\nnr_class 2\nlabel 1 -1\nnr_feature 2\nbias 1\nw\n0.5\n-2\n0.25\n"))
	if err != nil {
		log.Fatal(err)
	}
	scorer, err := m.Scorer()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(m.Classes, scorer.Margin([]uint64{1, 2}, []float64{4, 1}))
	// Output: [-1 1] 0.25
}

func ExampleModel_ExportLIBLINEAR() {
	m := &model.Model{Loss: "squared", Input: model.Input{Format: model.LIBSVM}, Features: []string{"2"}, Weights: []float64{1.5}}
	file, err := os.CreateTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer os.Remove(file.Name())
	defer file.Close()
	if _, err := m.ExportLIBLINEAR(file); err != nil {
		log.Fatal(err)
	}
	back, err := model.Load(file.Name())
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(back.Training.Solver, back.Features, back.Weights)
	// Output: L2R_L2LOSS_SVR [2] [1.5]
}
