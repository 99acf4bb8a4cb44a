package storage

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// envTimeout sets how long a request may make no progress, over all its attempts.
const envTimeout = "RINGOPT_STORAGE_TIMEOUT"

const (
	defaultPatience = time.Minute
	defaultAttempts = 10
	// mostRequests is how many reads a process may have under way. At 30 ms for each block of 256 KiB, that is 280 MB/s.
	mostRequests = 32
)

// A client holds what the environment says of remote storage, and the open connections.
type client struct {
	http *http.Client
	// A request is given up after so many attempts or so much time without progress.
	attempts int
	patience time.Duration
	s3       func() (*s3Service, error)
	// outages has the latest outage of each bucket or host.
	outages sync.Map
}

var current struct {
	sync.Mutex
	variables []string
	client    *client
}

// currentClient returns the client for the environment as it is now.
func currentClient() (*client, error) {
	variables := slices.DeleteFunc(os.Environ(), func(v string) bool {
		return !strings.HasPrefix(v, "AWS_") && !strings.HasPrefix(v, envTimeout)
	})
	current.Lock()
	defer current.Unlock()
	if current.client == nil || !slices.Equal(variables, current.variables) {
		c, err := newClient()
		if err != nil {
			return nil, err
		}
		current.client, current.variables = c, variables
	}
	return current.client, nil
}

func newClient() (*client, error) {
	c := &client{s3: sync.OnceValues(newS3Service)}
	var err error
	c.patience, err = time.ParseDuration(cmp.Or(os.Getenv(envTimeout), defaultPatience.String()))
	if err != nil || c.patience <= 0 {
		return nil, refusal("%s is no length of time; give one such as 90s", envTimeout)
	}
	c.attempts, err = strconv.Atoi(cmp.Or(os.Getenv("AWS_MAX_ATTEMPTS"), strconv.Itoa(defaultAttempts)))
	if err != nil || c.attempts < 1 {
		return nil, refusal("AWS_MAX_ATTEMPTS is no count; give one such as %d", defaultAttempts)
	}
	roots, err := trustedRoots()
	if err != nil {
		return nil, err
	}
	// With its own TLS settings a transport keeps to HTTP/1.1, so each request has a connection's whole bandwidth.
	transport := &http.Transport{
		Proxy:               http.ProxyFromEnvironment,
		TLSClientConfig:     &tls.Config{RootCAs: roots, ClientSessionCache: tls.NewLRUClientSessionCache(0)},
		TLSHandshakeTimeout: c.patience,
		MaxIdleConnsPerHost: mostRequests,
		IdleConnTimeout:     15 * time.Second,
		DisableCompression:  true, // offsets must count the stored bytes
	}
	c.http = &http.Client{Transport: transport, CheckRedirect: checkRedirect}
	return c, nil
}

// trustedRoots returns the system's authorities with those of AWS_CA_BUNDLE, or nil if that is not set.
func trustedRoots() (*x509.CertPool, error) {
	path := os.Getenv("AWS_CA_BUNDLE")
	if path == "" {
		return nil, nil
	}
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	bundle, err := os.ReadFile(path)
	if err != nil || !roots.AppendCertsFromPEM(bundle) {
		return nil, refusal("no certificate can be read from %s; set AWS_CA_BUNDLE to a PEM file", path)
	}
	return roots, nil
}

// checkRedirect lets a web server send a request on, but not in the clear. S3 redirects
// to another region, for which the request must be signed anew.
func checkRedirect(next *http.Request, earlier []*http.Request) error {
	switch {
	case earlier[0].Header.Get(payloadHashHeader) != "":
		return http.ErrUseLastResponse
	case next.URL.Scheme != "https":
		return refusal("the server redirects to an address without TLS; download the file, and give its path")
	case len(earlier) >= 10:
		return refusal("the server redirects without end; check the address")
	}
	next.Header.Del("Referer") // which would have the query
	return nil
}
