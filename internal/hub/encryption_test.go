package hub

import (
	"net"
	"strings"
	"testing"
	"time"

	"github.com/ringopt/ringopt/internal/auth"
	"github.com/ringopt/ringopt/internal/testenv"
)

func TestAFlippedBitFailsTheControlLink(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	const afterHandshake = 8 * 3000
	address := testenv.FlipBit(t, listener.Addr().String(), afterHandshake)
	server := Serve(listener, "secret", 1, false)
	defer server.Close()
	door := Key{Secret: "secret"}.door()
	door.Encryption = auth.Always
	conn, err := door.Dial(t.Context(), address, 0)
	client, err := newClient(conn, 0, err)
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	me := Member{Size: 1, HostName: strings.Repeat("h", 4000), JoinTimeout: time.Minute, PeerTimeout: time.Minute}
	_, err = client.Join(t.Context(), me, 0)
	<-server.Failed()
	for _, err := range []error{err, server.Failure()} {
		if err == nil || !strings.Contains(err.Error(), "the control link between rank 0 and") {
			t.Errorf("got %v", err)
		}
	}
}
