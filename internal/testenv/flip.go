package testenv

import (
	"io"
	"net"
	"sync"
	"testing"
)

// FlipBit returns the address of a proxy for one connection to target. It flips one bit of what
// the dialler sends, counted from the start of the connection.
func FlipBit(t *testing.T, target string, bit int) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var group sync.WaitGroup
	t.Cleanup(group.Wait)
	t.Cleanup(func() { listener.Close() })
	group.Go(func() {
		near, err := listener.Accept()
		if err != nil {
			return
		}
		defer near.Close()
		far, err := net.Dial("tcp", target)
		if err != nil {
			return
		}
		defer far.Close()
		group.Go(func() {
			io.Copy(near, far)
			near.Close()
		})
		io.CopyN(far, near, int64(bit/8))
		var victim [1]byte
		if _, err := io.ReadFull(near, victim[:]); err == nil {
			victim[0] ^= 1 << (bit % 8)
			far.Write(victim[:])
			io.Copy(far, near)
		}
	})
	return listener.Addr().String()
}
