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
	"github.com/ringopt/ringopt/internal/option"
)

// symptomWait is how long the hub holds back a report of a lost link, in case it
// hears of the death that explains it.
const symptomWait = 250 * time.Millisecond

// A rankState is what the hub knows about one connected rank.
type rankState struct {
	Member
	rank        int
	send        func(frame []byte)
	hangUp      func()
	silence     time.Duration      // since its last message
	status      *collective.Status // is set while the rank is stalled or done
	stallNumber int                // of the last stall that it reported
	done        bool
}

// A job is the hub's state. It has no I/O and no clock of its own.
type job struct {
	ranks    []*rankState // an entry is nil until that rank joins
	started  bool
	exited   int           // a rank whose process is gone, or NoPeer
	interval time.Duration // between heartbeats
	symptom  *Failure      // is reported if no cause turns up within symptomWait
	failure  *Failure

	sinceFirstJoin time.Duration
	sinceProgress  time.Duration // how long every rank has been stalled or done
	sinceSymptom   time.Duration

	onStart   func()
	onFailure func(*Failure)
}

// joined returns the ranks that have joined, in order.
func (j *job) joined() []*rankState {
	return slices.DeleteFunc(slices.Clone(j.ranks), func(r *rankState) bool { return r == nil })
}

// has reports whether r was admitted to the job.
func (j *job) has(r *rankState) bool { return r.rank < len(j.ranks) && j.ranks[r.rank] == r }

func broadcast(ranks []*rankState, m message) {
	frame := encode(m)
	for _, r := range ranks {
		r.send(frame)
	}
}

// fail ends the job and tells every rank why. Only the first failure counts.
func (j *job) fail(f *Failure) {
	if j.failure != nil {
		return
	}
	f.Message += j.where(f.Rank)
	j.failure = f
	j.onFailure(f)
	broadcast(j.joined(), message{Failure: f})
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

// disconnect handles the end of a rank's connection.
func (j *job) disconnect(r *rankState) {
	if j.has(r) {
		j.fail(blameLost(r.rank, "rank %d died: its process ended, or its connection broke, before the job's end", r.rank))
	}
}

// receive handles one message from a rank.
func (j *job) receive(r *rankState, m message) {
	r.silence = 0
	if m.Hello != nil {
		j.admit(r, *m.Hello)
		return
	}
	if !j.has(r) || j.failure != nil {
		return
	}
	switch {
	case m.Error != "":
		f := blame(r.rank, "rank %d failed: %s", r.rank, m.Error)
		f.Own = true
		f.Lost = m.Symptom
		if !m.Symptom {
			j.fail(f)
		} else if j.symptom == nil {
			j.symptom = f
		}
	case m.Done != nil:
		r.done = true
		j.recordStatus(r, m.Done)
		unfinished := slices.ContainsFunc(j.ranks, func(r *rankState) bool { return r == nil || !r.done })
		if j.failure == nil && !unfinished {
			j.release()
		}
	case r.done:
		// A heartbeat must not erase the final status.
	case m.Stalled == nil:
		r.status = nil
	case m.StallNumber != r.stallNumber:
		r.stallNumber = m.StallNumber
		j.recordStatus(r, m.Stalled)
	}
}

// release ends a job whose ranks are all done, and makes room for the next one.
func (j *job) release() {
	finished := j.joined()
	var unreceived int64
	for _, r := range finished {
		unreceived += r.status.Unanswered
	}
	if unreceived != 0 {
		j.fail(blameNobody("%v: the ranks ended with more messages sent than received; give each Send its Recv",
			collective.ErrMismatch))
		return
	}
	clear(j.ranks)
	j.started = false
	j.sinceFirstJoin = 0
	broadcast(finished, message{Release: true})
}

// admit adds a rank that has said hello, and starts the job if it is the last one.
func (j *job) admit(r *rankState, hello Member) {
	if j.has(r) {
		return
	}
	r.Member = hello
	refuse := func(f *Failure) { r.send(encode(message{Failure: f})) }
	taken := r.rank < len(j.ranks) && j.ranks[r.rank] != nil
	if taken && j.failure == nil {
		refuse(blameNobody("the job has a rank %d already; "+
			"give each process its own rank, or set %s=1 in one that is not part of the job", r.rank, EnvSolo))
		return
	}
	j.checkAgreement(r)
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
	broadcast(j.ranks, message{Welcome: welcome})
}

// checkAgreement fails the job if a new rank has another size, version, transport or encryption than the others.
func (j *job) checkAgreement(r *rankState) {
	require := func(setting string, value any, otherRank int, otherValue any) {
		if value != otherValue {
			j.fail(blameNobody("rank %d has %s %v but rank %d has %s %v; give all ranks the same",
				r.rank, setting, value, otherRank, setting, otherValue))
		}
	}
	require("size", r.Size, 0, len(j.ranks))
	if r.rank >= len(j.ranks) {
		j.fail(blameNobody("there is no rank %d in a job of size %d; ranks count from 0", r.rank, len(j.ranks)))
	}
	others := j.joined()
	if len(others) > 0 {
		require("version", r.Version, others[0].rank, others[0].Version)
		require("transport", r.Transport, others[0].rank, others[0].Transport)
		require("plaintext", r.Plaintext, others[0].rank, others[0].Plaintext)
	}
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
		if j.sinceFirstJoin >= r.JoinTimeout && j.failure == nil {
			j.fail(blameNobody("%d of %d ranks did not join within %v; missing: %s; start them, or raise %v",
				len(j.ranks)-len(waiting), len(j.ranks), r.JoinTimeout, j.missing(), option.Field("Config.JoinTimeout")))
		}
	}
}

