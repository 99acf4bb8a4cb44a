// Auto compares "ringopt fit", given only the label and the columns to ignore, with scikit-learn's linear
// pipelines and with its boosted trees. peer.py splits the data, runs the peers and scores all contenders.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringopt/ringopt/bench/internal/harness"
)

var (
	data   = flag.String("data", os.Getenv("RINGOPT_TEST_DATA"), "the folder that has tables/, sets/ and formats/")
	python = flag.String("python", "", "a Python with pandas and scikit-learn")
	only   = flag.String("tables", "", "the tables to run, with commas between them (default: all)")
	share  = flag.Float64("share", 1, "the share of each table's rows to use")
	seed   = flag.Int("seed", 1, "the seed of the split")
	cache  = flag.String("cache", "", "a folder that keeps the splits and the peers' results between runs")
	limit  = flag.Duration("limit", time.Hour, "the most time for one contender")
	parts  = flag.String("parts", "linear,trees,fit", "what to run; growth times fit on ten times the rows")
)

// A table is a data set with what a user would say of it. kind is classes, amounts or counts.
type table struct {
	name, kind, label, ignore, exposure string
}

var tables = []table{
	{name: "bikeshare", kind: "amounts", label: "count", ignore: "casual,registered"},
	{name: "housing", kind: "amounts", label: "median_house_value"},
	{name: "bank", kind: "classes", label: "y"},
	{name: "beMTPL97", kind: "counts", label: "nclaims", ignore: "id,claim,amount,average", exposure: "expo"},
	{name: "covtype", kind: "classes", label: "Cover_Type", ignore: "Id"},
	{name: "titanic", kind: "classes", label: "Survived", ignore: "PassengerId"},
	{name: "wine", kind: "amounts", label: "quality"},
	{name: "space_ga", kind: "amounts", label: "target"},
	{name: "glosses", kind: "classes", label: "file"},
}

func main() {
	flag.Parse()
	harness.Main(func(ringopt, scratch string) error {
		if *python == "" || *data == "" {
			return errors.New("name the peers' Python with -python, and the folder of the data with -data")
		}
		b := bench{ringopt: ringopt, scratch: scratch, folder: scratch}
		if *cache != "" {
			b.folder = filepath.Join(*cache, fmt.Sprintf("share%g-seed%d", *share, *seed))
		}
		if wants("growth") {
			return b.timeGrowth()
		}
		return b.compare()
	})
}

func wants(part string) bool { return slices.Contains(strings.Split(*parts, ","), part) }

// A bench has the paths of the binary, of a scratch folder, and of the folder for the splits and the peers' results.
type bench struct{ ringopt, scratch, folder string }

// A result is a contender's score on the test rows: R2, accuracy, or the share of the Poisson deviance that it explains.
type result struct {
	Score, Seconds float64
	// Noise is the standard error of fit's score minus the linear pipeline's, and Estimate is the score that fit expected.
	Noise    float64
	Estimate float64
}

func (b bench) compare() error {
	fmt.Println("| Table | Linear | Trees | fit | Noise | Gap closed | fit's estimate | Linear, s | Trees, s | fit, s |")
	fmt.Println("|---|---|---|---|---|---|---|---|---|---|")
	var totals [3]float64
	for _, t := range tables {
		if *only != "" && !slices.Contains(strings.Split(*only, ","), t.name) {
			continue
		}
		results, err := b.runAll(t)
		if err != nil {
			return err
		}
		linear, trees, fit := results[0], results[1], results[2]
		closed := ""
		if trees.Score > linear.Score {
			closed = fmt.Sprintf("%.0f%%", 100*(fit.Score-linear.Score)/(trees.Score-linear.Score))
		}
		fmt.Printf("| %s | %.4f | %.4f | %.4f | %.4f | %s | %.4f | %.2f | %.2f | %.2f |\n", t.name,
			linear.Score, trees.Score, fit.Score, fit.Noise, closed, fit.Estimate, linear.Seconds, trees.Seconds, fit.Seconds)
		for k, r := range results {
			totals[k] += r.Seconds
		}
	}
	fmt.Printf("| all | | | | | | | %.1f | %.1f | %.1f |\n", totals[0], totals[1], totals[2])
	return nil
}

