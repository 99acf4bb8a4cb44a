package storage

import (
	"bytes"
	"context"
	"errors"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"time"
)

// running ends when the process is to stop.
var running, stop = context.WithCancelCause(context.Background())

// Stop makes every request fail with a cause, now and from now on. It is for a process that is about to exit.
func Stop(cause error) { stop(refusal("%v", cause)) }

// A request is one operation on a remote file or a bucket.
type request struct {
	method, name string
	query        url.Values // for S3 only
	header       http.Header
	body         []byte
	// lastWords is set for a request that is made even after Stop, and only briefly.
	lastWords bool
}

// send makes one attempt. It returns a successful answer, whose body the caller must close.
// Any wait for the server ends after a third of the client's patience.
func (c *client) send(r *request) (*http.Response, error) {
	parent := running
	silence := c.patience / 3
	if r.lastWords {
		parent, silence = context.Background(), min(silence, lastWordsTime)
	}
	ctx, cancel := context.WithCancelCause(parent)
	prepared, err := c.prepare(ctx, r)
	if err != nil {
		cancel(nil)
		return nil, err
	}
	w := &watchdog{ctx: ctx, cancel: cancel, silence: silence}
	w.timer = time.AfterFunc(silence, func() { cancel(setback("the server was silent for %v", silence.Round(time.Millisecond))) })
	if len(r.body) > 0 {
		prepared.ContentLength = int64(len(r.body))
		prepared.Body = io.NopCloser(sentBody{bytes.NewReader(r.body), w})
	}
	answer, err := c.http.Do(prepared)
	w.timer.Stop()
	if err != nil {
		defer cancel(nil)
		return nil, w.explain(err)
	}
	answer.Body = receivedBody{answer.Body, w}
	if answer.StatusCode/100 == 2 {
		return answer, nil
	}
	defer answer.Body.Close()
	body, _ := io.ReadAll(io.LimitReader(answer.Body, 64<<10)) // the status will do without it
	failure := answerError(r.name, answer, body, prepared.Header.Get("Authorization") != "")
	if IsS3(r.name) {
		service, _ := c.s3() // prepare has had it
		failure.transient = service.adapt(r.name, prepared, answer, failure) || failure.transient
	}
	return nil, failure
}

func (c *client) prepare(ctx context.Context, r *request) (*http.Request, error) {
	prepared := (&http.Request{Method: r.method, Header: http.Header{"User-Agent": {"ringopt"}}}).WithContext(ctx)
	maps.Copy(prepared.Header, r.header)
	if IsS3(r.name) {
		service, err := c.s3()
		if err != nil {
			return nil, err
		}
		return service.sign(prepared, r)
	}
	if strings.HasPrefix(r.name, httpScheme) {
		return nil, refusal("nothing is read without TLS; write https://, or download the file and give its path")
	}
	var err error
	prepared.URL, err = reveal(r.name)
	return prepared, err
}

// A watchdog ends an attempt whose server has fallen silent.
type watchdog struct {
	ctx     context.Context
	cancel  context.CancelCauseFunc
	timer   *time.Timer
	silence time.Duration
}

func (w *watchdog) explain(err error) error {
	if w.ctx.Err() != nil {
		err = context.Cause(w.ctx)
	}
	return networkError(err)
}

// A sentBody counts each piece that the server takes as a sign of life.
type sentBody struct {
	io.Reader
	*watchdog
}

func (b sentBody) Read(p []byte) (int, error) {
	b.timer.Reset(b.silence)
	return b.Reader.Read(p)
}

// A receivedBody is watched only while it is being read, so its reader may take its time.
type receivedBody struct {
	body io.ReadCloser
	*watchdog
}

func (b receivedBody) Read(p []byte) (int, error) {
	b.timer.Reset(b.silence)
	n, err := b.body.Read(p)
	b.timer.Stop()
	if err != nil && err != io.EOF {
		err = b.explain(err)
	}
	return n, err
}

func (b receivedBody) Close() error {
	defer b.cancel(nil)
	return b.body.Close()
}

const (
	firstPause   = 50 * time.Millisecond
	longestPause = 5 * time.Second
	// lastWordsTime bounds the cleaning up after a failure or a signal.
	lastWordsTime = 2 * time.Second
)

// A retrier paces the attempts at one request, with pauses that double and are partly random.
type retrier struct {
	*client
	*request
	since    time.Time // of the last progress
	failures int       // since then
}

func newRetrier(r *request) (*retrier, error) {
	c, err := currentClient()
	return &retrier{client: c, request: r, since: time.Now()}, err
}

func (t *retrier) progressed() { t.since, t.failures = time.Now(), 0 }

// An outage is a request that was given up. For a while it answers for all reads from the same
// place, or else each of those that are queued would wait as long again.
type outage struct {
	err   error
	until time.Time
}

// knownOutage returns the error of a recent outage, if this request is a read.
func (t *retrier) knownOutage() error {
	root, _ := splitRoot(t.name)
	found, _ := t.outages.Load(root)
	latest, _ := found.(outage)
	if t.method == http.MethodGet && time.Now().Before(latest.until) {
		return latest.err
	}
	return nil
}

// pause waits before the next attempt, or returns the error that ends them.
func (t *retrier) pause(err error) error {
	failure, ok := errors.AsType[*Error](err)
	if !ok || !failure.transient {
		return err
	}
	longest := min(firstPause<<min(t.failures, 16), longestPause)
	pause := max(longest/2+rand.N(longest/2), failure.retryAfter)
	t.failures++
	patience := t.patience
	if t.lastWords {
		patience = min(patience, lastWordsTime)
	}
	// A server that throttles is alive, so only the time counts.
	if t.failures >= t.attempts && !failure.throttled || time.Since(t.since)+pause > patience {
		return t.giveUp(failure)
	}
	ended := running.Done()
	if t.lastWords {
		ended = nil
	}
	select {
	case <-time.After(pause):
		return nil
	case <-ended:
		return context.Cause(running)
	}
}

func (t *retrier) giveUp(last *Error) error {
	remedy := "check the address and the network"
	if last.throttled {
		remedy = "run again later or with fewer ranks"
	} else if IsS3(t.name) {
		remedy = "check the network and AWS_ENDPOINT_URL"
	}
	err := refusal("%v (attempt %d, after %v); %s, or raise %s and AWS_MAX_ATTEMPTS",
		last, t.failures, time.Since(t.since).Round(100*time.Millisecond), remedy, envTimeout)
	if t.method == http.MethodGet {
		root, _ := splitRoot(t.name)
		t.outages.Store(root, outage{err, time.Now().Add(t.patience / 6)})
	}
	return err
}

// do sends a request until use accepts a successful answer to it.
func do(r *request, use func(*http.Response) error) error {
	t, err := newRetrier(r)
	for err == nil {
		if err := t.knownOutage(); err != nil {
			return err
		}
		var answer *http.Response
		answer, err = t.send(r)
		if err == nil {
			err = use(answer)
			answer.Body.Close()
		}
		if err == nil {
			return nil
		}
		err = t.pause(err)
	}
	return err
}
