package sweep

import "testing"

// These problems of other seeds have L1 penalties so weak that rounding errors matter.
func TestHardProblems(t *testing.T) {
	t.Run("the slopes exceed the penalty", func(t *testing.T) { check(t, newRecipe(2, 836)) })
	t.Run("the first slacks dwarf the weights", func(t *testing.T) { check(t, newRecipe(6, 433)) })
	t.Run("the margins need refining", func(t *testing.T) { check(t, newRecipe(8, 129)) })
}
