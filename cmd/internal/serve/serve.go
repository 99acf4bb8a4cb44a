// Package serve answers requests for predictions over HTTP, from a model that may be replaced while it runs.
package serve

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringopt/ringopt/io/dataset"
)

// Options describe a server.
type Options struct {
	// Model is the model's path.
	Model string
	// Margins, Threshold and Missing are as for predict.
	Margins   bool
	Threshold *float64
	Missing   []string
	// MaxRequestBytes limits a request's body.
	MaxRequestBytes int64
	// Timeout limits the time for a request to arrive. Its answer gets as long again.
	Timeout time.Duration
	// Report gets a line for the user whenever the model is reloaded, or cannot be.
	Report func(format string, args ...any)
}

// A Server serves one model.
type Server struct {
	options Options
	// A request keeps the predictor that it started with, so a reload disturbs none.
	current atomic.Pointer[predictor]
	// reloadError is nil unless the last reload failed.
	reloadError atomic.Pointer[string]
	// firstVersion is the file that New read, or nil if that cannot be watched.
	firstVersion os.FileInfo

	draining atomic.Bool
	// largeTurns has an item for each large request that is being scored.
	largeTurns chan struct{}
	metrics    metrics
}

const (
	// A request above largeBytes waits for its turn, because parsing may take fifty times its size
	// in memory. That memory is not kept for the next request.
	largeBytes     = 128 << 10
	maxHeaderBytes = 64 << 10
	idleTimeout    = 5 * time.Minute
	// lastCall is how long a draining server still takes requests on the connections that it has.
	lastCall = 250 * time.Millisecond
)

// New loads the model.
func New(options Options) (*Server, error) {
	s := &Server{options: options, largeTurns: make(chan struct{}, runtime.GOMAXPROCS(0))}
	s.firstVersion = versionOf(options.Model)
	p, err := loadPredictor(&options)
	if err != nil {
		return nil, err
	}
	s.current.Store(p)
	return s, nil
}

// Serve answers requests until ctx ends, and then finishes those that have begun. It reloads the
// model when its file changes, and when reload delivers a signal.
func (s *Server) Serve(ctx context.Context, listener net.Listener, reload <-chan os.Signal) error {
	server := &http.Server{
		Handler:        s,
		ReadTimeout:    s.options.Timeout,
		WriteTimeout:   2 * s.options.Timeout,
		IdleTimeout:    idleTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:       log.New(reportWriter(s.options.Report), "", 0),
	}
	defer server.Close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go s.watch(ctx, reload)
	ended := make(chan error, 1)
	go func() { ended <- server.Serve(listener) }()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
	}

	// Shutdown closes a connection between two requests, although the next may be on its way.
	// So busy clients are first told, with an answer, to send no more.
	s.draining.Store(true)
	listener.Close()
	<-ended
	time.Sleep(lastCall)
	deadline, stop := context.WithTimeout(context.Background(), 3*s.options.Timeout+time.Second)
	defer stop()
	if err := server.Shutdown(deadline); err != nil {
		return fmt.Errorf("some requests were cut off: %w", err)
	}
	return nil
}

// A reportWriter takes the log of net/http.
type reportWriter func(format string, args ...any)

func (report reportWriter) Write(line []byte) (int, error) {
	report("%s", bytes.TrimSpace(line))
	return len(line), nil
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	path := r.URL.Path
	switch {
	case path == "/predict" && r.Method == http.MethodPost:
		start := time.Now()
		status := s.predict(w, r)
		s.metrics.countRequest(status, time.Since(start))
	case path == "/predict":
		w.Header().Set("Allow", "POST")
		s.refuse(w, http.StatusMethodNotAllowed, errors.New(`/predict takes POST, with {"rows": [{"column": value}]}`))
	case path != "/healthz" && path != "/metrics":
		s.refuse(w, http.StatusNotFound, errors.New("there is no such path; use POST /predict, GET /healthz or GET /metrics"))
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		w.Header().Set("Allow", "GET, HEAD")
		s.refuse(w, http.StatusMethodNotAllowed, errors.New(path+" takes GET"))
	case path == "/healthz":
		s.health(w)
	default:
		s.send(w, http.StatusOK, metricsType, s.metrics.format(s.current.Load().loaded, s.reloadError.Load() != nil))
	}
}

