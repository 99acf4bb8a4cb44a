package spmd

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/ringopt/ringopt/internal/auth"
	"github.com/ringopt/ringopt/internal/hub"
	"github.com/ringopt/ringopt/internal/network"
	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/spmd/internal/rendezvous"
)

// meet connects this rank to the hub. Rank 0 starts the hub, unless the launcher
// has one. meet also sets m.Token to the job's secret, and sets m.beyondLoopback.
func (m *member) meet(ctx context.Context) error {
	switch {
	case m.Coordinator != "":
		return m.meetAtAddress(ctx)
	case m.Rendezvous != "":
		return m.meetInFolder(ctx)
	case m.world != nil:
		return m.meetByCard(ctx, m.shareByMPI)
	case m.place.OneHost && session.over:
		// PMI serves a process's first job only.
		m.Rendezvous, m.Job = os.TempDir(), m.Job+pmiJob(ctx)
		return m.meetInFolder(ctx)
	case m.place.OneHost:
		return m.meetByCard(ctx, m.shareByPMIOrFile)
	}
	return m.meetByCard(ctx, shareByPMI)
}

func (c Config) key() hub.Key { return hub.Key{Secret: c.Token, Plaintext: c.Plaintext} }

// withJoinTimeout limits a wait to the join timeout. If that passes, the context's
// cause is "PROBLEM within TIMEOUT; REMEDY, or raise" the timeout.
func (c Config) withJoinTimeout(ctx context.Context, problem, remedy string) (context.Context, context.CancelFunc) {
	cause := fmt.Errorf("%s within %v; %s, or raise %v", problem, c.JoinTimeout, remedy, joinTimeoutOption)
	return context.WithTimeoutCause(ctx, c.JoinTimeout, cause)
}

// meetAtAddress finds the hub at the coordinator's address.
func (m *member) meetAtAddress(ctx context.Context) (err error) {
	address := m.Coordinator
	hubName := "rank 0"
	m.beyondLoopback = !m.coordinatorIsLoopback()
	if m.launched {
		hubName = "the launcher"
	} else if m.Rank == 0 {
		// Beyond loopback, rank 0 listens on all interfaces. It cannot tell which of its
		// addresses the others will use: a host's own name often maps to 127.0.1.1.
		bind := address
		if m.beyondLoopback {
			_, port, _ := net.SplitHostPort(address)
			bind = ":" + port
			address = "127.0.0.1:" + port
		}
		listener, err := net.Listen("tcp", bind)
		if err != nil {
			return fmt.Errorf("rank 0 cannot listen for the other ranks: %w; give %v a free port of this host", err, coordinatorOption)
		}
		m.server = hub.Serve(listener, m.Token, m.Size, false)
	}
	ctx, cancel := m.withJoinTimeout(ctx, hubName+" did not answer", "start it, check "+coordinatorOption.String())
	defer cancel()
	m.client, err = hub.Dial(ctx, address, m.key(), m.Rank)
	return m.withRank(err)
}

// withRank puts this rank's number before an error. It leaves nil as it is.
func (m *member) withRank(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("rank %d: %w", m.Rank, err)
}

// startHub starts the hub on a port that the system picks, and returns its card.
func (m *member) startHub() (card rendezvous.Card, err error) {
	bind := "" // all interfaces
	offer := []netip.Addr{network.Loopback}
	switch {
	case m.place.OneHost:
		bind = offer[0].String()
	case m.Interface != "":
		offer[0], err = network.Interface(m.Interface)
		if err != nil {
			return card, err
		}
		bind = offer[0].String()
	default:
		offer = network.Offer()
	}
	listener, err := net.Listen("tcp", net.JoinHostPort(bind, "0"))
	if err != nil {
		return card, fmt.Errorf("rank 0 cannot listen for the other ranks: %w", err)
	}
	card = rendezvous.NewCard(offer, network.Port(listener), m.Token)
	m.server = hub.Serve(listener, card.Secret(m.Token), m.Size, false)
	return card, nil
}

// meetInFolder finds the hub through a card that rank 0 writes in the rendezvous folder.
func (m *member) meetInFolder(ctx context.Context) error {
	ctx, cancel := m.withJoinTimeout(ctx, "rank 0 did not answer", "start it, check "+rendezvousOption.String())
	defer cancel()
	files := m.rendezvousFiles(ctx)
	if m.Rank == 0 {
		card, err := m.startHub()
		if err == nil {
			err = files.Post(ctx, card)
		}
		if err != nil {
			return err
		}
		m.withdrawCard = func() { files.Withdraw(card) }
		return m.connectToHub(ctx, card)
	}
	client, card, err := files.Seek(ctx, m.Rank)
	m.client = client
	m.Token = card.Secret(m.Token)
	m.beyondLoopback = !card.Local()
	return m.withRank(err)
}

// rendezvousFiles returns a file for each of the job's names.
func (m *member) rendezvousFiles(ctx context.Context) (files rendezvous.Files) {
	names := m.place.Names(ctx)
	if m.place.Job == "" && m.place.PMI && m.world == nil {
		names = []string{pmiJob(ctx)}
	}
	for _, name := range names {
		files = append(files, rendezvous.NewFile(m.Rendezvous, name+m.Job, m.key()))
	}
	return files
}

// meetByCard finds the hub through a card that rank 0 broadcasts with share. Rank 0
// passes share the card's text, the other ranks pass "", and all get the text back.
func (m *member) meetByCard(ctx context.Context, share func(context.Context, string) (string, error)) error {
	late := fmt.Errorf("not all ranks joined within %v, and their launcher does not tell which; raise %v, or %s to get a list",
		m.JoinTimeout, joinTimeoutOption, option.Either("set Config.Rendezvous", "pass --rendezvous"))
	ctx, cancel := context.WithTimeoutCause(ctx, m.JoinTimeout, late)
	defer cancel()
	text := ""
	if m.Rank == 0 {
		card, err := m.startHub()
		if err != nil {
			return err
		}
		text = card.Text()
	}
	text, err := share(ctx, text)
	if err != nil {
		return m.withRank(err)
	}
	card, err := rendezvous.Parse(text)
	if err != nil {
		return m.withRank(fmt.Errorf("cannot read rank 0's address: %w", err))
	}
	return m.connectToHub(ctx, card)
}

// connectToHub connects to the hub on a card that is known to be this job's.
func (m *member) connectToHub(ctx context.Context, card rendezvous.Card) (err error) {
	if !card.MatchesToken(m.Token) {
		return m.withRank(fmt.Errorf("cannot join rank 0: %w", auth.ErrRefused))
	}
	m.Token = card.Secret(m.Token)
	m.beyondLoopback = !card.Local()
	// The hub is listening already, so only the network can cause a delay, and the peer timeout applies.
	ctx, cancel := context.WithTimeout(ctx, m.PeerTimeout)
	defer cancel()
	var previous error // says more than the attempt that the timeout interrupts
	for {
		m.client, err = hub.Try(ctx, card.Routes(), m.key(), m.Rank)
		if err == nil {
			return nil
		}
		if ctx.Err() != nil {
			return m.withRank(fmt.Errorf("cannot reach rank 0; the hosts must reach each other on any port, and %v picks the network: %w",
				interfaceOption, cmp.Or(previous, err)))
		}
		previous = err
		time.Sleep(50 * time.Millisecond)
	}
}
