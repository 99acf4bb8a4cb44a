// Network checks compare's slowed links and its cost model. It sets the model's time in
// communication beside the time that slowing the links adds to a run. As root on Linux,
// it also runs the ranks in network namespaces whose packets are really delayed.
package main

import (
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/ringopt/ringopt/bench/internal/harness"
	"github.com/ringopt/ringopt/bench/internal/hosts"
	"github.com/ringopt/ringopt/bench/internal/workload"
	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/compare"
)

var (
	rankList   = flag.String("ranks", "2,4,8,16", "the numbers of ranks")
	runs       = flag.Int("runs", 3, "runs of each kind")
	namespaces = flag.Int("namespaces", 4, "ranks on the really delayed network; 0 leaves that out")
	encryption = flag.Bool("encryption", false, "measure the cost of encryption, and nothing else; this needs root")
	brief      = flag.Bool("quick", false, "only the first case")
)

// A trial is a solver on a share of a workload, and a network.
type trial struct {
	solver, workload string
	share            float64
	network          collective.Network
}

// The trials cover short vectors that are limited by latency or by bandwidth, and long ones that use the ring.
var trials = []trial{
	{"lbfgs", "tall", 0.005, collective.Network{Latency: 5 * time.Millisecond, BytesPerSecond: 1e9 / 8}},
	{"dsvrg", "tall", 0.005, collective.Network{Latency: 5 * time.Millisecond, BytesPerSecond: 1e9 / 8}},
	{"big-batch", "tall", 0.005, collective.Network{Latency: time.Millisecond, BytesPerSecond: 1e9 / 8}},
	{"cg", "illcond", 0.05, collective.Network{Latency: time.Millisecond, BytesPerSecond: 10e6 / 8}},
	{"lbfgs", "wordnet", 0.01, collective.Network{Latency: 2 * time.Millisecond, BytesPerSecond: 100e6 / 8}},
}

type result struct {
	Ranks       int
	Rounds      int64
	Solve       float64              `json:"solve_seconds"`
	Projections []compare.Projection `json:"projected_communication"`
}

type bench struct{ ringopt, scratch string }

func main() {
	flag.Parse()
	if *brief {
		trials = trials[:1]
	}
	harness.Main(func(ringopt, scratch string) error {
		b := bench{ringopt, scratch}
		if *encryption {
			return b.checkEncryption()
		}
		fmt.Printf("\nSeconds that slowing adds / the model's, on %s ranks:\n", *rankList)
		for _, t := range trials {
			if err := b.checkModel(t); err != nil {
				return err
			}
		}
		if *namespaces == 0 {
			return nil
		}
		if os.Geteuid() != 0 {
			fmt.Println("\nreal delay is left out: making network namespaces needs root")
			return nil
		}
		fmt.Printf("\nSeconds on %d ranks, with fast links | slowed | really delayed:\n", *namespaces)
		for _, t := range trials {
			if err := b.checkSlowedLinks(t); err != nil {
				return err
			}
		}
		return nil
	})
}

func (t trial) String() string {
	return fmt.Sprintf("| `%s`, %s | %v, %g Mbit/s |", t.solver, t.workload, t.network.Latency, 8*t.network.BytesPerSecond/1e6)
}

// problem returns the arguments that train and compare share.
func (t trial) problem() ([]string, error) {
	path, err := workload.Path(t.workload, t.share)
	return []string{path, "--json", "--quiet", "--threads", "1", "--set", "precondition=none", "--max-rounds", "60"}, err
}

// compare runs ringopt compare several times. For each number of ranks it returns the run with the median time.
func (b bench) compare(t trial, ranks string, slowed bool) (medians []result, _ error) {
	args, err := t.problem()
	if err != nil {
		return nil, err
	}
	args = append(args, "--solvers", t.solver, "--ranks", ranks, "--transport", "tcp", "-o", os.DevNull)
	if slowed {
		args = append(args, "--latency", t.network.Latency.String(), "--bandwidth", fmt.Sprint(t.network.BytesPerSecond, "B/s"))
	}
	var all []result
	for range *runs {
		out, _, err := harness.Run(time.Hour, append([]string{b.ringopt, "compare"}, args...)...)
		if err != nil {
			return nil, err
		}
		for line := range strings.Lines(string(out)) {
			var run result
			if err := json.Unmarshal([]byte(line), &run); err != nil {
				return nil, err
			}
			all = append(all, run)
		}
	}
	slices.SortFunc(all, func(a, b result) int { return cmp.Or(a.Ranks-b.Ranks, cmp.Compare(a.Solve, b.Solve)) })
	for same := range slices.Chunk(all, *runs) {
		medians = append(medians, same[*runs/2])
	}
	return medians, nil
}

// checkModel prints the time that slowed links add to a run, beside the cost model's.
func (b bench) checkModel(t trial) error {
	fast, err := b.compare(t, *rankList, false)
	if err != nil {
		return err
	}
	slow, err := b.compare(t, *rankList, true)
	if err != nil {
		return err
	}
	fmt.Print(t)
	for k, run := range slow {
		for _, p := range run.Projections {
			if p.Ranks == run.Ranks {
				fmt.Printf(" %.3f / %.3f |", run.Solve-fast[k].Solve, p.Seconds)
			}
		}
	}
	fmt.Println()
	return nil
}

// checkSlowedLinks prints the time on slowed links, beside that on a network that is really delayed.
func (b bench) checkSlowedLinks(t trial) error {
	fast, err := b.compare(t, fmt.Sprint(*namespaces), false)
	if err != nil {
		return err
	}
	slow, err := b.compare(t, fmt.Sprint(*namespaces), true)
	if err != nil {
		return err
	}
	cluster, err := hosts.New(*namespaces, t.network)
	if err != nil {
		return err
	}
	defer cluster.Close()
	var times []float64
	for range *runs {
		run, err := b.trainOn(cluster, t)
		if err != nil {
			return err
		}
		if run.Rounds != slow[0].Rounds {
			return fmt.Errorf("the runs differ: %d rounds in namespaces, and %d on slowed links", run.Rounds, slow[0].Rounds)
		}
		times = append(times, run.Solve)
	}
	fmt.Printf("%v %.3f | %.3f | %.3f |\n", t, fast[0].Solve, slow[0].Solve, harness.Median(times))
	return nil
}

// trainOn starts a rank on each host.
func (b bench) trainOn(h *hosts.Hosts, t trial) (run result, _ error) {
	args, err := t.problem()
	if err != nil {
		return run, err
	}
	out, err := h.Train(b.ringopt, b.scratch, append(args, "--solver", t.solver, "-o", filepath.Join(b.scratch, "model"))...)
	if err != nil {
		return run, err
	}
	err = json.Unmarshal(out, &run)
	return run, err
}
