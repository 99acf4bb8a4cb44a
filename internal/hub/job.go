package hub

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringopt/ringopt/collective"
)

// symptomWait is how long a lost link waits for the death that explains it.
const symptomWait = 250 * time.Millisecond

type rankState struct {
	Member
	rank   int
	send   func(frame []byte)
	hangUp func()
	silent time.Duration
	status *collective.Status // set while it is stalled or done
	spell  int
	done   bool
}

// A job is the hub's state. It has no I/O and no clock of its own.
type job struct {
	ranks     []*rankState // nil until a rank joins
	started   bool
	exited    int // a rank whose process is gone, or NoPeer
	interval  time.Duration
	joining   time.Duration // since the first rank came
	stuck     time.Duration // since any rank could move
	symptom   *Failure
	suspected time.Duration // since the symptom
	failure   *Failure

	onStart   func()
	onFailure func(*Failure)
}

func (j *job) joined() []*rankState {
	return slices.DeleteFunc(slices.Clone(j.ranks), func(r *rankState) bool { return r == nil })
}

func (j *job) has(r *rankState) bool { return r.rank < len(j.ranks) && j.ranks[r.rank] == r }

func tell(ranks []*rankState, m message) {
	frame := encode(m)
	for _, r := range ranks {
		r.send(frame)
	}
}

func (j *job) fail(f *Failure) {
	if j.failure == nil {
		f.Message += j.where(f.Rank)
		j.failure = f
		j.onFailure(f)
		tell(j.joined(), message{Failure: f})
	}
}

// where names a rank's host, if the job has several.
func (j *job) where(rank int) string {
	if rank < 0 || rank >= len(j.ranks) || j.ranks[rank] == nil {
		return ""
	}
	host := j.ranks[rank].HostName
	if !slices.ContainsFunc(j.joined(), func(r *rankState) bool { return r.HostName != host }) {
		return ""
	}
	return Where(rank, host)
}

func (j *job) lose(r *rankState) {
	if j.has(r) {
		j.fail(loss(r.rank, "rank %d died: its process ended, or its connection broke, before the job's end", r.rank))
	}
}

func (j *job) hear(r *rankState, m message) {
	r.silent = 0
	switch {
	case m.Hello != nil:
		j.admit(r, *m.Hello)
	case !j.has(r) || j.failure != nil:
	case m.Error != "":
		f := blame(r.rank, "rank %d failed: %s", r.rank, m.Error)
		if f.Own, f.Lost = true, m.Symptom; !m.Symptom {
			j.fail(f)
		} else if j.symptom == nil {
			j.symptom = f
		}
	case m.Done != nil:
		r.done = true
		j.compare(r, m.Done)
		if j.failure == nil && !slices.ContainsFunc(j.ranks, func(r *rankState) bool { return r == nil || !r.done }) {
			j.release()
		}
	case r.done:
	case m.Stalled == nil:
		r.status = nil
	case m.Spell != r.spell:
		r.spell = m.Spell
		j.compare(r, m.Stalled)
	}
}

// release ends a job whose ranks are all done.
func (j *job) release() {
	finished, lost := j.joined(), int64(0)
	for _, r := range finished {
		lost += r.status.Unanswered
	}
	if lost != 0 {
		j.fail(blame(collective.NoPeer, "%v: the ranks ended with more messages sent than received; give each Send its Recv", collective.ErrMismatch))
		return
	}
	clear(j.ranks)
	j.started, j.joining = false, 0
	tell(finished, message{Release: true})
}

func (j *job) admit(r *rankState, hello Member) {
	if j.has(r) {
		return
	}
	r.Member = hello
	refuse := func(f *Failure) { r.send(encode(message{Failure: f})) }
	if r.rank < len(j.ranks) && j.ranks[r.rank] != nil && j.failure == nil {
		refuse(blame(collective.NoPeer, "the job has a rank %d already; give each process its own rank, or set %s=1 in one that is not part of the job", r.rank, EnvSolo))
		return
	}
	if r.Size != len(j.ranks) || r.rank >= len(j.ranks) {
		j.fail(blame(collective.NoPeer, "rank %d has size %d but rank 0 has size %d; give all ranks the same", r.rank, r.Size, len(j.ranks)))
	}
	if others := j.joined(); len(others) > 0 {
		first := others[0]
		for _, s := range [][3]string{{"version", r.Version, first.Version}, {"transport", r.Transport, first.Transport}} {
			if s[1] != s[2] {
				j.fail(blame(collective.NoPeer, "rank %d has %s %s but rank %d has %s %s; give all ranks the same", r.rank, s[0], s[1], first.rank, s[0], s[2]))
			}
		}
	}
	if j.failure != nil {
		refuse(j.failure)
		return
	}
	j.ranks[r.rank] = r
	j.interval = min(j.interval, BeatEvery(r.PeerTimeout))
	if slices.Contains(j.ranks, nil) {
		j.checkJoining()
		return
	}
	welcome := &Welcome{Job: rand.Text()}
	for _, r := range j.ranks {
		welcome.Members = append(welcome.Members, r.Member)
	}
	j.started = true
	j.onStart()
	tell(j.ranks, message{Welcome: welcome})
}

