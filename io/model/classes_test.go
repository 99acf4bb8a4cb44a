package model

import (
	"math"
	"os"
	"strings"
	"testing"
)

func TestVersion3Opens(t *testing.T) {
	const path = "testdata/version3.model"
	m, err := Load(path)
	if err != nil {
		t.Fatal(err)
	}
	s, err := m.Scorer()
	if err != nil {
		t.Fatal(err)
	}
	// The model is of three rows, each with a feature and a class of its own. At
	// the optimum, a weight is what its row's probability lacks.
	out, indices, values := make([]float64, 3), []uint64{0, 5}, []float64{9, 1}
	for k, index := range []uint64{1, 2, 1 << 40} {
		indices[1] = index
		s.Margins(out, indices, values)
		if s.Probabilities(out, out); Class(out) != k || math.Abs(out[k]-(1-m.Weights[0])) > 1e-5 || math.Abs(out[0]+out[1]+out[2]-1) > 1e-15 {
			t.Errorf("feature %d gives %v", index, out)
		}
	}
	if n := testing.AllocsPerRun(10, func() { s.Margins(out, indices, values); s.Probabilities(out, out) }); n != 0 {
		t.Errorf("scoring allocates %v times", n)
	}
	data, _ := os.ReadFile(path) // it has just been read
	if _, err := Decode([]byte(strings.Replace(string(data), `"intercepts": [`, `"intercepts": [1,`, 1))); err == nil {
		t.Error("a model with an intercept too many was read")
	}
}
