package storage

import (
	"cmp"
	"crypto/tls"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// An Error tells why a remote file could not be read or written, and what to do. It has neither
// the file's name nor any secret. It may match [fs.ErrNotExist] or [fs.ErrPermission].
type Error struct {
	text string
	kind error

	// status and code are those of the server's answer, if there was one.
	status int
	code   string
	// transient tells that the same request may succeed later, and throttled that the server asked for fewer.
	transient, throttled bool
	retryAfter           time.Duration
}

func (e *Error) Error() string { return e.text }

func (e *Error) Is(target error) bool { return e.kind != nil && target == e.kind }

// refusal returns an error that trying again cannot cure.
func refusal(format string, args ...any) *Error { return &Error{text: fmt.Sprintf(format, args...)} }

// setback returns an error that trying again may cure.
func setback(format string, args ...any) *Error {
	return &Error{text: fmt.Sprintf(format, args...), transient: true}
}

var (
	errReplaced = refusal("it was changed or replaced while it was being read; run again when it is complete, or read a copy")
	errRemoved  = refusal("it was removed while it was being read; run again when it is back")
	errNoEnd    = refusal("the server tells neither its length nor where it ends, so a dropped connection would pass for its end; " +
		"download the file, and give its path")
	errNoObject = &Error{text: "there is no such object or prefix; check the path", kind: fs.ErrNotExist}
)

// networkError explains a request that got no answer, or only part of one.
func networkError(err error) *Error {
	if known, ok := errors.AsType[*Error](err); ok {
		return known
	}
	if inner, ok := errors.AsType[*url.Error](err); ok {
		err = inner.Err // the outer one quotes the URL
	}
	text, _, _ := strings.Cut(err.Error(), "?") // and this may quote where it was redirected to
	lookup, isLookup := errors.AsType[*net.DNSError](err)
	switch {
	case errors.As(err, new(*tls.CertificateVerificationError)):
		return refusal("%s; if you trust the server, name its authority's certificate in SSL_CERT_FILE", text)
	case errors.Is(err, http.ErrSchemeMismatch):
		return refusal("the server does not speak TLS; check the port, and the scheme in any AWS_ENDPOINT_URL")
	case isLookup && lookup.IsNotFound:
		return refusal("there is no host %s; check the address", lookup.Name)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return setback("the connection was closed early")
	}
	return setback("%s", text)
}

// errorCode returns the code in an S3 error document, or "" for any other text.
// The rest of such a document may quote keys and tokens.
func errorCode(body []byte) string {
	var document struct {
		XMLName xml.Name `xml:"Error"`
		Code    string
	}
	if xml.Unmarshal(body, &document) != nil || len(document.Code) > 64 {
		return ""
	}
	return document.Code
}

const keysRemedy = "check AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_SESSION_TOKEN, or AWS_PROFILE"

// remedies are by S3's error codes.
var remedies = map[string]string{
	"NoSuchBucket":                 "check the bucket's name, and AWS_ENDPOINT_URL",
	"InvalidAccessKeyId":           keysRemedy,
	"SignatureDoesNotMatch":        keysRemedy,
	"InvalidToken":                 keysRemedy,
	"ExpiredToken":                 "renew the credentials, and run again",
	"RequestTimeTooSkewed":         "set this machine's clock",
	"InvalidObjectState":           "the object is archived, so restore it first",
	"PermanentRedirect":            "set AWS_REGION to the bucket's region",
	"AuthorizationHeaderMalformed": "set AWS_REGION to the bucket's region",
}

// answerError explains an answer that is no success. signed tells that the request had S3 credentials.
func answerError(name string, answer *http.Response, body []byte, signed bool) *Error {
	e := &Error{status: answer.StatusCode, code: errorCode(body)}
	seconds, _ := strconv.Atoi(answer.Header.Get("Retry-After"))
	e.retryAfter = time.Duration(min(seconds, 3600)) * time.Second
	e.throttled = e.status == http.StatusServiceUnavailable || e.status == http.StatusTooManyRequests || e.code == "SlowDown"
	e.transient = e.throttled || e.status >= 500 && e.status != http.StatusNotImplemented || e.status == http.StatusRequestTimeout ||
		e.code == "InternalError" || e.code == "RequestTimeout" || e.code == "OperationAborted"
	e.text = fmt.Sprintf("the server answered %d %s", e.status, cmp.Or(e.code, http.StatusText(e.status)))
	if e.transient {
		return e
	}
	remedy := "check the address"
	switch e.status {
	case http.StatusNotFound, http.StatusGone:
		if e.code != "NoSuchBucket" {
			e.kind = fs.ErrNotExist
		}
		if IsWeb(name) && strings.Contains(name, "*") {
			remedy = "a web server cannot be listed, so name each file"
		}
	case http.StatusUnauthorized, http.StatusForbidden:
		e.kind = fs.ErrPermission
		remedy = "check the path, and that the credentials allow this there"
		if IsWeb(name) {
			remedy = "check any password, and if the URL is signed, that it is whole and has not expired"
		} else if !signed {
			remedy = "no credentials were found, so set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE"
		}
	}
	if IsS3(name) {
		remedy = cmp.Or(remedies[e.code], remedy)
	}
	e.text += "; " + remedy
	return e
}
