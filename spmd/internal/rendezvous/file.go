package rendezvous

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/ringopt/ringopt/internal/auth"
	"github.com/ringopt/ringopt/internal/hub"
)

// A File is where one job's card lies while its ranks gather. A job that was
// killed meanwhile leaves a stale card, which the next one replaces.
type File struct {
	path, token string
}

// NewFile names the file of a job. Jobs without a name are told apart by their tokens.
func NewFile(folder, job, token string) File {
	name := "job " + job
	if job == "" {
		name = "token " + token
	}
	return File{filepath.Join(folder, "ringopt-"+digest(fmt.Sprint(os.Geteuid(), name))), token}
}

// private refuses a file that lets another user join the job, or lead its ranks
// astray. A token prevents both, so with one any file system will do.
func (f File) private(file *os.File) error {
	info, err := file.Stat()
	switch {
	case err != nil:
		return err
	case !info.Mode().IsRegular():
		return errors.New("it is not a plain file")
	case f.token == "" && (int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid() || info.Mode().Perm()&0o077 != 0):
		return fmt.Errorf("it is not private to this user, so the job needs %s or --token-file", hub.EnvToken)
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
	if err := f.private(file); err != nil {
		return Card{}, err
	}
	text, err := io.ReadAll(io.LimitReader(file, MaxBytes+1))
	if err != nil {
		return Card{}, err
	}
	return Parse(string(text))
}

// Post writes rank 0's card, unless another job is gathering around the same file.
func (f File) Post(ctx context.Context, card Card) error {
	temporary, err := f.draft(card)
	if temporary != "" {
		defer os.Remove(temporary)
	}
	// Unlike a rename, a link fails if the name is taken.
	if err == nil && os.Link(temporary, f.path) != nil {
		if f.taken(ctx) {
			return fmt.Errorf("another job's rank 0 is waiting at %s; give each job its own --rendezvous folder, or its own name in %s", f.path, hub.EnvJob)
		}
		err = os.Rename(temporary, f.path)
	}
	if err != nil {
		return fmt.Errorf("rank 0 cannot write %s: %w; give --rendezvous a writable folder that all ranks share", f.path, err)
	}
	return nil
}

func (f File) draft(card Card) (path string, err error) {
	if err := os.MkdirAll(filepath.Dir(f.path), 0o700); err != nil {
		return "", err
	}
	file, err := os.CreateTemp(filepath.Dir(f.path), ".ringopt-*.tmp")
	if err != nil {
		return "", err
	}
	if err = f.private(file); err == nil {
		_, err = file.WriteString(card.Text())
	}
	return file.Name(), errors.Join(err, file.Close())
}

// taken reports whether the hub on the present card still answers.
func (f File) taken(ctx context.Context) bool {
	card, err := f.read()
	if err != nil {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	client, err := hub.Try(ctx, card.Routes(), card.Secret(f.token), 0)
	if err == nil {
		client.Close()
	}
	return err == nil
}

// Withdraw removes a card, unless another has replaced it.
func (f File) Withdraw(card Card) {
	if present, err := f.read(); err == nil && present.nonce == card.nonce {
		os.Remove(f.path)
	}
}

// Seek waits for a card whose hub answers, and connects to it.
func (f File) Seek(ctx context.Context, rank int) (*hub.Client, Card, error) {
	var last error
	for pause := time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		card, err := f.read()
		if err == nil {
			var client *hub.Client
			if client, err = f.try(ctx, card, rank); err == nil {
				return client, card, nil
			}
			if errors.Is(err, auth.ErrRefused) && !card.Fits(f.token) {
				return nil, card, err
			}
			err = fmt.Errorf("it is stale, or this host cannot reach rank 0's: %w", err)
		} else if errors.Is(err, fs.ErrNotExist) {
			err = errors.New("no such file; all ranks need the same folder, job and token")
		}
		if last == nil || ctx.Err() == nil {
			last = err
		}
		select {
		case <-ctx.Done():
			return nil, card, fmt.Errorf("%w (%s: %v)", context.Cause(ctx), f.path, last)
		case <-time.After(pause):
		}
	}
}

// try gives up on a card as soon as another replaces it, since a stale address
// may be silent for a long time.
func (f File) try(ctx context.Context, card Card, rank int) (*hub.Client, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(100 * time.Millisecond):
			}
			if present, err := f.read(); err == nil && present.nonce != card.nonce {
				cancel()
			}
		}
	}()
	return hub.Try(ctx, card.Routes(), card.Secret(f.token), rank)
}
