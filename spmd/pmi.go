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
)

// session is this process's conversation with a PMI server. There is only one,
// and the first job that succeeds ends it.
var session struct {
	sync.Mutex
	client *pmi.Client
	over   bool
}

func withPMI(ctx context.Context, use func(*pmi.Client) error) (err error) {
	session.Lock()
	defer session.Unlock()
	if session.client == nil {
		if session.client, err = pmi.Open(ctx, os.Getenv); err != nil {
			return err
		}
	}
	return use(session.client)
}

// askPMI completes a place of which the environment holds only the server's address.
func askPMI(place *engine.Place, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	err := withPMI(ctx, func(c *pmi.Client) error {
		place.Rank, place.Size, place.OneHost = c.Rank, c.Size, engine.LocalRanks(os.Getenv) == c.Size
		return nil
	})
	if err != nil {
		return fmt.Errorf("PMI_PORT=%s, but %w", os.Getenv("PMI_PORT"), err)
	}
	return nil
}

// pmiJob returns the launcher's name for the job, if it will tell.
func pmiJob(ctx context.Context) (job string) {
	_ = withPMI(ctx, func(c *pmi.Client) error { job = c.Job; return nil })
	return job
}

func shareByPMI(ctx context.Context, text string) (shared string, err error) {
	err = withPMI(ctx, func(c *pmi.Client) (err error) {
		if session.over {
			return errors.New("this process has used it for one job already")
		}
		shared, err = c.Share(ctx, text)
		return err
	})
	if err != nil && ctx.Err() == nil {
		err = fmt.Errorf("cannot find the other ranks through PMI: %w; pass --rendezvous with a folder that they share", err)
	}
	return shared, err
}

// finalizePMI ends the session, if there is one, after a job has succeeded.
func finalizePMI(limit time.Duration) error {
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
