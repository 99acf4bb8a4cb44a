package outcome

import (
	"context"
	"os"
	"regexp"
	"runtime"
	"strconv"
	"syscall"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/kernel"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/spmd/internal/input"
	"github.com/ringopt/ringopt/spmd/internal/settings"
	"github.com/ringopt/ringopt/spmd/internal/summary"
)

// Setup puts a description in the form that the user sees. resumed tells that the run
// started from a checkpoint.
func (d Description) Setup(comm *collective.Comm, job *settings.Job, source *input.Source, resumed bool) summary.Setup {
	setup := summary.Setup{
		Input:        source.Training.Input.First().Describe(),
		Label:        source.LabelColumn(),
		Solver:       d.Solver,
		Streaming:    job.Streams(),
		Loss:         d.Task.Loss.Name,
		Width:        d.Task.Loss.Width,
		L2:           d.L2,
		L1:           d.L1,
		GroupL1:      d.GroupL1,
		Intercept:    !job.NoIntercept,
		Standardized: job.Standardize,
		Rows:         d.Rows,
		Features:     d.Features,
		Nonzeros:     d.Nonzeros,
		Ranks:        comm.Size(),
		Threads:      job.Threads,
		Transport:    comm.Transport(),
		Kernels:      kernel.Name(),
		LoadSeconds:  d.LoadTime.Seconds(),
		Resumes:      resumed,
	}
	setup.NetworkClass, setup.LatencySeconds = job.Link.Class, job.Link.Latency.Seconds()
	if comm.Size() == 1 {
		setup.Transport = "none"
	}
	classes := d.Task.ClassNames()
	switch {
	case len(classes) == 2:
		setup.Positive = classes[1]
	case len(classes) > 2:
		setup.Classes = classes
	}
	return setup
}

// Summarize describes the fit, and adds up the ranks' costs in two rounds. The caller adds
// the metrics and the notes.
func (o *Outcome) Summarize(ctx context.Context, comm *collective.Comm, job *settings.Job, setup summary.Setup, saved Saved) (
	*summary.Summary, error) {
	rounds, bytesSent := method.Spent(o.Ledger)
	peak := []int64{peakMemory()}
	disk := pages.SpillOf(ctx).Used()
	totals := []int64{bytesSent, peak[0], int64(saved.NonzeroWeights), o.LoadBytesSent, int64(cpuTime())}
	totals = append(totals, disk.PeakBytes, disk.ReadBytes, o.MatrixBytes)
	if err := collective.Allreduce(ctx, comm, totals, collective.Sum); err != nil {
		return nil, err
	}
	if err := collective.Allreduce(ctx, comm, peak, collective.Max); err != nil {
		return nil, err
	}
	return &summary.Summary{
		Status:           o.Status,
		Reason:           o.Reason,
		Objective:        o.Objective,
		Gap:              o.Gap,
		Setup:            setup,
		Statistics:       o.Statistics,
		NonzeroWeights:   int(totals[2]),
		Iterations:       o.Iterations,
		Passes:           o.Passes,
		Rounds:           rounds,
		RoundsByPurpose:  roundsByPurpose(o.Ledger),
		BytesSent:        totals[0],
		SolveSeconds:     o.SolveTime.Seconds(),
		TotalSeconds:     time.Since(job.Began).Seconds(),
		PeakRSSBytes:     totals[1],
		RankPeakRSSBytes: peak[0],
		CPUSeconds:       time.Duration(totals[4]).Seconds(),
		LoadBytesSent:    totals[3],
		HeadStartRows:    o.HeadStartRows,
		HeadStartSeconds: o.HeadStartTime.Seconds(),
		SpilledBytes:     totals[5],
		DiskPasses:       float64(totals[6]) / float64(max(totals[7], 1)),
		Resumed:          setup.Resumes,
		VisitsPerRow:     o.VisitsPerRow,
		ProgressiveLoss:  o.ProgressiveLoss,
		Path:             saved.Path,
		Model:            saved.Model,
	}, nil
}

func roundsByPurpose(ledger collective.Ledger) map[string]int64 {
	rounds := map[string]int64{}
	for _, purpose := range []collective.Purpose{collective.Setup, collective.Method, collective.Preconditioner, collective.Certificate} {
		rounds[purpose.String()] = ledger.ByPurpose(purpose).Rounds
	}
	return rounds
}

// cpuTime returns the user and system time that this process has taken.
func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // a failure leaves 0
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// peakMemory returns the most bytes that this process has had resident. It prefers Linux's
// own figure, because getrusage includes the peak of the process that started this one.
func peakMemory() int64 {
	status, _ := os.ReadFile("/proc/self/status") // absent on other systems
	match := regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(status)
	if match != nil {
		kilobytes, _ := strconv.ParseInt(string(match[1]), 10, 64)
		return kilobytes << 10
	}
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // a failure leaves 0
	if runtime.GOOS == "darwin" {
		return usage.Maxrss // macOS counts bytes, and the others kilobytes
	}
	return usage.Maxrss << 10
}
