package cli

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/ringopt/ringopt/internal/storage"
)

// stopSignals ask a job to stop.
var stopSignals = []os.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGHUP}

// notify returns a channel that receives the signals. It leaves out SIGHUP if the
// process was told to ignore that, as nohup does.
func notify(signals ...os.Signal) <-chan os.Signal {
	received := make(chan os.Signal, 8)
	for _, s := range signals {
		if s != syscall.SIGHUP || !signal.Ignored(s) {
			signal.Notify(received, s)
		}
	}
	return received
}

// surviveClosedPipes keeps a run going when the reader of its progress has gone, as
// happens when Ctrl-C ends the rest of a pipeline.
func surviveClosedPipes() { notify(syscall.SIGPIPE) }

// untilSignal returns a context that ends on a stop signal. A command that writes
// output under it can then remove its temporary file before it exits.
func untilSignal(ctx context.Context, output string) context.Context {
	ctx, cancel := context.WithCancelCause(ctx)
	signals := notify(stopSignals...)
	go func() {
		received := <-signals
		cause := fmt.Errorf("stopped by a signal (%v); %s is untouched", received, output)
		cancel(cause)
		storage.Stop(cause)
	}()
	return ctx
}

// watchSignals lets the first signal stop the solver, so that the job saves its weights.
// It exits at once if there are no weights yet, or if another signal comes a second or more later.
func (m *monitor) watchSignals(signals <-chan os.Signal, rank int) {
	<-signals
	m.interrupted.Store(true)
	first := time.Now()
	for m.solving.Load() && time.Since(first) < time.Second {
		<-signals
	}
	if rank == 0 {
		say("ringopt: interrupted; no model was written")
	} else {
		time.Sleep(200 * time.Millisecond) // so that rank 0 is the first to end the job
	}
	os.Exit(exitUnfinished)
}
