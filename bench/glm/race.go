package main

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"math"
	"path/filepath"
	"strings"
	"time"

	"github.com/ringopt/ringopt/bench/internal/harness"
)

//go:embed peer.py
var peerScript string

// A peerFit is what peer.py reports. Objective is that of the peer's weights, and Ours that of ringopt's.
type peerFit struct {
	Version, Solver string
	Seconds         float64
	Objective, Ours float64
}

func runPeer(args ...string) (f peerFit, _ error) {
	// These variables may hold OpenBLAS to an older processor's kernels.
	command := []string{"env", "-u", "OPENBLAS_CORETYPE", "-u", "OPENBLAS_L2_SIZE", *python, "-c", peerScript}
	out, _, err := harness.Run(time.Hour, append(command, args...)...)
	if err != nil {
		return f, err
	}
	return f, json.Unmarshal(out, &f)
}

// race alternates ringopt and a peer, and prints the medians of their solves. optimum is the least objective.
func (b bench) race(title string, optimum float64, flags []string, peer func() (peerFit, error)) error {
	var ourSeconds, theirSeconds []float64
	var ours fit
	var theirs peerFit
	for range *runs {
		var err error
		ours, err = b.train(flags...)
		if err != nil {
			return err
		}
		theirs, err = peer()
		if err != nil {
			return err
		}
		if !(math.Abs(theirs.Ours/optimum-1) <= wantedGap && math.Abs(theirs.Objective/optimum-1) <= wantedGap) {
			return fmt.Errorf("%s: the optimum is %.12g, but ringopt's weights give %.12g and the peer's %.12g",
				title, optimum, theirs.Ours, theirs.Objective)
		}
		ourSeconds = append(ourSeconds, ours.SolveSeconds)
		theirSeconds = append(theirSeconds, theirs.Seconds)
	}
	our, their := harness.Median(ourSeconds), harness.Median(theirSeconds)
	fmt.Printf("%s, %d x %d: ringopt solves in %.3f s and %.0f passes (whole job %.3f s); %s, %s, in %.3f s: %.1f times as long\n",
		title, ours.Rows, ours.Features, our, ours.Passes, ours.jobSeconds, theirs.Version, theirs.Solver, their, their/our)
	return nil
}

// raceQuantileRegressor fits the median with no penalty. The peer gets the features that ringopt made.
func (b bench) raceQuantileRegressor() error {
	flags := []string{*housing, "--label", "median_house_value", "--loss", "quantile", "--l2", "0"}
	exact, err := b.train(append(flags, "--tol", "1e-10")...)
	if err != nil {
		return err
	}
	rows, names := filepath.Join(b.scratch, "housing.svm"), filepath.Join(b.scratch, "names.csv")
	if _, _, err := harness.Run(time.Hour, b.ringopt, "convert", "-m", b.model, *housing, "-o", rows, "--names", names); err != nil {
		return err
	}
	candidates := *programs
	return b.race("housing, median", exact.Objective, flags, func() (peerFit, error) {
		f, err := runPeer(append([]string{rows, b.model, names}, strings.Split(candidates, ",")...)...)
		candidates = f.Solver // the later runs need only the fastest
		return f, err
	})
}
