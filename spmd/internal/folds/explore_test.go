package folds

import (
	"math"
	"testing"
)

func TestTurnOfAParabola(t *testing.T) {
	for _, turn := range []float64{-0.1, 0.7} {
		var c curve
		for _, decades := range []float64{-0.72, -0.24, 0} {
			p := &point{penalty: math.Pow(10, -decades)}
			p.LossMean = 1 + (decades-turn)*(decades-turn)
			c = append(c, p)
		}
		got := c.decadesToTurn()
		if math.Abs(got-turn) > 1e-9 {
			t.Errorf("the turn is %g decades on, not %g", turn, got)
		}
	}
}
