package spmd

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/ringopt/ringopt/internal/auth"
	"github.com/ringopt/ringopt/internal/hub"
	"github.com/ringopt/ringopt/internal/network"
	"github.com/ringopt/ringopt/spmd/internal/rendezvous"
)

// meet connects this rank to the hub, which rank 0 starts unless the launcher
// has. It settles the job's secret, and whether the job reaches beyond loopback.
func (m *member) meet(ctx context.Context) error {
	switch {
	case m.Coordinator != "":
		return m.meetAtAddress(ctx)
	case m.Rendezvous != "":
		return m.meetInFolder(ctx)
	case m.world != nil:
		return m.meetByCard(ctx, m.shareByMPI)
	case m.place.OneHost:
		return m.meetByCard(ctx, m.shareByPMIOrFile)
	}
	return m.meetByCard(ctx, shareByPMI)
}

// patiently limits a wait to the join timeout. The format has a place for that.
func (c Config) patiently(ctx context.Context, format string) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, c.JoinTimeout, fmt.Errorf(format, c.JoinTimeout))
}

func (m *member) meetAtAddress(ctx context.Context) (err error) {
	address, hubName := m.Coordinator, "rank 0"
	m.wide = !m.loopback()
	if m.launched {
		hubName = "the launcher"
	} else if m.Rank == 0 {
		// Beyond loopback, rank 0 cannot tell which of its addresses the others
		// will use: a host's own name often maps to 127.0.1.1.
		bind := address
		if m.wide {
			_, port, _ := net.SplitHostPort(address)
			bind, address = ":"+port, "127.0.0.1:"+port
		}
		listener, err := net.Listen("tcp", bind)
		if err != nil {
			return fmt.Errorf("rank 0 cannot listen for the other ranks: %w; give --coordinator a free port of this host", err)
		}
		m.server = hub.Serve(listener, m.Token, m.Size, false)
	}
	ctx, cancel := m.patiently(ctx, hubName+" did not answer within %v; start it, check --coordinator, or raise --join-timeout")
	defer cancel()
	m.client, err = hub.Dial(ctx, address, m.Token, m.Rank)
	return m.own(err)
}

// own says whose error this is.
func (m *member) own(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("rank %d: %w", m.Rank, err)
}

// host starts the hub on a port that the system picks, and returns its card.
func (m *member) host() (card rendezvous.Card, err error) {
	bind, offer := "", []netip.Addr{network.Loopback}
	switch {
	case m.place.OneHost:
		bind = offer[0].String()
	case m.Interface != "":
		if offer[0], err = network.Interface(m.Interface); err != nil {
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

func (m *member) meetInFolder(ctx context.Context) error {
	ctx, cancel := m.patiently(ctx, "rank 0 did not answer within %v; start it, check --rendezvous, or raise --join-timeout")
	defer cancel()
	job := m.place.Job
	if job == "" && m.place.PMI && m.world == nil {
		job = pmiJob(ctx)
	}
	file := rendezvous.NewFile(m.Rendezvous, job+m.Job, m.Token)
	if m.Rank == 0 {
		card, err := m.host()
		if err == nil {
			err = file.Post(ctx, card)
		}
		if err != nil {
			return err
		}
		m.withdraw = func() { file.Withdraw(card) }
		return m.follow(ctx, card)
	}
	client, card, err := file.Seek(ctx, m.Rank)
	m.client, m.Token, m.wide = client, card.Secret(m.Token), !card.Local()
	return m.own(err)
}

// meetByCard has share give every rank the text that only rank 0 passes.
func (m *member) meetByCard(ctx context.Context, share func(context.Context, string) (string, error)) error {
	ctx, cancel := m.patiently(ctx, "not all ranks joined within %v, and their launcher does not tell which; raise --join-timeout, or pass --rendezvous to get a list")
	defer cancel()
	text := ""
	if m.Rank == 0 {
		card, err := m.host()
		if err != nil {
			return err
		}
		text = card.Text()
	}
	text, err := share(ctx, text)
	if err != nil {
		return m.own(err)
	}
	card, err := rendezvous.Parse(text)
	if err != nil {
		return m.own(fmt.Errorf("cannot read rank 0's address: %w", err))
	}
	return m.follow(ctx, card)
}

// follow connects to the hub on a card that is known to be this job's.
func (m *member) follow(ctx context.Context, card rendezvous.Card) (err error) {
	if !card.Fits(m.Token) {
		return m.own(fmt.Errorf("cannot join rank 0: %w", auth.ErrRefused))
	}
	m.Token, m.wide = card.Secret(m.Token), !card.Local()
	// The hub listens already, so this wait is the network's.
	ctx, cancel := context.WithTimeout(ctx, m.PeerTimeout)
	defer cancel()
	for last := error(nil); ; time.Sleep(50 * time.Millisecond) {
		if m.client, err = hub.Try(ctx, card.Routes(), m.Token, m.Rank); err == nil {
			return nil
		}
		if ctx.Err() != nil {
			return m.own(fmt.Errorf("cannot reach rank 0; the hosts must reach each other on any port, and --interface picks the network: %w", cmp.Or(last, err)))
		}
		last = err
	}
}
