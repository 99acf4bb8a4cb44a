// Package hub is a job's control plane. Each rank keeps one connection to the
// hub, which runs in the launcher or else in rank 0. The hub introduces the
// ranks to each other, hears their heartbeats, and when something goes wrong
// tells all of them the same first cause. No data passes through it.
package hub

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/auth"
)

// The environment variables through which a launcher configures a rank.
const (
	EnvRank        = "RINGOPT_RANK"
	EnvSize        = "RINGOPT_SIZE"
	EnvCoordinator = "RINGOPT_COORDINATOR"
	EnvRendezvous  = "RINGOPT_RENDEZVOUS"
	EnvJob         = "RINGOPT_JOB"
	EnvInterface   = "RINGOPT_INTERFACE"
	EnvToken       = "RINGOPT_TOKEN"
	EnvTransport   = "RINGOPT_TRANSPORT"
	EnvPlaintext   = "RINGOPT_PLAINTEXT"
	EnvJoinTimeout = "RINGOPT_JOIN_TIMEOUT"
	EnvPeerTimeout = "RINGOPT_PEER_TIMEOUT"
	EnvSolo        = "RINGOPT_SOLO"
	// EnvLaunched is set when the launcher runs the hub, and reports failures.
	EnvLaunched = "RINGOPT_LAUNCHED"
	// EnvHost is the name by which the launcher knows the rank's host.
	EnvHost = "RINGOPT_HOST"
	// EnvRestart counts the times that the launcher has started the job again,
	// and EnvLostHosts lists the hosts that it had to leave out this time.
	EnvRestart   = "RINGOPT_RESTART"
	EnvLostHosts = "RINGOPT_LOST_HOSTS"
)

// ErrLaunchedMPI refuses a transport that ringopt's launcher cannot set up.
var ErrLaunchedMPI = errors.New("the mpi transport needs the MPI library's own launcher; " +
	"start the ranks with mpirun, mpiexec or srun")

// MaxRanks limits the size of a job, because every pair of ranks has a connection.
const MaxRanks = 1024

// A Member describes one rank to the hub and to the other ranks.
type Member struct {
	Size      int
	Version   string
	Transport string
	Plaintext bool
	Address   string // where it listens for peers; an unspecified IP stands for the hub's host
	HostName  string // for messages
	Host      string // a key that is equal for ranks that can share memory
	Cores     string // a key that is equal for ranks that compete for the same cores
	CoreCount int

	JoinTimeout, PeerTimeout time.Duration
}

// A Welcome is what the hub sends to every rank once all have joined.
type Welcome struct {
	Job     string   // a random name for this job
	Members []Member // by rank
}

// A Failure is the first thing that went wrong in a job.
type Failure struct {
	Rank    int // the rank at fault, or collective.NoPeer
	Message string
	Own     bool // Rank reported the failure itself, and is alive to tell its user
	Hub     bool // the hub itself is lost
	Frozen  bool // Rank will not exit by itself
	Lost    bool // a rank or a link is gone, so another run may succeed
}

func (f *Failure) Error() string { return f.Message }

// blame returns a failure that is one rank's fault.
func blame(rank int, format string, args ...any) *Failure {
	return &Failure{Rank: rank, Message: fmt.Sprintf(format, args...)}
}

// blameNobody returns a failure that is no single rank's fault.
func blameNobody(format string, args ...any) *Failure {
	return blame(collective.NoPeer, format, args...)
}

// blameLost is blame for a rank or a link that is gone.
func blameLost(rank int, format string, args ...any) *Failure {
	f := blame(rank, format, args...)
	f.Lost = true
	return f
}

// changedLink blames the encrypted connection between a rank and the hub, which is named for a message.
func changedLink(rank int, hubName string) *Failure {
	return blameLost(rank, "the control link between rank %d and %s failed: %v", rank, hubName, auth.ErrChanged)
}

// Where is what a message adds to say which host a rank is on.
func Where(rank int, host string) string { return fmt.Sprintf(" (rank %d is on %s)", rank, host) }

// A message passes between a rank and the hub. With no field set it is a heartbeat.
// A rank's heartbeat without Stalled also says that the rank is not stalled.
type message struct {
	// From a rank to the hub.
	Hello       *Member            `json:",omitempty"`
	Stalled     *collective.Status `json:",omitempty"`
	StallNumber int                `json:"Spell,omitempty"` // tells a new stall from a repeated report
	Done        *collective.Status `json:",omitempty"`
	Error       string             `json:",omitempty"`
	Symptom     bool               `json:",omitempty"` // Error is probably another rank's fault

	// From the hub to a rank.
	Welcome *Welcome `json:",omitempty"`
	Failure *Failure `json:",omitempty"`
	Release bool     `json:",omitempty"` // all ranks have succeeded
}

const (
	maxMessageBytes = 2 << 20
	maxErrorBytes   = 16 << 10
	writeTimeout    = 10 * time.Second
)

// encode frames m as a 32-bit length and JSON.
func encode(m message) []byte {
	body, err := json.Marshal(m)
	if err != nil {
		panic(err) // every field is plain data
	}
	return append(binary.LittleEndian.AppendUint32(nil, uint32(len(body))), body...)
}

// write sends a frame. A failure is left for the connection's reader to notice.
func write(conn net.Conn, frame []byte) {
	conn.SetWriteDeadline(time.Now().Add(writeTimeout))
	if _, err := conn.Write(frame); err != nil {
		conn.SetReadDeadline(time.Now().Add(time.Second))
	}
}

func read(r io.Reader) (m message, err error) {
	var prefix [4]byte
	if _, err := io.ReadFull(r, prefix[:]); err != nil {
		return m, err
	}
	n := binary.LittleEndian.Uint32(prefix[:])
	if n > maxMessageBytes {
		return m, fmt.Errorf("a control message of %d bytes is above the limit of %d", n, maxMessageBytes)
	}
	body := make([]byte, n)
	if _, err := io.ReadFull(r, body); err != nil {
		return m, err
	}
	return m, json.Unmarshal(body, &m)
}

// BeatEvery returns the interval between heartbeats.
func BeatEvery(peerTimeout time.Duration) time.Duration {
	return min(max(peerTimeout/20, 5*time.Millisecond), 250*time.Millisecond)
}

// A Watch measures only time in which this process was running. So after Ctrl-Z or
// a laptop's sleep, which stop all ranks at once, no rank seems to have been silent.
type Watch struct{ last time.Time }

// StartWatch returns a Watch whose first lap begins now.
func StartWatch() Watch { return Watch{time.Now()} }

// Lap ends a lap that was meant to last interval, and returns its length. A lap
// counts as at most four intervals, since a longer one means that the process was stopped.
func (w *Watch) Lap(interval time.Duration) time.Duration {
	elapsed := time.Since(w.last)
	w.last = time.Now()
	return min(elapsed, 4*interval)
}
