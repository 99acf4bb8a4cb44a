package cli

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringopt/ringopt/cmd/internal/serve"
	"github.com/ringopt/ringopt/internal/room"
)

const serveHelp = `Answer requests for predictions over HTTP.

POST /predict takes {"rows": [{"column": value, ...}, ...]}, and reads each row as predict
reads a line of JSON Lines. It gives {"predictions": [...]}, with predict's columns for each
row. GET /healthz and GET /metrics tell how the server is doing.

The model is reloaded when its file changes, or on SIGHUP. If the new one is damaged, the old
one stays in service. SIGTERM ends the server once its requests are answered.`

const loopback = "127.0.0.1"

func serveCommand() *cobra.Command {
	options := serve.Options{MaxRequestBytes: 16 << 20, Timeout: 10 * time.Second, Report: say}
	address := loopback + ":8080"
	cmd := &cobra.Command{
		Use:   "serve -m MODEL [flags]",
		Short: "Answer requests for predictions over HTTP",
		Long:  serveHelp,
		Example: "  ringopt serve -m titanic.model --listen 8080\n" +
			`  curl localhost:8080/predict -d '{"rows": [{"Sex": "female", "Age": 29}]}'`,
		Args: takesNoData,
	}
	flags := []flag{
		{name: "listen", value: "ADDRESS", into: parsed(&address, parseListenAddress),
			help: "HOST:PORT, or a port on loopback; 0.0.0.0:PORT lets other machines in (default 127.0.0.1:8080)"},
		{name: "margin", into: &options.Margins,
			help: "add the margin to each prediction: x.w + b, plus any offset"},
		thresholdFlag(&options.Threshold),
		missingFlag(&options.Missing),
		{name: "max-request", value: "SIZE", into: parsed(&options.MaxRequestBytes, room.ParseSize),
			help: "refuse a request that is larger (default 16MiB)"},
		{name: "timeout", value: "TIME", into: parsed(&options.Timeout, parseTime),
			help: "refuse a request that takes longer to arrive; its answer gets as long again (default 10s)"},
	}
	declare(cmd, modelFlags(&options.Model), flagGroup{title: titleGeneral, flags: flags})
	cmd.RunE = action(func(cmd *cobra.Command, _ []string) error { return runServer(cmd.Context(), options, address) })
	return cmd
}

func takesNoData(_ *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("%q is not expected; name the model with -m, and send the rows over HTTP", args[0])
	}
	return nil
}

// parseListenAddress takes a missing host for loopback, where package net would take it for every interface.
func parseListenAddress(text string) (string, error) {
	address := text
	if !strings.Contains(text, ":") {
		address = ":" + text
	}
	host, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return "", fmt.Errorf("%q is not an address; give a port, or a host and a port as in 127.0.0.1:8080", text)
	}
	if host == "" {
		host = loopback
	}
	return net.JoinHostPort(host, port), nil
}

func runServer(ctx context.Context, options serve.Options, address string) error {
	surviveClosedPipes()
	reload := notify(syscall.SIGHUP)
	server, err := serve.New(options)
	if _, ok := errors.AsType[serve.OptionError](err); ok {
		return usageError(err)
	}
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("%w; give --listen another address", err)
	}
	ctx, drain := context.WithCancel(ctx)
	defer drain()
	go drainOnSignal(notify(syscall.SIGINT, syscall.SIGTERM), drain)
	say("listening on http://%s", listener.Addr())
	if !listener.Addr().(*net.TCPAddr).IP.IsLoopback() {
		printNotes("other machines can reach this server, which has no passwords and no encryption; put a proxy in front for those")
	}
	return server.Serve(ctx, listener, reload)
}

// drainOnSignal calls drain at the first signal. It exits at once if another comes a second or more later.
func drainOnSignal(signals <-chan os.Signal, drain func()) {
	<-signals
	drain()
	say("finishing the requests that have begun")
	for first := time.Now(); time.Since(first) < time.Second; {
		<-signals
	}
	say("ringopt: interrupted; some requests may have no answer")
	os.Exit(exitUnfinished)
}
