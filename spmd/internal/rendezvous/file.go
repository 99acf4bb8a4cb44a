package rendezvous

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/ringopt/ringopt/internal/auth"
	"github.com/ringopt/ringopt/internal/hub"
	"github.com/ringopt/ringopt/internal/option"
)

const folderOption option.Field = "Config.Rendezvous"

// A File holds one job's card while its ranks find each other. A job that is
// killed during that time leaves a stale card, which the next job replaces.
type File struct {
	path, token string
	plaintext   bool
}

// NewFile names the file of a job. Jobs without a name are told apart by their tokens.
// The key has the user's token, which may be empty.
func NewFile(folder, job string, key hub.Key) File {
	name := "job " + job
	if job == "" {
		name = "token " + key.Secret
	}
	return File{filepath.Join(folder, "ringopt-"+digest(fmt.Sprint(os.Geteuid(), name))), key.Secret, key.Plaintext}
}

// key returns the key to the hub on a card.
func (f File) key(card Card) hub.Key {
	return hub.Key{Secret: card.Secret(f.token), Plaintext: f.plaintext}
}

// checkPrivate refuses a file through which another user could join the job, or send its
// ranks to a false hub. A token prevents both, so with a token any plain file will do.
func (f File) checkPrivate(file *os.File) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() {
		return errors.New("it is not a plain file")
	}
	owned := int(info.Sys().(*syscall.Stat_t).Uid) == os.Geteuid()
	closedToOthers := info.Mode().Perm()&0o077 == 0
	if f.token == "" && !(owned && closedToOthers) {
		return fmt.Errorf("it is not private to this user, so the job needs %s", auth.TokenOptions())
	}
	return nil
}

func (f File) read() (Card, error) {
	// Opening the folder makes NFS forget that the file was missing.
	if folder, err := os.OpenFile(filepath.Dir(f.path), os.O_RDONLY|syscall.O_DIRECTORY, 0); err == nil {
		folder.Close()
	}
	file, err := os.OpenFile(f.path, os.O_RDONLY|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, 0)
	if err != nil {
		return Card{}, errors.Unwrap(err)
	}
	defer file.Close()
	if err := f.checkPrivate(file); err != nil {
		return Card{}, err
	}
	text, err := io.ReadAll(io.LimitReader(file, MaxBytes+1))
	if err != nil {
		return Card{}, err
	}
	return Parse(string(text))
}

// Post writes rank 0's card, unless another job is using the same file.
func (f File) Post(ctx context.Context, card Card) error {
	temporary, err := f.writeTemporary(card)
	if temporary != "" {
		defer os.Remove(temporary)
	}
	// Unlike a rename, a link fails if the name is taken.
	if err == nil && os.Link(temporary, f.path) != nil {
		if f.inUse(ctx) {
			return fmt.Errorf("another job's rank 0 is waiting at %s; give each job its own %v folder, or its own name in %s",
				f.path, folderOption, option.Either("Config.Job or "+hub.EnvJob, hub.EnvJob))
		}
		err = os.Rename(temporary, f.path)
	}
	if err != nil {
		return fmt.Errorf("rank 0 cannot write %s: %w; give %v a writable folder that all ranks share", f.path, err, folderOption)
	}
	return nil
}

// writeTemporary writes the card beside the file. It returns the path of what it created, even with an error.
func (f File) writeTemporary(card Card) (path string, err error) {
	if err := os.MkdirAll(filepath.Dir(f.path), 0o700); err != nil {
		return "", err
	}
	file, err := os.CreateTemp(filepath.Dir(f.path), ".ringopt-*.tmp")
	if err != nil {
		return "", err
	}
	err = f.checkPrivate(file)
	if err == nil {
		_, err = file.WriteString(card.Text())
	}
	return file.Name(), errors.Join(err, file.Close())
}

// inUse reports whether the file holds a card whose hub still answers.
func (f File) inUse(ctx context.Context) bool {
	card, err := f.read()
	if err != nil {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	client, err := hub.Try(ctx, card.Routes(), f.key(card), 0)
	if err == nil {
		client.Close()
	}
	return err == nil
}

// Withdraw removes a card, unless another has replaced it.
func (f File) Withdraw(card Card) {
	present, err := f.read()
	if err == nil && present.nonce == card.nonce {
		os.Remove(f.path)
	}
}

// Seek waits for a card whose hub answers, and connects to it.
func (f File) Seek(ctx context.Context, rank int) (*hub.Client, Card, error) {
	return Files{f}.Seek(ctx, rank)
}

// connect tries the hub on a card. It gives up as soon as another card replaces that one,
// since a stale address may be silent for a long time.
func (f File) connect(ctx context.Context, card Card, rank int) (*hub.Client, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(100 * time.Millisecond):
			}
			present, err := f.read()
			if err == nil && present.nonce != card.nonce {
				cancel()
			}
		}
	}()
	return hub.Try(ctx, card.Routes(), f.key(card), rank)
}
