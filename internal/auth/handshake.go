package auth

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// The handshake is an HMAC-SHA256 challenge in each direction, in messages of fixed length:
//
//	listener: magic, the listener's nonce
//	dialler:  if it wants encryption, askForTLS; then both run the TLS handshake
//	dialler:  the dialler's nonce, its rank, HMAC("dial", door's name, transcript, binding)
//	listener: HMAC("listen", door's name, transcript, binding)
//
// The transcript is the magic, the nonces and the rank. The binding comes from the TLS connection's
// keys, and is empty without one. The dialler proves itself first, so a stranger who connects gets
// nothing from which to guess the secret.
const (
	magic           = "ringopt\x01"                // the last byte is the version of the wire format
	askForTLS       = "ringopt: start TLS 1.3\r\n" // as long as the nonce whose place it takes
	nonceBytes      = 24
	rankBytes       = 4
	greetingBytes   = len(magic) + nonceBytes
	transcriptBytes = greetingBytes + nonceBytes + rankBytes
)

var (
	errStranger = errors.New("what listens there is not this version of ringopt; check the address")
	errTLS      = errors.New("the TLS handshake failed, so its data was changed on the way, or an older ringopt listens there")
)

func (d Door) proof(role string, transcript, binding []byte) []byte {
	mac := hmac.New(sha256.New, []byte(d.Secret))
	fmt.Fprintf(mac, "%s\x00%s\x00%s%s", role, d.Name, transcript, binding)
	return mac.Sum(nil)
}

// challenge is the listener's side of the handshake. It answers a wrong proof with zeros.
func (d Door) challenge(conn *Conn) (rank int, err error) {
	buffer := make([]byte, transcriptBytes+sha256.Size)
	transcript, proof := buffer[:transcriptBytes], buffer[transcriptBytes:]
	copy(transcript, magic)
	rand.Read(transcript[len(magic):greetingBytes])
	if _, err := conn.Write(transcript[:greetingBytes]); err != nil {
		return 0, err
	}
	reply := buffer[greetingBytes:]
	if _, err := io.ReadFull(conn, reply[:nonceBytes]); err != nil {
		return 0, err
	}
	var binding []byte
	if string(reply[:nonceBytes]) == askForTLS {
		binding, err = conn.startTLS(tls.Server)
		if err != nil {
			return 0, err
		}
	} else {
		reply = reply[nonceBytes:]
	}
	if _, err := io.ReadFull(conn, reply); err != nil {
		return 0, err
	}
	if !hmac.Equal(proof, d.proof("dial", transcript, binding)) {
		_, err := conn.Write(make([]byte, sha256.Size))
		return 0, errors.Join(ErrRefused, err)
	}
	_, err = conn.Write(d.proof("listen", transcript, binding))
	return int(binary.LittleEndian.Uint32(transcript[transcriptBytes-rankBytes:])), err
}

// respond is the dialler's side of the handshake.
func (d Door) respond(conn *Conn, rank int, encrypt bool) error {
	transcript := make([]byte, transcriptBytes)
	if _, err := io.ReadFull(conn, transcript[:len(magic)]); err != nil {
		return err
	}
	if string(transcript[:len(magic)]) != magic {
		return errStranger
	}
	if _, err := io.ReadFull(conn, transcript[len(magic):greetingBytes]); err != nil {
		return err
	}
	if !encrypt {
		return d.exchangeProofs(conn, rank, transcript, nil)
	}
	if _, err := io.WriteString(conn, askForTLS); err != nil {
		return err
	}
	binding, err := conn.startTLS(tls.Client)
	if err == nil {
		err = d.exchangeProofs(conn, rank, transcript, binding)
	}
	if err != nil && err != ErrRefused && !dropped(err) {
		return fmt.Errorf("%w (%v)", errTLS, err)
	}
	return err
}

// exchangeProofs completes the transcript, sends the dialler's proof, and checks the listener's.
func (d Door) exchangeProofs(conn *Conn, rank int, transcript, binding []byte) error {
	reply := transcript[greetingBytes:]
	rand.Read(reply[:nonceBytes])
	binary.LittleEndian.PutUint32(reply[nonceBytes:], uint32(rank))
	if _, err := conn.Write(append(reply, d.proof("dial", transcript, binding)...)); err != nil {
		return err
	}
	answer := make([]byte, sha256.Size)
	if _, err := io.ReadFull(conn, answer); err != nil {
		return err
	}
	if !hmac.Equal(answer, d.proof("listen", transcript, binding)) {
		return ErrRefused
	}
	return nil
}
