package cli

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/ringopt/ringopt/cmd/internal/bridge"
	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/internal/lent"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/solvers/loss"
	"github.com/ringopt/ringopt/spmd"
)

// run is [trainFlags.runFit] for rows that Python has lent.
func (c *fitCall) run(ctx context.Context, r *bridge.Request, given *pflag.FlagSet, m *monitor) (fitted bridge.Fitted, _ error) {
	config, err := c.config(r.Fit.Place, given)
	if err != nil {
		return fitted, err
	}
	hasOwnRows := config.Size > 1 && (r.Fit.Place == nil || !r.Fit.Place.SharesRows)
	offer := func(name string, d *lent.Data) (pattern string, withdraw func()) {
		if !hasOwnRows {
			return lent.Path(name), lent.Offer(name, d)
		}
		name += " of rank "
		return lent.Path(name + dataset.RankField), lent.Offer(name+strconv.Itoa(config.Rank), d)
	}
	training, withdraw := offer("X", r.Data)
	defer withdraw()
	if r.Validation != nil {
		validation, withdraw := offer("validation", r.Validation)
		defer withdraw()
		c.options.Validate = []string{validation}
	}
	options, err := c.jobOptions([]string{training})
	if err != nil {
		return fitted, err
	}
	program, err := c.program(given, &options, r.Fit.Classifies)
	if err != nil {
		return fitted, err
	}
	if r.Fit.Progress && config.Rank == 0 {
		m.progress = newProgress(options.Tolerance)
	}
	m.attach(&options)
	var file bytes.Buffer
	options.Output, options.ModelFormat = "", "binary"
	options.OnModel = func(encode func(io.Writer) error) error { return encode(&file) }

	// A job that fails elsewhere may return before its program does, so the result goes through a channel.
	results := make(chan bridge.Fitted, 1)
	err = config.Run(ctx, func(ctx context.Context, comm *collective.Comm) (err error) {
		options.Loss, err = lossFor(ctx, comm, r.Fit, options.Loss)
		if err != nil {
			return err
		}
		result, err := program(ctx, comm, options, m)
		m.progress.clear()
		if err != nil {
			return err
		}
		fitted, err := deliver(ctx, comm, file.Bytes(), result.json, hasOwnRows)
		results <- fitted
		return err
	})
	if errors.As(err, new(*spmd.Failure)) || errors.As(err, new(*collective.LinkError)) {
		err = bridge.Lost(err)
	}
	if err != nil {
		return fitted, err
	}
	return <-results, nil
}

// config returns the worker's place in its job.
func (c *fitCall) config(place *bridge.Place, given *pflag.FlagSet) (spmd.Config, error) {
	config, err := spmd.FromEnvironment()
	if place != nil {
		// Of the environment, only what is about the network still counts.
		config = spmd.Config{
			Rank: place.Rank, Size: place.Size,
			Coordinator: place.Coordinator, Rendezvous: place.Rendezvous, Job: place.Job, Token: place.Token,
			Transport: config.Transport, Interface: config.Interface, Plaintext: config.Plaintext,
			JoinTimeout: config.JoinTimeout, PeerTimeout: config.PeerTimeout,
		}
	}
	if err != nil {
		return config, err
	}
	err = c.ranks.override(given, &config)
	return config, err
}

// lossFor returns the named loss, or else the one for the kind of estimator. The command would go by the
// labels alone, and could take amounts for classes. It returns "" to let fit choose. All ranks call it.
func lossFor(ctx context.Context, comm *collective.Comm, fit *bridge.Fit, named string) (string, error) {
	switch {
	case named != "" || !fit.Classifies && fit.Command == "fit":
		return named, nil
	case !fit.Classifies:
		return loss.Squared().Name, nil
	}
	var mine []byte
	for _, label := range fit.Labels {
		mine = append(strconv.AppendQuote(mine, label), '\n')
	}
	all, _, err := collective.AllgatherAppend(ctx, comm, nil, mine)
	labels := slices.Sorted(strings.Lines(string(all)))
	if len(slices.Compact(labels)) > 2 {
		return loss.Multinomial().Name, err
	}
	return loss.Logistic().Name, err
}

// deliver returns the model and the summary on rank 0, and with everywhere on all ranks. All ranks call it.
func deliver(ctx context.Context, comm *collective.Comm, file []byte, summary any, everywhere bool) (
	fitted bridge.Fitted, err error) {
	if comm.Rank() == 0 {
		fitted.Model = file
		fitted.Summary, err = json.Marshal(summary)
	}
	if err != nil || !everywhere {
		return fitted, err
	}
	lengths := []int64{int64(len(fitted.Model)), int64(len(fitted.Summary))}
	if err := collective.Broadcast(ctx, comm, lengths, 0); err != nil {
		return fitted, err
	}
	both := slices.Concat(fitted.Model, fitted.Summary)
	if comm.Rank() != 0 {
		both = make([]byte, lengths[0]+lengths[1])
	}
	if err := collective.Broadcast(ctx, comm, both, 0); err != nil || comm.Rank() == 0 {
		return fitted, err
	}
	fitted.Model, fitted.Summary = both[:lengths[0]], both[lengths[0]:]
	return fitted, nil
}
