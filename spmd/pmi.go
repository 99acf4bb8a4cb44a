package spmd

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/ringopt/ringopt/spmd/internal/engine"
	"github.com/ringopt/ringopt/spmd/internal/pmi"
	"github.com/ringopt/ringopt/spmd/internal/rendezvous"
)

// session is this process's conversation with a PMI server. There is only one,
// and the first job that succeeds ends it.
var session struct {
	sync.Mutex
	client *pmi.Client
	over   bool
	// barriers counts the PMI barriers that still run in the background; see shareByPMIOrFile.
	barriers sync.WaitGroup
}

// withPMI calls use with the session locked, and opens the session first if need be.
func withPMI(ctx context.Context, use func(*pmi.Client) error) (err error) {
	session.Lock()
	defer session.Unlock()
	if session.client == nil {
		session.client, err = pmi.Open(ctx, os.Getenv)
		if err != nil {
			return err
		}
	}
	return use(session.client)
}

// askPMI fills in the rank and the size, for an environment that holds only the PMI server's address.
func askPMI(place *engine.Place, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	err := withPMI(ctx, func(c *pmi.Client) error {
		place.Rank, place.Size = c.Rank, c.Size
		place.OneHost = engine.LocalRanks(os.Getenv) == c.Size
		return nil
	})
	if err != nil {
		return fmt.Errorf("PMI_PORT=%s, but %w", os.Getenv("PMI_PORT"), err)
	}
	return nil
}

// pmiJob returns the launcher's name for the job, or "" if the launcher cannot be asked.
func pmiJob(ctx context.Context) (job string) {
	_ = withPMI(ctx, func(c *pmi.Client) error {
		job = c.Job
		return nil
	})
	return job
}

// shareByPMI broadcasts the text of rank 0's card.
func shareByPMI(ctx context.Context, text string) (shared string, err error) {
	err = withPMI(ctx, func(c *pmi.Client) (err error) {
		if session.over {
			return errors.New("this process has used it for one job already")
		}
		shared, err = c.Share(ctx, text)
		return err
	})
	if err != nil && ctx.Err() == nil {
		err = fmt.Errorf("cannot find the other ranks through PMI: %w; %s a folder that they share", err, useRendezvous())
	}
	return shared, err
}

// shareByPMIOrFile is shareByPMI for a job on one host. PMI gives nobody the card until
// all ranks have come, so the hub could not list the missing ones. Therefore the card also
// goes through a temporary file, which is sooner if the ranks share that folder.
func (m *member) shareByPMIOrFile(ctx context.Context, text string) (string, error) {
	job := pmiJob(ctx)
	if job == "" || session.over {
		return shareByPMI(ctx, text)
	}
	file := rendezvous.NewFile(os.TempDir(), job, m.key())
	seeking, stop := context.WithCancel(ctx)
	defer stop()
	var shared string
	done := make(chan error, 1)
	session.barriers.Go(func() {
		defer stop()
		deadline, _ := ctx.Deadline()
		ctx, cancel := context.WithDeadline(context.WithoutCancel(ctx), deadline.Add(m.PeerTimeout))
		defer cancel()
		var err error
		shared, err = shareByPMI(ctx, text)
		done <- err
	})
	if card, err := rendezvous.Parse(text); err == nil { // only rank 0 has the card
		if file.Post(ctx, card) == nil {
			m.withdrawCard = func() { file.Withdraw(card) }
			return text, nil
		}
	} else if probe, card, err := file.Seek(seeking, m.Rank); err == nil {
		probe.Close()
		return card.Text(), nil
	}
	select {
	case err := <-done:
		return shared, err
	case <-ctx.Done():
		return "", context.Cause(ctx)
	}
}

// settlePMI gives a barrier in the background some time to end, after a job has failed. If a
// process exits while Hydra is answering one, Hydra can die of SIGPIPE, and the error is never shown.
func settlePMI(limit time.Duration) {
	settled := make(chan struct{})
	go func() {
		session.barriers.Wait()
		close(settled)
	}()
	select {
	case <-settled:
	case <-time.After(limit):
	}
}

// finalizePMI ends the session, if there is one, after a job has succeeded.
func finalizePMI(limit time.Duration) error {
	session.barriers.Wait()
	session.Lock()
	defer session.Unlock()
	if session.client == nil || session.over {
		return nil
	}
	session.over = true
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	if err := session.client.Finalize(ctx); err != nil {
		return fmt.Errorf("the job is done, but its launcher cannot be told so: %w", err)
	}
	return nil
}
