package job

import (
	"math"
	"os"
	"regexp"
	"runtime"
	"strconv"
	"syscall"

	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/solvers/method"
)

// A Setup describes a job whose data is loaded.
type Setup struct {
	// Input is what was detected in the first file, and Label a table's column.
	Input string `json:"input"`
	Label string `json:"label,omitempty"`

	Solver string `json:"solver"`
	// Streaming tells that the rows are not loaded, nor counted until the end.
	Streaming bool   `json:"streaming,omitempty"`
	Loss      string `json:"loss"`
	Positive  string `json:"positive,omitempty"`
	// Classes lists three or more. Width is Huber's delta, or an epsilon.
	Classes      []string `json:"classes,omitempty"`
	Width        float64  `json:"width,omitempty"`
	L2           float64  `json:"l2"`
	L1           float64  `json:"l1"`
	Intercept    bool     `json:"intercept"`
	Standardized bool     `json:"standardized,omitempty"`

	// Of the training rows. Features counts the distinct ones that they name.
	Rows     int64 `json:"rows"`
	Features int   `json:"features"`
	Nonzeros int64 `json:"nonzeros"`

	Ranks       int     `json:"ranks"`
	Threads     int     `json:"threads"`
	Transport   string  `json:"transport"`
	Kernels     string  `json:"kernels"`
	LoadSeconds float64 `json:"load_seconds"`
	// Resumes is [Summary.Resumed].
	Resumes bool `json:"-"`
}

// A Summary describes a finished job. Its JSON is what "ringopt train --json" prints.
type Summary struct {
	Status method.Status `json:"status"`
	Reason string        `json:"reason"`
	// Objective is F at the model. Gap is a proven bound on (F - F*)/F*, or nil.
	Objective *float64 `json:"objective"`
	Gap       *float64 `json:"gap"`
	Setup

	NonzeroWeights  int              `json:"nonzero_weights"`
	Iterations      int              `json:"iterations"`
	Passes          float64          `json:"passes"`
	Rounds          int64            `json:"rounds"`
	RoundsByPurpose map[string]int64 `json:"rounds_by_purpose"`
	BytesSent       int64            `json:"bytes_sent"` // by all ranks
	SolveSeconds    float64          `json:"solve_seconds"`
	TotalSeconds    float64          `json:"total_seconds"`
	PeakRSSBytes    int64            `json:"peak_rss_bytes"` // summed over the ranks
	Resumed         bool             `json:"resumed"`

	// With a streaming solver, Passes counts readings of the input. These are its
	// work on each row that it read, and its last StreamProgress.Loss.
	VisitsPerRow    float64  `json:"visits_per_row,omitempty"`
	ProgressiveLoss *float64 `json:"progressive_loss,omitempty"`

	// Metrics scores the model on the unseen rows, if there are any. Baseline
	// scores the best constant prediction on them.
	Metrics  *Metrics `json:"metrics,omitempty"`
	Baseline *Metrics `json:"baseline_metrics,omitempty"`
	// Path is where rank 0 wrote the model.
	Path  string   `json:"model,omitempty"`
	Notes []string `json:"notes,omitempty"`

	// Model is set on rank 0 only.
	Model *model.Model `json:"-"`
}

// Complete reports whether the job did as it was asked. If not, its model is
// written beside Output, with PartialSuffix.
func (s *Summary) Complete() bool {
	return s.Status != method.Stalled && s.Status != method.Interrupted && s.Status != failed
}

// PartialSuffix ends the name of a model that fell short.
const PartialSuffix = ".partial"

// known returns nil for a number that JSON cannot hold.
func known(x float64) *float64 {
	if math.IsNaN(x - x) {
		return nil
	}
	return &x
}

// peakMemory prefers Linux's own figure: getrusage includes the peak of the
// process that started this one.
func peakMemory() int64 {
	status, _ := os.ReadFile("/proc/self/status") // absent on other systems
	if match := regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(status); match != nil {
		kilobytes, _ := strconv.ParseInt(string(match[1]), 10, 64)
		return kilobytes << 10
	}
	var usage syscall.Rusage
	if _ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage); runtime.GOOS == "darwin" {
		return usage.Maxrss
	}
	return usage.Maxrss << 10
}