// An exchange holds a request's body and its answer.
type exchange struct {
	body   bytes.Buffer
	answer []byte
}

var exchanges = sync.Pool{New: func() any { return new(exchange) }}

// predict answers a request, and returns the status.
func (s *Server) predict(w http.ResponseWriter, r *http.Request) int {
	e := exchanges.Get().(*exchange)
	defer func() {
		if e.body.Len() <= largeBytes && len(e.answer) <= largeBytes {
			exchanges.Put(e)
		}
	}()
	status, err := s.readBody(&e.body, r)
	if err != nil {
		w.Header().Set("Connection", "close") // the rest of the body may still be on its way
		return s.refuse(w, status, err)
	}
	status, err = s.score(e)
	if err != nil {
		return s.refuse(w, status, err)
	}
	return s.send(w, status, jsonType, e.answer)
}

func (s *Server) readBody(body *bytes.Buffer, r *http.Request) (status int, err error) {
	limit := s.options.MaxRequestBytes
	body.Reset()
	if r.ContentLength <= limit {
		_, err = body.ReadFrom(io.LimitReader(r.Body, limit+1))
	}
	switch {
	case max(r.ContentLength, int64(body.Len())) > limit:
		return http.StatusRequestEntityTooLarge,
			fmt.Errorf("the request is larger than the limit of %d bytes; send fewer rows at a time, or raise --max-request", limit)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return http.StatusRequestTimeout,
			fmt.Errorf("the request did not arrive within %v; send it faster, or raise --timeout", s.options.Timeout)
	case err != nil:
		return http.StatusBadRequest, fmt.Errorf("the request cannot be read: %w", err)
	}
	return http.StatusOK, nil
}

// score fills in the answer to an exchange's body.
func (s *Server) score(e *exchange) (status int, err error) {
	if e.body.Len() > largeBytes {
		select {
		case s.largeTurns <- struct{}{}:
			defer func() { <-s.largeTurns }()
		case <-time.After(s.options.Timeout / 2):
			return http.StatusServiceUnavailable, errors.New("the server is busy with other large requests; try again")
		}
	}
	e.answer, err = s.current.Load().answer(e.answer[:0], e.body.Bytes(), &s.metrics)
	if err != nil {
		return http.StatusBadRequest, err
	}
	return http.StatusOK, nil
}

func (s *Server) health(w http.ResponseWriter) {
	health := struct {
		Status      string    `json:"status"`
		Loaded      time.Time `json:"loaded"`
		Reloads     int64     `json:"reloads"`
		ReloadError *string   `json:"reload_error,omitempty"`
	}{"ok", s.current.Load().loaded, s.metrics.reloads.Load(), s.reloadError.Load()}
	status := http.StatusOK
	if s.draining.Load() {
		health.Status, status = "draining", http.StatusServiceUnavailable
	}
	s.send(w, status, jsonType, append(toJSON(health), '\n'))
}

// refuse answers with the cause of an error, and with the row's position if it is about one row.
func (s *Server) refuse(w http.ResponseWriter, status int, err error) int {
	refusal := struct {
		Error string `json:"error"`
		Row   *int   `json:"row,omitempty"`
	}{Error: err.Error()}
	if syntax, ok := errors.AsType[*dataset.SyntaxError](err); ok {
		refusal.Error, refusal.Row = fmt.Sprintf("rows[%d]: %s", syntax.Line, syntax.Cause), &syntax.Line
	}
	return s.send(w, status, jsonType, append(toJSON(refusal), '\n'))
}

// These are values of the header Content-Type.
var (
	jsonType    = []string{"application/json"}
	metricsType = []string{"text/plain; version=0.0.4; charset=utf-8"}
)

// send returns the status that it was given.
func (s *Server) send(w http.ResponseWriter, status int, contentType []string, body []byte) int {
	header := w.Header()
	header["Content-Type"] = contentType
	// net/http works out the length of a short body itself, which is quicker.
	const shortBytes = 1 << 10
	if len(body) > shortBytes {
		header.Set("Content-Length", strconv.Itoa(len(body)))
	}
	if s.draining.Load() {
		header.Set("Connection", "close")
	}
	w.WriteHeader(status)
	_, _ = w.Write(body) // a client that has gone cannot be told
	return status
}

// toJSON is for values that always marshal.
func toJSON(value any) []byte {
	text, _ := json.Marshal(value)
	return text
}
