package storage

import (
	"crypto/rand"
	"encoding/xml"
	"errors"
	"io/fs"
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

const (
	// S3 takes 10,000 parts of 5 MiB or more. Ours double after each 1,000, and so reach its largest object.
	firstPartBytes   = 8 << 20
	partsPerDoubling = 1000

	// tokenHeader marks an object as the result of one upload.
	tokenHeader = "X-Amz-Meta-Ringopt-Upload"
)

// An Upload writes an object. Nothing shows under its name until [Upload.Commit] puts all of it there.
// A small object takes one request, and a large one is a multipart upload.
type Upload struct {
	name    string
	pending []byte
	// id is set while a multipart upload is open.
	id, token string
	parts     []part
}

type part struct {
	PartNumber int
	ETag       string
}

// NewUpload starts to write a remote file. The caller must call [Upload.Abort] in the end.
func NewUpload(name string) (*Upload, error) {
	_, key := splitRoot(name)
	switch {
	case !IsS3(name):
		return nil, refusal("a web address can only be read; name a local file, or s3://bucket/key")
	case key == "" || strings.HasSuffix(key, "/"):
		return nil, refusal("it is a folder; name an object, as in s3://bucket/key")
	}
	return &Upload{name: name}, nil
}

// Check finds out whether the object may be written, by opening a multipart upload.
func (u *Upload) Check() error {
	err := u.begin()
	if failure, ok := errors.AsType[*Error](err); ok && failure.status == http.StatusNotImplemented {
		return nil
	}
	return err
}

func (u *Upload) begin() error {
	u.token = rand.Text()
	r := &request{method: http.MethodPost, name: u.name, query: url.Values{"uploads": {""}}, header: http.Header{tokenHeader: {u.token}}}
	result, err := call[struct{ UploadId string }](r)
	u.id = result.UploadId
	if err == nil && u.id == "" {
		return refusal("the answer is not one of S3's; check AWS_ENDPOINT_URL")
	}
	return err
}

func (u *Upload) Write(p []byte) (written int, err error) {
	for written < len(p) {
		room := firstPartBytes<<(len(u.parts)/partsPerDoubling) - len(u.pending)
		if room == 0 {
			if err := u.sendPart(); err != nil {
				return written, err
			}
			continue
		}
		n := min(room, len(p)-written)
		u.pending = append(u.pending, p[written:written+n]...)
		written += n
	}
	return written, nil
}

func (u *Upload) sendPart() error {
	if u.id == "" {
		if err := u.begin(); err != nil {
			return err
		}
	}
	number := len(u.parts) + 1
	query := url.Values{"uploadId": {u.id}, "partNumber": {strconv.Itoa(number)}}
	return do(&request{method: http.MethodPut, name: u.name, query: query, body: u.pending}, func(answer *http.Response) error {
		u.parts = append(u.parts, part{number, answer.Header.Get("ETag")})
		u.pending = nil // a failed attempt may still be reading it
		return nil
	})
}

// Commit makes what was written the object's content.
func (u *Upload) Commit() error {
	if u.id == "" {
		return do(&request{method: http.MethodPut, name: u.name, body: u.pending}, func(*http.Response) error { return nil })
	}
	if err := u.sendPart(); err != nil {
		return err
	}
	body, err := xml.Marshal(struct {
		XMLName xml.Name `xml:"CompleteMultipartUpload"`
		Part    []part
	}{Part: u.parts})
	if err != nil {
		return err
	}
	type result struct {
		XMLName xml.Name `xml:"CompleteMultipartUploadResult"`
	}
	_, err = call[result](&request{method: http.MethodPost, name: u.name, query: url.Values{"uploadId": {u.id}}, body: body})
	// If the answer to a successful attempt was lost, the next finds no such upload.
	if err == nil || errors.Is(err, fs.ErrNotExist) && u.isInPlace() {
		u.id = ""
		return nil
	}
	return err
}

func (u *Upload) isInPlace() (found bool) {
	err := do(&request{method: http.MethodHead, name: u.name}, func(answer *http.Response) error {
		found = answer.Header.Get(tokenHeader) == u.token
		return nil
	})
	return err == nil && found
}

// Abort discards what was not committed.
func (u *Upload) Abort() {
	if u.id == "" {
		return
	}
	r := &request{method: http.MethodDelete, name: u.name, query: url.Values{"uploadId": {u.id}}, lastWords: true}
	_ = do(r, func(*http.Response) error { return nil }) // parts that stay are no object
	u.id = ""
}
