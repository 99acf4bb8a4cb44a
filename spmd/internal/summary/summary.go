// Package summary defines what a job reports to its caller. Package job exports these
// types under the same names. They are results: no stage keeps its working state in them.
package summary

import (
	"math"

	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/solvers/method"
)

// A Setup describes a job whose data is loaded.
type Setup struct {
	// Input describes the format that was detected in the first file.
	Input string `json:"input"`
	// Label is the column of a table that holds the labels.
	Label string `json:"label,omitempty"`

	Solver string `json:"solver"`
	// Streaming tells that the rows are not kept in memory. They are then counted only at the end.
	Streaming bool   `json:"streaming,omitempty"`
	Loss      string `json:"loss"`
	// Positive is the positive class, if there are two classes.
	Positive string `json:"positive,omitempty"`
	// Classes lists the classes, if there are three or more.
	Classes []string `json:"classes,omitempty"`
	// Width is the loss's own parameter, such as Huber's delta or an epsilon.
	Width        float64 `json:"width,omitempty"`
	L2           float64 `json:"l2"`
	L1           float64 `json:"l1"`
	GroupL1      float64 `json:"group_l1,omitempty"`
	Intercept    bool    `json:"intercept"`
	Standardized bool    `json:"standardized,omitempty"`

	// Rows, Features and Nonzeros count the training rows of all ranks, the distinct
	// features in those rows, and their nonzero values.
	Rows     int64 `json:"rows"`
	Features int   `json:"features"`
	Nonzeros int64 `json:"nonzeros"`

	Ranks       int     `json:"ranks"`
	Threads     int     `json:"threads"`
	Transport   string  `json:"transport"`
	Kernels     string  `json:"kernels"`
	LoadSeconds float64 `json:"load_seconds"`
	// NetworkClass is "fast" or "slow", or empty on one rank. As Options.Network it repeats the choice of solver.
	NetworkClass string `json:"network_class,omitempty"`
	// LatencySeconds is the measured time from one rank to another. It is 0 if the class was given.
	LatencySeconds float64 `json:"latency_seconds,omitempty"`
	// Resumes tells that the job starts from a checkpoint, as [Summary.Resumed] does.
	Resumes bool `json:"-"`
}

// Statistics judge a fit on its training rows, each of which counts as often as its weight says.
// A figure is nil where it is not defined. A streaming solver gives none.
type Statistics struct {
	// Deviance is twice the summed loss, if the loss comes from a likelihood. NullDeviance is
	// the same for the best intercept beside the offsets.
	Deviance     *float64 `json:"deviance,omitempty"`
	NullDeviance *float64 `json:"null_deviance,omitempty"`
	// Parameters is the number of independent weights, of which one under an L2 penalty counts as less than 1.
	// It is known with standard errors, and for most fits without a penalty. Dispersion and AIC need it.
	Parameters *float64 `json:"parameters,omitempty"`
	// Dispersion is Pearson's estimate, or 1 if the family has none.
	Dispersion *float64 `json:"dispersion,omitempty"`
	AIC        *float64 `json:"aic,omitempty"`

	// StdErrors is the kind that the model stores: "classical", "robust", "clustered", or empty.
	StdErrors string `json:"std_errors,omitempty"`
	Clusters  int64  `json:"clusters,omitempty"`
	// StdErrorsRefused says why the model lacks the standard errors that the job asked for. The cause showed
	// only after the fit, as a weight at its bound does, so the model is kept.
	StdErrorsRefused string `json:"std_errors_refused,omitempty"`
}