// missing lists the ranks that have not joined, as in "1, 4-7". Three or more in a row become a range.
func (j *job) missing() string {
	var parts []string
	for first := 0; first < len(j.ranks); first++ {
		if j.ranks[first] != nil {
			continue
		}
		last := first
		for last+1 < len(j.ranks) && j.ranks[last+1] == nil {
			last++
		}
		if last-first >= 2 {
			parts = append(parts, fmt.Sprintf("%d-%d", first, last))
			first = last
		} else {
			parts = append(parts, strconv.Itoa(first))
		}
	}
	return strings.Join(parts, ", ")
}

// recordStatus notes the call at which a rank has stalled or finished. It fails the job if
// that rank's calls conflict with another's.
func (j *job) recordStatus(r *rankState, status *collective.Status) {
	status.Rank = r.rank
	r.status = status
	j.sinceProgress = 0
	for _, other := range j.ranks {
		if other == nil || other == r || other.status == nil {
			continue
		}
		if err := status.Conflict(other.status); err != nil {
			j.fail(blameNobody("%v", err))
			return
		}
	}
}

// findCutLink explains a job in which no rank moves, if one rank has sent bytes that
// another still waits for. Otherwise it returns nil.
func (j *job) findCutLink(timeout time.Duration) *Failure {
	ranks := slices.DeleteFunc(j.joined(), func(r *rankState) bool { return r.status == nil })
	for _, to := range ranks {
		for _, from := range ranks {
			incoming := to.status.Links[from.rank]
			if incoming.Awaited && from.status.Links[to.rank].Sent > incoming.Received {
				return blameLost(collective.NoPeer, "the link from rank %d to rank %d is cut: "+
					"what was sent has not arrived in %v; check the network between them%s%s",
					from.rank, to.rank, timeout, j.where(from.rank), j.where(to.rank))
			}
		}
	}
	return nil
}

// maxWaitsShown is how many ranks the message about a deadlock describes.
const maxWaitsShown = 4

// tick sends the hub's heartbeat, advances the job's clocks, and checks every timeout.
func (j *job) tick(elapsed time.Duration) {
	ranks := j.joined()
	if len(ranks) == 0 || j.failure != nil {
		return
	}
	broadcast(ranks, message{})
	j.sinceFirstJoin += elapsed
	j.sinceProgress += elapsed
	j.checkJoining()

	var waits []string
	var timeout time.Duration
	for _, r := range ranks {
		r.silence += elapsed
		if r.silence >= r.PeerTimeout {
			f := blameLost(r.rank, "rank %d sent no heartbeat for %v: it is frozen, or its network is down; "+
				"if it is only swapping, raise %v", r.rank, r.PeerTimeout, option.Field("Config.PeerTimeout"))
			f.Frozen = true
			j.fail(f)
		}
		// The status of a rank that has fallen silent may be out of date.
		mayBeMoving := r.status == nil || r.silence > r.PeerTimeout/2
		if mayBeMoving {
			j.sinceProgress = 0
		} else if !r.done && len(waits) < maxWaitsShown {
			waits = append(waits, fmt.Sprintf("rank %d waits for %s", r.rank, r.status.Waiting))
		}
		timeout = max(timeout, r.PeerTimeout)
	}
	if j.sinceProgress >= timeout {
		deadlock := blameNobody("no rank has moved for %v, so the program is deadlocked: %s", timeout, strings.Join(waits, "; "))
		j.fail(cmp.Or(j.findCutLink(timeout), deadlock))
	}
	if j.symptom != nil {
		j.sinceSymptom += elapsed
		if j.sinceSymptom >= symptomWait {
			j.fail(j.symptom)
		}
	}
}
