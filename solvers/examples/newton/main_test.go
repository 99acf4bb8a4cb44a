package main

import (
	"testing"

	"github.com/ringopt/ringopt/solvers/solvertest"
)

func TestConformance(t *testing.T) { solvertest.Check(t, newton, solvertest.Expect{}) }
