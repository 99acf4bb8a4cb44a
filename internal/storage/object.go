package storage

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"strings"
	"time"
)

// An Object is one version of a remote file. A read that finds another version fails.
// Any goroutine may use it, and it can be sent to other processes.
type Object struct {
	Name string
	// Version is the ETag, or else the time of the last change. Without either, it is made up.
	Version string
	// WholeOnly is set if the server does not serve ranges. Size is then -1 if it is not known.
	WholeOnly bool
	Size      int64
}

// madeUp starts the Version of a file whose server tells none.
const madeUp = "unknown "

// KnownVersion returns the Version if it is the server's own.
func (o Object) KnownVersion() string {
	if strings.HasPrefix(o.Version, madeUp) {
		return ""
	}
	return o.Version
}

func versionOf(answer *http.Response) string {
	return cmp.Or(answer.Header.Get("ETag"), answer.Header.Get("Last-Modified"))
}

// rangeOf returns where an answer's body starts in the file, and the file's size or -1.
func rangeOf(answer *http.Response) (start, size int64, err error) {
	if answer.StatusCode != http.StatusPartialContent {
		return 0, answer.ContentLength, nil
	}
	var last int64
	n, _ := fmt.Sscanf(answer.Header.Get("Content-Range"), "bytes %d-%d/%d", &start, &last, &size)
	switch n {
	case 3:
		return start, size, nil
	case 2:
		return start, -1, nil
	}
	return 0, 0, refusal("the server sent a part of it without saying which; download the file, and give its path")
}

// lookUp finds the present version of a file. It asks for the first byte, since a presigned URL allows no HEAD.
func lookUp(name string) (Object, error) {
	o := Object{Name: name}
	r := &request{method: http.MethodGet, name: name, header: http.Header{"Range": {"bytes=0-0"}}}
	err := do(r, func(answer *http.Response) (err error) {
		_, o.Size, err = rangeOf(answer)
		o.Version = versionOf(answer)
		o.WholeOnly = o.Size < 0 || o.Size > 1 && answer.StatusCode != http.StatusPartialContent
		_, _ = io.CopyN(io.Discard, answer.Body, 2) // so that the connection can be used again
		return err
	})
	if failure, ok := errors.AsType[*Error](err); ok && failure.status == http.StatusRequestedRangeNotSatisfiable {
		err = nil // it is empty
	}
	o.Version = cmp.Or(o.Version, madeUp+rand.Text())
	return o, err
}

// A download reads the bytes of an object from at to end-1, or to its end if that is -1.
// After a failure it goes on from where it was.
type download struct {
	object  Object
	at, end int64
	retrier *retrier
	body    io.ReadCloser
}

func (d *download) Read(p []byte) (n int, err error) {
	if d.end >= 0 {
		p = p[:min(int64(len(p)), d.end-d.at)]
	}
	if d.at == d.end {
		return 0, io.EOF
	}
	if d.retrier == nil {
		d.retrier, err = newRetrier(&request{method: http.MethodGet, name: d.object.Name})
	}
	d.retrier.progressed()
	for err == nil && len(p) > 0 {
		if d.body == nil {
			err = d.connect()
		}
		if err == nil {
			n, err = d.body.Read(p)
			d.at += int64(n)
		}
		if err == io.EOF && d.end < 0 {
			d.end = d.at
			return n, io.EOF
		}
		if err != nil {
			d.Close()
		}
		if n > 0 && (err == nil || d.end >= 0) {
			return n, nil
		}
		if err != nil {
			err = d.retrier.pause(networkError(err))
		}
		if n > 0 {
			break
		}
	}
	return n, err
}

// connect asks for the rest of the bytes, and checks that they are of the same version.
func (d *download) connect() error {
	o, t := d.object, d.retrier
	if err := t.knownOutage(); err != nil {
		return err
	}
	if o.WholeOnly && d.at > 0 && o.KnownVersion() == "" {
		return refusal("the connection broke, and the server offers no safe way to go on; download the file, and give its path")
	}
	t.header = http.Header{}
	if !o.WholeOnly {
		t.header.Set("Range", fmt.Sprintf("bytes=%d-%d", d.at, d.end-1))
	}
	if strings.HasPrefix(o.Version, `"`) { // a weak ETag never matches
		t.header.Set("If-Match", o.Version)
	}
	sent := time.Now()
	answer, err := t.send(t.request)
	reads.observe(time.Since(sent), err)
	failure, _ := errors.AsType[*Error](err)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return errRemoved
	case failure != nil && (failure.status == http.StatusPreconditionFailed || failure.status == http.StatusRequestedRangeNotSatisfiable):
		return errReplaced
	case err != nil:
		return err
	}
	d.body = answer.Body
	start, size, err := rangeOf(answer)
	switch {
	case err != nil:
		return err
	case d.end < 0 && answer.ContentLength < 0 && answer.TransferEncoding == nil:
		return errNoEnd
	case o.KnownVersion() != "" && strings.Trim(versionOf(answer), `"`) != strings.Trim(o.Version, `"`),
		size >= 0 && o.Size >= 0 && size != o.Size:
		return errReplaced // some servers ignore If-Match
	case start > d.at:
		return refusal("the server sent another part of it than was asked for; download the file, and give its path")
	}
	if _, err := io.CopyN(io.Discard, d.body, d.at-start); err != nil {
		return networkError(err)
	}
	return nil
}

func (d *download) Close() error {
	if d.body != nil {
		d.body.Close()
		d.body = nil
	}
	return nil
}

// Open reads the object from start to end. It fetches further ahead the more has been read,
// so a look at the start costs little.
func (o Object) Open() io.ReadCloser {
	if o.WholeOnly {
		return &download{object: o, end: o.Size}
	}
	return io.NopCloser(&sequentialReader{object: o})
}

const (
	// HeadBytes is how much the first read of an open object fetches.
	HeadBytes = 4 << 10

	smallestStep = 32 << 10
	// A reader that has come so far is no longer just looking.
	lookBytes = 256 << 10
	mostAhead = 8 * requestBytes
)

type sequentialReader struct {
	object Object
	// The bytes up to asked have been asked for.
	at, asked int64
}

func (r *sequentialReader) Read(p []byte) (int, error) {
	switch {
	case r.at >= r.object.Size:
		return 0, io.EOF
	case r.at == 0:
		r.ask(HeadBytes)
	case r.at >= lookBytes:
		ahead := min(r.at, mostAhead)
		for r.asked < min(r.at+ahead, r.object.Size) {
			r.ask(min(ahead/2, requestBytes))
		}
	case r.at == r.asked:
		r.ask(max(r.at/2, smallestStep))
	}
	n, err := r.object.ReadAt(p[:min(int64(len(p)), r.asked-r.at)], r.at)
	r.at += int64(n)
	return n, err
}

func (r *sequentialReader) ask(bytes int64) {
	end := min(r.asked+bytes, r.object.Size)
	r.object.Prefetch(r.asked, end)
	r.asked = end
}
