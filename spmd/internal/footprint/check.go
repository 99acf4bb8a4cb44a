package footprint

import (
	"context"
	"errors"
	"hash/fnv"
	"os"
	"slices"
	"sync"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/pages"
	"github.com/ringopt/ringopt/internal/room"
)

// A shortage is the error of a job that will not fit.
type shortage string

func (s shortage) Error() string { return string(s) }

// IsShortage reports whether err is a check's refusal, rather than a failure to communicate.
func IsShortage(err error) bool {
	_, ok := errors.AsType[shortage](err)
	return ok
}

// HostKey is equal for the processes of one machine.
var HostKey = sync.OnceValue(func() string {
	name, _ := os.Hostname() // whatever cannot be read is left out
	boot, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return name + string(boot)
})

// A claim is what one rank needs, and where.
type claim struct {
	host, process       int64
	bytes, addressSpace int64
	// The limits are as room.OfMachine and room.OfProcess give them on that rank.
	machineLimit, processLimit int64
	// overLimit is by how much the rank needs more than the job's own limit, even with its rows on disk.
	overLimit int64
}

func newClaim(need Need) claim {
	host := fnv.New64a()
	host.Write([]byte(HostKey()))
	c := claim{host: int64(host.Sum64()), process: int64(os.Getpid()), bytes: need.Bytes(), addressSpace: need.addressSpace()}
	c.machineLimit, _ = room.OfMachine()
	c.processLimit, _ = room.OfProcess()
	limit := pages.Limit()
	if limit > 0 {
		c.bytes = min(c.bytes, limit-ProgramBytes)
		c.overLimit = max(need.leastLimit()-limit, 0)
	}
	return c
}

// A demand is what the ranks of a host, or of a process, need together.
type demand struct {
	ranks, processes int
	bytes            int64
}

// demands adds up the claims on each host, and those on each process. A process is keyed by its host too.
func demands(claims []claim) (hosts map[int64]demand, processes map[[2]int64]demand) {
	hosts, processes = map[int64]demand{}, map[[2]int64]demand{}
	for _, c := range claims {
		key := [2]int64{c.host, c.process}
		host, process := hosts[c.host], processes[key]
		if process.ranks == 0 {
			host.processes++
			host.bytes += ProgramBytes
		}
		hosts[c.host] = demand{host.ranks + 1, host.processes, host.bytes + c.bytes}
		processes[key] = demand{process.ranks + 1, 1, process.bytes + c.addressSpace}
	}
	return hosts, processes
}

// A verdict says whether a rank fits where it is.
type verdict struct {
	host demand
	// short is set if it does not. If that is for its process's limit, process is set too.
	short   bool
	process *demand
	// overLimit is set too if that is for the job's own limit.
	overLimit bool
}

// judge returns the verdict on each rank.
func judge(claims []claim) (verdicts []verdict) {
	hosts, processes := demands(claims)
	for _, c := range claims {
		v := verdict{host: hosts[c.host]}
		process := processes[[2]int64{c.host, c.process}]
		switch {
		case c.overLimit > 0:
			v.short, v.overLimit = true, true
		case v.host.bytes > c.machineLimit:
			v.short = true
		case process.bytes > c.processLimit:
			v.short, v.process = true, &process
		}
		verdicts = append(verdicts, v)
	}
	return verdicts
}

// neediestShort returns the rank that needs most among those that are short, or -1 if none is.
func neediestShort(claims []claim, verdicts []verdict) int {
	neediest := -1
	for rank, v := range verdicts {
		if v.short && (neediest < 0 || claims[rank].bytes > claims[neediest].bytes) {
			neediest = rank
		}
	}
	return neediest
}

// Check returns an error, the same on all ranks, if the ranks of some host need more than it has.
// Otherwise it gives each process its share of the host. All ranks call it, and it takes one round.
func Check(ctx context.Context, comm *collective.Comm, need Need, job Job) error {
	defer comm.SetPurpose(comm.SetPurpose(collective.Setup))
	mine := newClaim(need)
	words := []int64{mine.host, mine.process, mine.bytes, mine.addressSpace, mine.machineLimit, mine.processLimit, mine.overLimit}
	all, _, err := collective.AllgatherAppend(ctx, comm, nil, words)
	if err != nil {
		return err
	}
	var claims []claim
	for w := range slices.Chunk(all, len(words)) {
		claims = append(claims, claim{w[0], w[1], w[2], w[3], w[4], w[5], w[6]})
	}
	verdicts := judge(claims)
	own := verdicts[comm.Rank()]
	speaker := neediestShort(claims, verdicts)
	if speaker < 0 {
		ranksPerProcess := float64(own.host.ranks) / float64(own.host.processes)
		room.TakeShare((ranksPerProcess*float64(mine.bytes) + ProgramBytes) / float64(own.host.bytes))
		return nil
	}

	// Only the rank that is short knows the name of its host, and what sets its limit.
	var letters []int64
	if comm.Rank() == speaker {
		for _, letter := range own.explain(need, job, own.host.ranks < comm.Size()) {
			letters = append(letters, int64(letter))
		}
	}
	letters, _, err = collective.AllgatherAppend(ctx, comm, nil, letters)
	if err != nil {
		return err
	}
	var message []rune
	for _, letter := range letters {
		message = append(message, rune(letter))
	}
	return shortage(message)
}

// CheckAlone is [Check] without a round. It takes each of the host's ranks to need what this one does.
func CheckAlone(need Need, ranksOnHost int, job Job) error {
	claims := slices.Repeat([]claim{newClaim(need)}, max(ranksOnHost, 1))
	for k := range claims {
		claims[k].process = int64(k)
	}
	v := judge(claims)[0]
	if !v.short {
		return nil
	}
	return shortage(v.explain(need, job, false))
}

// CheckWhileReading is [CheckAlone] for a need that is known only as it grows. It also refuses once
// the heap nears a limit for a reason that the need leaves out, such as the names of categories.
func CheckWhileReading(need Need, ranksOnHost int, job Job) error {
	if err := CheckAlone(need, ranksOnHost, job); err != nil {
		return err
	}
	job.AtLeast = true
	heap := room.OwnHeap()
	if pages.Limited() {
		// The rows are on disk, and the heap counts arrays that are there too.
		return CheckAlone(holding(min(heap, room.Resident()), Need{}, job), ranksOnHost, job)
	}
	if CheckAlone(holding(heap, need, job), ranksOnHost, job) == nil {
		return nil
	}
	// Parts of the heap have never been filled. They take address space, but no memory.
	held := holding(min(heap, room.Resident()), need, job)
	held.Vacated = heap - held.Bytes()
	return CheckAlone(held, ranksOnHost, job)
}

// holding returns a need of so many bytes. What an expected need does not explain is put down
// to the features, if reading keeps their names or their slots.
func holding(bytes int64, expected Need, job Job) Need {
	if (job.CanHash || job.Streams) && bytes > expected.Rows {
		return Need{Rows: expected.Rows, Weights: bytes - expected.Rows}
	}
	return Need{Rows: bytes}
}
