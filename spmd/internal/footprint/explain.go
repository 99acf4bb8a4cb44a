package footprint

import (
	"fmt"
	"os"
	"strings"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/room"
	"github.com/ringopt/ringopt/internal/words"
)

// StreamingSolver is the one that is suggested for rows that do not fit.
const StreamingSolver = "mp-dane"

// A Job is what a refusal says about the data, and what decides which remedies it offers.
type Job struct {
	// The counts are over all ranks. They are 0 while they are not known.
	Features, Columns int64
	Classes           int
	// AtLeast tells that the job will need more later on.
	AtLeast bool

	// CanSpread tells that more ranks would divide the weights among them.
	// AutoSpreads tells that they would, if the user had not chosen the solver.
	CanSpread, AutoSpreads bool
	// CanHash tells that the features come from a table's categories.
	CanHash bool
	// CanPool tells that standard errors are wanted for the levels of some categories.
	CanPool bool
	// CanStream tells that a streaming solver takes the problem, and Streams that the job has one.
	CanStream, Streams bool
	// PairsKey is the setting that shortens the solver's history, if it has a long one.
	PairsKey string
}

// explain words the refusal of a rank that is short. nameHost is for a job on several hosts.
func (v verdict) explain(need Need, job Job, nameHost bool) string {
	if v.overLimit {
		return explainLimit(need, job, pages.Limit())
	}
	where := "this machine"
	if nameHost {
		where, _ = os.Hostname() // without a name, the sentence still tells the need
		where = "the host " + where
	}
	needed := v.host.bytes
	limit, kind := room.OfMachine()
	switch {
	case v.process != nil:
		needed = v.process.bytes
		limit, kind = room.OfProcess()
		where = "in a process on " + where
	case v.host.ranks > 1:
		where = fmt.Sprintf("for the %d ranks on %s", v.host.ranks, where)
	default:
		where = "on " + where
	}
	qualifier := "about"
	if job.AtLeast {
		qualifier = "more than"
	}
	cause, remedies := v.advise(need, job)
	spilling := v.spillRemedy(need, job, pages.Limit())
	if spilling != "" {
		remedies = append(remedies, spilling)
	}
	if v.process != nil {
		remedies = append(remedies, "raise ulimit")
	}
	if kind == room.Variable {
		remedies = append(remedies, "raise "+room.Variable)
	}
	if len(remedies) == 0 {
		remedies = []string{"use a machine with more memory"}
	}
	return fmt.Sprintf("the data will not fit in memory: it needs %s %s %s%s, and %s is %s; %s",
		qualifier, room.Format(needed), where, cause, kind, room.Format(limit), strings.Join(remedies, ", or "))
}

// advise names what takes most of the memory, and lists what would shrink that.
func (v verdict) advise(need Need, job Job) (cause string, remedies []string) {
	fewerRanks := fmt.Sprintf("run fewer ranks on a machine, with more %v", option.Field("Options.Threads"))
	mergeClasses := fmt.Sprintf("merge classes with %v", option.Field("Options.LabelMap"))
	crowded := v.process == nil && v.host.ranks > 1
	offer := func(applies bool, remedy string) {
		if applies {
			remedies = append(remedies, remedy)
		}
	}

	switch max(need.Rows, need.Weights, need.Margins, need.Columns, need.Pairs) {
	case need.Rows:
		offer(!job.Streams, "use more machines")
		offer(job.Streams, fmt.Sprintf("lower %v", option.Field("Options.BatchRows")))
		offer(job.CanStream, "a streaming solver such as "+option.Field("Options.Solver").Set(StreamingSolver))
		offer(crowded && need.Bytes() < ProgramBytes, fewerRanks)
	case need.Margins:
		cause = fmt.Sprintf(", mostly for the margins of %d classes", job.Classes)
		remedies = []string{"use more machines", mergeClasses}
	case need.Columns:
		cause = ", mostly for " + words.Count(job.Columns, "column")
		offer(true, "write data this wide as LIBSVM text")
		offer(crowded, fewerRanks)
	case need.Pairs:
		cause = ", mostly for the standard errors of " + words.Count(job.Features, "feature")
		offer(crowded, fewerRanks)
		offer(job.CanPool, fmt.Sprintf("pool rare levels with %v", option.Field("Columns.MinCount")))
		offer(true, "do without standard errors")
	default:
		cause = ", mostly for its features"
		if job.Features > 0 {
			cause = ", mostly for " + words.Count(job.Features, "feature")
		}
		if job.Classes > 2 {
			cause += fmt.Sprintf(" in %d classes", job.Classes)
		}
		offer(job.CanSpread, "spread the weights over more ranks on more machines")
		offer(crowded && (job.Features > 0 && !job.CanSpread || need.Bytes() < ProgramBytes), fewerRanks)
		offer(!job.CanSpread && job.AutoSpreads, fmt.Sprintf("leave out %v so that the ranks divide the weights", option.Field("Options.Solver")))
		offer(job.PairsKey != "", "keep a shorter history with "+option.Either(job.PairsKey+"=3 in Options.Settings", "--set "+job.PairsKey+"=3"))
		offer(job.Classes > 2, mergeClasses)
		offer(job.CanHash, fmt.Sprintf("make fewer features with %v or %v", option.Field("Columns.HashBits"), option.Field("Columns.MinCount")))
	}
	return cause, remedies
}
