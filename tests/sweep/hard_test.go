package sweep

import (
	"testing"

	"github.com/ringopt/ringopt/internal/testenv"
)

// These problems of other seeds have L1 penalties so weak that rounding errors matter.
func TestHardProblems(t *testing.T) {
	t.Run("the slopes exceed the penalty", func(t *testing.T) { check(t, newRecipe(2, 836)) })
	t.Run("the first slacks dwarf the weights", func(t *testing.T) { check(t, newRecipe(6, 433)) })
	t.Run("the margins need refining", func(t *testing.T) { check(t, newRecipe(8, 129)) })
	t.Run("the proof needs more weights than a block has", func(t *testing.T) { check(t, newRecipe(12, 696)) })
	t.Run("a ridge leaves a thousand weights on twelve rows", func(t *testing.T) { check(t, newRecipe(10, 943)) })
	t.Run("a squared hinge is nearly a kink", func(t *testing.T) { check(t, newRecipe(8, 985)) })
	t.Run("large columns drown the others under a squared hinge", func(t *testing.T) { check(t, newRecipe(3, 705)) })
	t.Run("large columns drown the others under a hinge", func(t *testing.T) { check(t, newRecipe(85, 371)) })
	if testenv.Long() {
		t.Run("many classes on a thousand unscaled features", func(t *testing.T) { check(t, newRecipe(14, 674)) })
	}
}

// In these, one iteration can take so much of the budget that there is no room for another like it.
func TestLongIterations(t *testing.T) {
	t.Run("it ends at the optimum", func(t *testing.T) { check(t, newRecipe(60, 566)) })
	t.Run("another method falls due within it", func(t *testing.T) { check(t, newRecipe(52, 43)) })
}

// These have no penalty, and rows that the weights can separate or fit exactly.
func TestHardProblemsWithoutPenalty(t *testing.T) {
	t.Run("counts of 0 on a few more rows than features", func(t *testing.T) { check(t, newRecipe(14, 830)) })
	t.Run("the weights stray where no margin moves", func(t *testing.T) { check(t, newRecipe(11, 659)) })
	t.Run("rows depend on each other in thousands of features", func(t *testing.T) { check(t, newRecipe(17, 665)) })
}

func TestHardProblemsUnderTinyPenalties(t *testing.T) {
	t.Run("the steps leave the slopes unbalanced", func(t *testing.T) { check(t, newRecipe(7, 772)) })
	t.Run("so do those on a sparse factor", func(t *testing.T) { check(t, newRecipe(1, 286)) })
	t.Run("a gradient of zero would take rows off their piece", func(t *testing.T) { check(t, newRecipe(1, 630)) })
}

func TestAStepOnPairsOfRowsAndClassesThatFails(t *testing.T) { check(t, newRecipe(15, 507)) }

// These have more rows, and more features, than a job keeps room for in a matrix.
func TestLargeProblems(t *testing.T) {
	numbers := []int{43}
	if testenv.Long() {
		numbers = []int{4, 15, 25, 27, 38, 43, 46, 47, 51}
	}
	for _, number := range numbers {
		r := newRecipe(1, number)
		r.shape, r.order, r.intercept, r.decades, r.ranks = "wideblocks", 2100, false, 3, min(r.ranks, 1+number%2)
		t.Run(r.name(), func(t *testing.T) { check(t, r) })
	}
}
