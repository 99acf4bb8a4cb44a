package solvers_test

import (
	"strings"
	"testing"

	"github.com/ringopt/ringopt/solvers"
	"github.com/ringopt/ringopt/solvers/solvertest"
)

var expectations = map[string]solvertest.Expect{}

// Every method in the table, and then each of its variants.
func TestConformance(t *testing.T) {
	for _, m := range solvers.All() {
		expect := expectations[m.Name]
		t.Run(m.Name, func(t *testing.T) {
			t.Parallel()
			solvertest.Check(t, m, expect)
		})
		for _, setting := range m.Settings {
			for _, choice := range setting.Choices[min(1, len(setting.Choices)):] {
				t.Run(m.Name+","+setting.Key+"="+choice, func(t *testing.T) {
					t.Parallel()
					variant := expect
					variant.Settings = map[string]string{setting.Key: choice}
					variant.Slow = variant.Slow || setting.Key == "precondition"
					solvertest.Check(t, m, variant)
				})
			}
		}
	}
}

func TestChoose(t *testing.T) {
	if m, err := solvers.Choose(solvers.Auto, false); err != nil || m.Name != "bet-lbfgs" {
		t.Errorf("auto chose %q, %v", m.Name, err)
	}
	if _, err := solvers.Choose("newton", false); err == nil || !strings.Contains(err.Error(), "bet-lbfgs") {
		t.Errorf("an unknown name gave %v", err)
	}
}
