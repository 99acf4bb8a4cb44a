package footprint

import (
	"fmt"
	"strings"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/internal/room"
)

// This file is about a job that has a limit of its own, beyond which it keeps arrays on disk.

const limitOption option.Field = "Options.Memory"

// LeastLimit is the smallest limit that a job can keep to: the program, the parsers' buffers, and a window on the disk.
const LeastLimit = 50e6

// windowBytes is the least that a sweep needs for the pages that it reads from the disk.
const windowBytes = 8 << 20

// resident returns the part of a need that cannot wait on disk. The rest is read in order, a little at a time.
func (n Need) resident() Need {
	if n.RowsAtRandom {
		return n
	}
	return Need{Weights: n.Weights - min(n.Idle, n.Weights), Columns: n.Columns, Pairs: n.Pairs}
}

// leastLimit returns the smallest limit under which a rank can meet a need.
func (n Need) leastLimit() int64 { return n.resident().Bytes() + ProgramBytes + windowBytes }

// explainLimit words the refusal of a rank whose own limit is too low.
func explainLimit(need Need, job Job, limit int64) string {
	qualifier := "about"
	if job.AtLeast {
		qualifier = "more than"
	}
	if need.RowsAtRandom {
		const solver option.Field = "Options.Solver"
		return fmt.Sprintf("the job will not fit in memory: its solver draws rows at random, so it needs %s %s for all of them, and %v is %s; "+
			"raise %[3]v, or leave out %[5]v and %[6]v for a solver that reads rows from disk",
			qualifier, room.Format(need.leastLimit()), limitOption, room.Format(limit), solver, option.Field("Options.Settings"))
	}
	cause, remedies := verdict{}.advise(need.resident(), job)
	remedies = append([]string{"raise " + limitOption.String()}, remedies...)
	return fmt.Sprintf("the job will not fit in memory even with its rows on disk: it needs %s %s%s, and %v is %s; %s",
		qualifier, room.Format(need.leastLimit()), cause, limitOption, room.Format(limit), strings.Join(remedies, ", or "))
}

// spillRemedy suggests a limit to a rank whose host is short, or is empty if no limit would help.
func (v verdict) spillRemedy(need Need, job Job, limit int64) string {
	machine, _ := room.OfMachine()
	// The system's cache needs some of the machine. A file takes as much address space as memory does.
	suggested := machine * 3 / 4 / int64(max(v.host.ranks, 1))
	if v.process != nil || job.Streams || suggested < max(need.leastLimit(), LeastLimit) {
		return ""
	}
	size := strings.NewReplacer(" ", "", "B", "").Replace(room.Format(suggested))
	if limit > 0 {
		return fmt.Sprintf("lower %v to %s", limitOption, size)
	}
	return "keep the rows on disk with " + option.Either(fmt.Sprintf("%s = %d", string(limitOption), suggested), "--memory "+size)
}