// checkJoining fails a job whose ranks wait for one that will not come.
func (j *job) checkJoining() {
	waiting := j.joined()
	if j.started || len(waiting) == 0 {
		return
	}
	if j.exited != collective.NoPeer {
		j.fail(blame(j.exited, "rank %d exited without joining the job that the others wait for", j.exited))
	}
	for _, r := range waiting {
		if j.joining >= r.JoinTimeout && j.failure == nil {
			j.fail(blame(collective.NoPeer, "%d of %d ranks did not join within %v; missing: %s; start them, or raise --join-timeout",
				len(j.ranks)-len(waiting), len(j.ranks), r.JoinTimeout, j.missing()))
		}
	}
}

// missing lists the absent ranks, as in "1, 4-7".
func (j *job) missing() string {
	var runs []string
	for r := 0; r < len(j.ranks); r++ {
		if j.ranks[r] != nil {
			continue
		}
		run := strconv.Itoa(r)
		if end := r + 2; end < len(j.ranks) && j.ranks[r+1] == nil && j.ranks[end] == nil {
			for r = end; r+1 < len(j.ranks) && j.ranks[r+1] == nil; r++ {
			}
			run += "-" + strconv.Itoa(r)
		}
		runs = append(runs, run)
	}
	return strings.Join(runs, ", ")
}

// compare records where a rank has come to rest, and checks it against the others.
func (j *job) compare(r *rankState, status *collective.Status) {
	status.Rank = r.rank
	r.status, j.stuck = status, 0
	for _, other := range j.ranks {
		if other != nil && other != r && other.status != nil {
			if err := status.Conflict(other.status); err != nil {
				j.fail(blame(collective.NoPeer, "%v", err))
				return
			}
		}
	}
}

// cutLink looks, in a job that stands still, for bytes that one rank has sent
// and another still waits for.
func (j *job) cutLink(timeout time.Duration) *Failure {
	ranks := slices.DeleteFunc(j.joined(), func(r *rankState) bool { return r.status == nil })
	for _, to := range ranks {
		for _, from := range ranks {
			if link := to.status.Links[from.rank]; link.Awaited && from.status.Links[to.rank].Sent > link.Received {
				return loss(collective.NoPeer, "the link from rank %d to rank %d is cut: what was sent has not arrived in %v; check the network between them%s%s",
					from.rank, to.rank, timeout, j.where(from.rank), j.where(to.rank))
			}
		}
	}
	return nil
}

func (j *job) tick(elapsed time.Duration) {
	ranks := j.joined()
	if len(ranks) == 0 || j.failure != nil {
		return
	}
	tell(ranks, message{})
	j.joining += elapsed
	j.stuck += elapsed
	j.checkJoining()
	var waits []string
	timeout := time.Duration(0)
	for _, r := range ranks {
		if r.silent += elapsed; r.silent >= r.PeerTimeout {
			f := loss(r.rank, "rank %d sent no heartbeat for %v: it is frozen, or its network is down; if it is only swapping, raise --peer-timeout", r.rank, r.PeerTimeout)
			f.Frozen = true
			j.fail(f)
		}
		// A rank that has fallen silent is not known to be waiting.
		if r.status == nil || r.silent > r.PeerTimeout/2 {
			j.stuck = 0
		} else if !r.done && len(waits) < 4 {
			waits = append(waits, fmt.Sprintf("rank %d waits for %s", r.rank, r.status.Waiting))
		}
		timeout = max(timeout, r.PeerTimeout)
	}
	if j.stuck >= timeout {
		j.fail(cmp.Or(j.cutLink(timeout), blame(collective.NoPeer, "no rank has moved for %v, so the program is deadlocked: %s", timeout, strings.Join(waits, "; "))))
	}
	if j.symptom != nil {
		if j.suspected += elapsed; j.suspected >= symptomWait {
			j.fail(j.symptom)
		}
	}
}
