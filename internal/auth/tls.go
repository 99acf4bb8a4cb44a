package auth

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
)

// Encryption says which of the connections that a rank dials use TLS. A listener takes either
// kind, since only somebody who knows the secret can make that choice.
type Encryption int

const (
	BetweenHosts Encryption = iota // those to an address that is not this host's
	Never
	Always
)

// Unless returns Never if plaintext is set, and otherwise e.
func (e Encryption) Unless(plaintext bool) Encryption {
	if plaintext {
		return Never
	}
	return e
}

func (e Encryption) covers(conn *net.TCPConn) bool {
	if e != BetweenHosts {
		return e == Always
	}
	local, remote := conn.LocalAddr().(*net.TCPAddr).IP, conn.RemoteAddr().(*net.TCPAddr).IP
	return !remote.IsLoopback() && !remote.Equal(local)
}

// A Conn is a connection whose other end has proved the secret.
type Conn struct {
	net.Conn // TCP, or TLS over it
	TCP      *net.TCPConn
	carrier  *carrier // is nil without TLS
}

func plain(conn *net.TCPConn) *Conn { return &Conn{Conn: conn, TCP: conn} }

// Close does not wait to send TLS's farewell. Every message has a length, so a cut is noticed without it.
func (c *Conn) Close() error { return c.TCP.Close() }

// CarryBy makes records travel through stream in place of c.TCP, and returns the decrypted stream.
// It returns nil if c is not encrypted. A read may be tried again after a temporary [net.Error].
func (c *Conn) CarryBy(stream io.ReadWriter) io.ReadWriter {
	if c.carrier == nil {
		return nil
	}
	c.carrier.stream = stream
	return c.Conn
}

// A carrier is a connection whose bytes can be sent another way.
type carrier struct {
	net.Conn
	stream io.ReadWriter
}

func (c *carrier) Read(p []byte) (int, error)  { return c.stream.Read(p) }
func (c *carrier) Write(p []byte) (int, error) { return c.stream.Write(p) }

// startTLS runs one side of the TLS handshake, as tls.Client or tls.Server. It returns a value
// that only the two ends of this TLS connection know, which the proofs then cover.
func (c *Conn) startTLS(side func(net.Conn, *tls.Config) *tls.Conn) (binding []byte, _ error) {
	config, err := tlsConfig()
	if err != nil {
		return nil, err
	}
	c.carrier = &carrier{Conn: c.Conn, stream: c.Conn}
	encrypted := side(c.carrier, config)
	c.Conn = encrypted
	if err := encrypted.Handshake(); err != nil {
		return nil, err
	}
	state := encrypted.ConnectionState()
	return state.ExportKeyingMaterial("EXPORTER-ringopt-proof", nil, 32)
}

// tlsConfig has a certificate that lasts as long as the process, because TLS needs one. Nobody
// checks it: the proofs show who is at the other end.
var tlsConfig = sync.OnceValues(func() (*tls.Config, error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	blank := &x509.Certificate{}
	certificate, err := x509.CreateCertificate(rand.Reader, blank, blank, public, private)
	return &tls.Config{
		MinVersion:                  tls.VersionTLS13,
		Certificates:                []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: private}},
		InsecureSkipVerify:          true,
		SessionTicketsDisabled:      true,
		DynamicRecordSizingDisabled: true,
	}, err
})

// ErrChanged is the cause to report when [Changed] is true.
var ErrChanged = errors.New("encrypted data was changed on its way; check the network's hardware, and who can reach it")

// Changed reports whether an error from a connection means that TLS, at either end, rejected what arrived.
func Changed(err error) bool {
	// The library names the alerts that it sends and receives only in this way.
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Op == "local error" || op.Op == "remote error"
	}
	_, badHeader := errors.AsType[tls.RecordHeaderError](err)
	return badHeader
}

// dropped reports whether an error only means that the connection has ended.
func dropped(err error) bool {
	_, fromSystem := errors.AsType[syscall.Errno](err)
	ended := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, net.ErrClosed)
	return fromSystem || ended || errors.Is(err, os.ErrDeadlineExceeded)
}