// runAll returns the results of the linear pipeline, the trees and fit.
func (b bench) runAll(t table) (results [3]result, err error) {
	if _, err := b.cached(t, "split"); err != nil {
		return results, err
	}
	for k, peer := range []string{"linear", "trees"} {
		if wants(peer) {
			results[k], err = b.cached(t, peer)
		}
		if errors.Is(err, context.DeadlineExceeded) && k == 0 && t.kind == "classes" {
			fmt.Fprintf(os.Stderr, "%s: the linear pipeline is unfinished, so its score is the best of three fits\n", t.name)
			results[k], err = b.cached(t, "bound")
			results[k].Seconds = limit.Seconds()
		}
		if err != nil {
			return results, err
		}
	}
	if wants("fit") {
		results[2], err = b.runFit(t)
	}
	return results, err
}

func (b bench) path(t table, suffix string) string { return filepath.Join(b.folder, t.name+suffix) }

// cached returns the result of one of peer.py's steps, which runs only if the folder does not have that yet.
func (b bench) cached(t table, step string) (r result, err error) {
	path := b.path(t, "."+step+".json")
	out, err := os.ReadFile(path)
	if err != nil {
		out, err = b.runPeer(t, step)
		if err == nil {
			err = os.WriteFile(path, out, 0o666)
		}
	}
	if err != nil {
		return r, err
	}
	return r, json.Unmarshal(out, &r)
}

func (b bench) runPeer(t table, step string, more ...string) ([]byte, error) {
	script, err := writeScript(b.scratch)
	if err != nil {
		return nil, err
	}
	if step == "split" {
		more = []string{*data, fmt.Sprint(*share), strconv.Itoa(*seed)}
	}
	most := *limit
	if step == "bound" {
		most = time.Hour
	}
	command := []string{*python, script, step, b.path(t, ""), t.kind, t.label, t.ignore, t.exposure}
	out, _, err := harness.Run(most, append(command, more...)...)
	return out, err
}

// runFit times the whole command, from the start of its process.
func (b bench) runFit(t table) (r result, err error) {
	model, predictions := filepath.Join(b.scratch, "model"), filepath.Join(b.scratch, "predictions.csv")
	command := []string{b.ringopt, "fit", b.path(t, ".train.csv"), "--label", t.label, "--quiet", "--json", "-o", model}
	if t.ignore != "" {
		command = append(command, "--ignore", t.ignore)
	}
	if t.exposure != "" {
		command = append(command, "--exposure", t.exposure)
	}
	summary, seconds, err := harness.Run(*limit, command...)
	if err != nil {
		return r, err
	}
	if _, _, err := harness.Run(*limit, b.ringopt, "predict", "-m", model, b.path(t, ".test.csv"), "-o", predictions); err != nil {
		return r, err
	}
	scored, err := b.runPeer(t, "score", predictions)
	if err != nil {
		return r, err
	}
	err = json.Unmarshal(scored, &r)
	r.Seconds = seconds
	if err == nil {
		r.Estimate, err = estimateOf(t, summary)
	}
	return r, err
}

// estimateOf returns fit's own estimate, in the measure of the table's score.
func estimateOf(t table, summary []byte) (float64, error) {
	var s struct {
		Estimate struct {
			Metrics      struct{ Accuracy, R2 float64 }
			Loss         float64
			BaselineLoss float64 `json:"baseline_loss"`
		}
	}
	err := json.Unmarshal(summary, &s)
	switch t.kind {
	case "classes":
		return s.Estimate.Metrics.Accuracy, err
	case "counts":
		return 1 - s.Estimate.Loss/s.Estimate.BaselineLoss, err
	}
	return s.Estimate.Metrics.R2, err
}