// A Summary describes a finished job. Its JSON is what "ringopt train --json" prints.
type Summary struct {
	// Status tells why the run ended, and Reason says the same in words, with the figures.
	Status method.Status `json:"status"`
	Reason string        `json:"reason"`
	// Objective is the objective F at the model, or nil if it was not computed.
	Objective *float64 `json:"objective"`
	// Gap is a proven bound on (F - F*)/F*, where F* is the optimum. It is nil if there is no proof.
	Gap *float64 `json:"gap"`
	Setup
	Statistics

	NonzeroWeights int `json:"nonzero_weights"`
	Iterations     int `json:"iterations"`
	// Passes counts the passes over the rows. With a streaming solver, those are readings of the input.
	Passes          float64          `json:"passes"`
	Rounds          int64            `json:"rounds"`
	RoundsByPurpose map[string]int64 `json:"rounds_by_purpose"`
	BytesSent       int64            `json:"bytes_sent"` // by all ranks
	SolveSeconds    float64          `json:"solve_seconds"`
	TotalSeconds    float64          `json:"total_seconds"`
	PeakRSSBytes    int64            `json:"peak_rss_bytes"` // summed over the ranks
	// RankPeakRSSBytes is the peak of the rank that took the most memory.
	RankPeakRSSBytes int64 `json:"rank_peak_rss_bytes"`
	// HeadStartRows were fitted while the others loaded. That work counts in Passes. Its time, HeadStartSeconds,
	// is part of both LoadSeconds and SolveSeconds.
	HeadStartRows    int64   `json:"head_start_rows,omitempty"`
	HeadStartSeconds float64 `json:"head_start_seconds,omitempty"`
	// SpilledBytes is the most that was on disk for Options.Memory, summed over the ranks. DiskPasses is how much
	// of the rows was read back from there after loading, in units of all the rows. The system's cache may have served it.
	SpilledBytes int64   `json:"spilled_bytes,omitempty"`
	DiskPasses   float64 `json:"disk_passes,omitempty"`
	// CPUSeconds is the user and system time of all ranks' processes, up to the summary.
	CPUSeconds float64 `json:"cpu_seconds"`
	// LoadBytesSent is what all ranks sent before the solve.
	LoadBytesSent int64 `json:"load_bytes_sent"`
	// Resumed tells that the job started from a checkpoint.
	Resumed bool `json:"resumed"`

	// VisitsPerRow is how often a streaming solver worked on each row that it read.
	VisitsPerRow float64 `json:"visits_per_row,omitempty"`
	// ProgressiveLoss is a streaming solver's last [StreamProgress.Loss].
	ProgressiveLoss *float64 `json:"progressive_loss,omitempty"`

	// Metrics scores the model on the held-out or validation rows, if there are any. Every row counts once.
	Metrics *Metrics `json:"metrics,omitempty"`
	// Baseline scores, on the same rows, a model without features: the intercept that fits the
	// training rows best beside their offsets.
	Baseline *Metrics `json:"baseline_metrics,omitempty"`
	// WeightedMetrics and WeightedBaseline are set if those rows have weights. In them a row of
	// weight 3 counts as three rows, in fitting the baseline too. Class weights do not count.
	WeightedMetrics  *Metrics `json:"weighted_metrics,omitempty"`
	WeightedBaseline *Metrics `json:"baseline_weighted_metrics,omitempty"`
	// Path is where rank 0 wrote the model.
	Path string `json:"model,omitempty"`
	// Notes are remarks and warnings for the user.
	Notes []string `json:"notes,omitempty"`

	// Model is set on rank 0 only.
	Model *model.Model `json:"-"`
}

// Complete reports whether the job did as it was asked. If it did not, the model's
// path is Options.Output with [PartialSuffix] added.
func (s *Summary) Complete() bool { return IsComplete(s.Status) }

// IsComplete reports whether a run that ended with this status did as it was asked.
func IsComplete(status method.Status) bool {
	return status != method.Stalled && status != method.Interrupted && status != Failed
}

// Failed is the status of a streaming run that bad input cut short.
const Failed method.Status = "failed"

// PartialSuffix ends the file name of a model whose run was not complete.
const PartialSuffix = ".partial"

// StreamProgress describes a streaming solver's run, up to its latest minibatch.
type StreamProgress struct {
	Batches int
	Rows    int64   // learned from so far
	Passes  float64 // NaN while the input's length is not known
	Rounds  int64
	// Loss is progressive: each minibatch is scored before it is learned from.
	// It is a mean over the first pass that favours the latest third of the rows.
	Loss float64
}

// A PathStep is the result of one penalty in a cross-validation.
type PathStep struct {
	L2 float64 `json:"l2"`
	L1 float64 `json:"l1"`
	// GroupL1 is the strength of the group lasso.
	GroupL1 float64 `json:"group_l1,omitempty"`
	// LossMean is the mean, over the folds, of the loss on the fold's own rows.
	// LossStderr is the standard error of that mean.
	LossMean   float64 `json:"loss_mean"`
	LossStderr float64 `json:"loss_stderr"`
	// Objective and NonzeroWeights describe a fit to all the training rows.
	// A ridge path has no Objective.
	Objective      *float64 `json:"objective,omitempty"`
	NonzeroWeights int      `json:"nonzero_weights"`
}

// A CrossValidation is the summary of the final fit, with the path that chose its penalty.
type CrossValidation struct {
	Summary
	Folds int `json:"folds"`
	// FoldsBy is "group", "time", "column" or "validation". It is empty for folds that were dealt at random.
	FoldsBy string     `json:"folds_by,omitempty"`
	Path    []PathStep `json:"path"`
	// Best is the step with the lowest loss, counted from 0.
	Best int `json:"best_step"`
	// OneStandardError is the first step whose loss is within a standard error of the lowest.
	OneStandardError int     `json:"one_stderr_step"`
	PathSeconds      float64 `json:"path_seconds"`
}

// Finite returns a pointer to x, or nil if x is NaN or infinite, which JSON cannot hold.
func Finite(x float64) *float64 {
	if math.IsNaN(x) || math.IsInf(x, 0) {
		return nil
	}
	return &x
}
