package launch

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	"github.com/ringopt/ringopt/internal/auth"
	"github.com/ringopt/ringopt/internal/network"
	"github.com/ringopt/ringopt/internal/option"
)

// maxLogins is how many logins may be under way together. A jump host's sshd begins
// to drop connections at ten.
const maxLogins = 8

// connect starts an agent on each candidate, and keeps the hosts that answer in r.hosts.
//
// On the first attempt, any host that fails is an error. A restart goes on without
// such hosts, and failures then holds each candidate's error, or nil.
func (r *remoteRanks) connect(ctx context.Context, candidates []Host, hubPort uint16) (failures []error, err error) {
	listener, err := net.Listen("tcp", ":0")
	if err != nil {
		return nil, fmt.Errorf("cannot listen for the hosts: %w", err)
	}
	defer listener.Close()
	common, err := r.commonOrders(network.Port(listener), hubPort)
	if err != nil {
		return nil, err
	}
	agentInput, err := r.agentInput()
	if err != nil {
		return nil, err
	}
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)

	hosts := make([]*remoteHost, len(candidates))
	for i, h := range candidates {
		hosts[i] = newRemoteHost(h, r)
	}
	r.background.Go(func() {
		err := controlDoor(r.token).Serve(ctx, listener, func(conn *auth.Conn, i int) { admit(hosts, conn, i) })
		if err != nil {
			abort(fmt.Errorf("cannot accept the hosts' connections: %w", err))
		}
	})

	failures = make([]error, len(hosts))
	logins := make(chan struct{}, maxLogins)
	finished := make(chan struct{}, len(hosts))
	for i, h := range hosts {
		o := common
		o.Host, o.Name = i, h.Name
		go func() {
			logins <- struct{}{}
			failures[i] = r.connectInTime(ctx, h, agentInput, o)
			if failures[i] != nil && r.restart == 0 {
				abort(failures[i])
			}
			<-logins
			finished <- struct{}{}
		}()
	}
	for left := len(hosts); left > 0; {
		select {
		case <-finished:
			left--
		case s := <-r.Signals:
			if err := handleEarlySignal(s); err != nil {
				abort(err)
			}
		}
	}
	for i, h := range hosts {
		if failures[i] == nil {
			r.hosts = append(r.hosts, h)
		}
	}
	return failures, context.Cause(ctx)
}

// connectInTime connects to one host, within the join timeout.
func (r *remoteRanks) connectInTime(ctx context.Context, h *remoteHost, agentInput []byte, o orders) error {
	limit := cmp.Or(r.JoinTimeout, 5*time.Minute)
	tooSlow := fmt.Errorf("its agent did not start within %v; check ssh, or raise %v", limit, option.Field("Job.JoinTimeout"))
	ctx, cancel := context.WithTimeoutCause(ctx, limit, tooSlow)
	defer cancel()
	if err := h.connect(ctx, agentInput, o); err != nil {
		return fmt.Errorf("cannot start ranks on %s: %w", h.Name, err)
	}
	return nil
}

// admit hands a control connection to hosts[i], whose agent made it. An agent that tried several
// addresses may have made more than one connection, and it sends a byte on the one that it keeps.
func admit(hosts []*remoteHost, conn net.Conn, i int) {
	conn.SetReadDeadline(time.Now().Add(10 * time.Second))
	_, err := conn.Read(make([]byte, 1))
	if err != nil || i >= len(hosts) {
		conn.Close()
		return
	}
	conn.SetReadDeadline(time.Time{})
	select {
	case hosts[i].incoming <- conn:
	default:
		conn.Close()
	}
}

// commonOrders returns the part of the orders that is the same for every host.
func (r *remoteRanks) commonOrders(controlPort, hubPort uint16) (orders, error) {
	folder, err := os.Getwd()
	if err != nil {
		return orders{}, fmt.Errorf("cannot tell the hosts which folder to work in: %w", err)
	}
	var program []byte
	if r.copiesProgram() {
		program, err = os.ReadFile(r.Command[0])
		if err != nil {
			return orders{}, fmt.Errorf("cannot copy the program: %w", err)
		}
	}
	var inherited []string
	for _, variable := range os.Environ() {
		if strings.HasPrefix(variable, "RINGOPT_") {
			inherited = append(inherited, variable)
		}
	}
	return orders{
		Format:      protocolVersion,
		Token:       r.token,
		Plaintext:   r.Plaintext,
		Addresses:   network.Offer(),
		ControlPort: controlPort,
		HubPort:     hubPort,
		Timeout:     r.peerTimeout(),
		Folder:      folder,
		Command:     r.Command,
		Env:         append(inherited, r.environment()...),
		Path:        r.programPath(),
		IsAgent:     r.programIsAgent(),
		IsCopy:      r.Copy,
		Program:     program,
		Label:       r.Label,
		Childless:   r.Childless,
	}, nil
}
