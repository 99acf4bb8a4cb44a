package rendezvous

import (
	"context"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ringopt/ringopt/internal/hub"
	"github.com/ringopt/ringopt/internal/network"
)

func listen(t *testing.T) (net.Listener, Card) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	return listener, NewCard([]netip.Addr{network.Loopback}, network.Port(listener), "")
}

// The port on a stale card may now be silent, or belong to another job.
func TestAStaleCardIsPassedOver(t *testing.T) {
	for _, occupied := range []bool{false, true} {
		file := NewFile(t.TempDir(), "job", hub.Key{})
		old, stale := listen(t)
		if occupied {
			defer hub.Serve(old, "another secret", 2, false).Close()
		}
		listener, card := listen(t)
		defer hub.Serve(listener, card.Secret(""), 2, false).Close()
		if err := file.Post(t.Context(), stale); err != nil {
			t.Fatal(err)
		}
		posted := make(chan error)
		time.AfterFunc(20*time.Millisecond, func() { posted <- file.Post(t.Context(), card) })
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
		defer cancel()
		client, found, err := file.Seek(ctx, 1)
		postErr := <-posted
		if postErr != nil || err != nil || found.Text() != card.Text() {
			t.Fatalf("posting: %v; seeking: %v", postErr, err)
		}
		client.Close()
		file.Withdraw(stale)
		if _, err := file.read(); err != nil {
			t.Errorf("withdrawing the stale card removed the new one: %v", err)
		}
	}
}

func TestOnlyAPrivateFileIsBelieved(t *testing.T) {
	_, card := listen(t)
	for want, spoil := range map[string]func(path string) error{
		"not private":      func(path string) error { return os.Chmod(path, 0o644) },
		"symbolic links":   func(path string) error { os.Rename(path, path+"2"); return os.Symlink(path+"2", path) },
		"not a plain file": func(path string) error { os.Remove(path); return syscall.Mkfifo(path, 0o600) },
	} {
		file := NewFile(t.TempDir(), "job", hub.Key{})
		if err := file.Post(t.Context(), card); err != nil || spoil(file.path) != nil {
			t.Fatal(err)
		}
		if _, err := file.read(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestALongCardFits(t *testing.T) {
	widest := netip.MustParseAddr("2001:1db8:1111:2222:3333:4444:5555:6666")
	text := NewCard(slices.Repeat([]netip.Addr{widest}, 100), 65535, "token").Text()
	if card, err := Parse(text); err != nil || !card.MatchesToken("token") || card.MatchesToken("") || strings.ContainsAny(text, " =") {
		t.Errorf("%s: %v", text, err)
	}
}

// No card is the start of another, so half a file is never believed.
func FuzzCard(f *testing.F) {
	f.Add(NewCard([]netip.Addr{netip.IPv6Loopback(), network.Loopback}, 7070, "").Text(), uint8(1))
	f.Fuzz(func(t *testing.T, text string, cut uint8) {
		card, err := Parse(text)
		if err != nil {
			return
		}
		if _, err := Parse(text[:max(0, len(text)-1-int(cut))]); err == nil || card.Secret("") == "" || len(card.Routes()) == 0 {
			t.Fatalf("%q, or a part of it, passed as %+v", text, card)
		}
	})
}
