package checkpoint

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/ringopt/ringopt/internal/atomicfile"
	"github.com/ringopt/ringopt/internal/hub"
	"github.com/ringopt/ringopt/internal/storage"
)

// lockName is hidden, so that a folder of data may hold it.
const lockName = ".ringopt.lock"

const (
	// exitWait covers the two seconds in which the ranks of a failed job exit.
	exitWait = 3 * time.Second
	// restartWait covers a rank 0 that is cut off, and runs on until its peer timeout. It also covers
	// a host that has died, whose locks an NFS server keeps for 90 seconds by default.
	restartWait = 5 * time.Minute
)

// isRestart reports whether a supervisor has started this job again after a failure.
func isRestart() bool {
	counts := []string{hub.EnvRestart, "TORCHELASTIC_RESTART_COUNT", "SLURM_RESTART_COUNT"}
	return slices.ContainsFunc(counts, func(name string) bool {
		count, _ := strconv.Atoi(os.Getenv(name))
		return count > 0
	})
}

// lockFolder keeps other jobs out of the checkpoint's folder. The holder may be this job's last
// attempt, so it waits a while. On a file system without locks it only warns. A bucket is not locked.
func (k *Keeper) lockFolder(ctx context.Context, folder string, poll func() (interrupted, expired bool)) error {
	if storage.IsRemote(folder) {
		return nil
	}
	path := filepath.Join(folder, lockName)
	host, _ := os.Hostname() // only for the message
	start := time.Now()
	announced := false
	for {
		lock, err := atomicfile.TryLock(path, fmt.Sprintf("process %d on %s", os.Getpid(), host))
		if !errors.Is(err, atomicfile.ErrLocked) {
			if err != nil {
				k.warn(fmt.Sprintf("warning: %s cannot be locked (%v), so make sure that no other job uses it", folder, err))
			}
			k.lock = lock
			return nil
		}

		text, _ := os.ReadFile(path) // only for the message
		holder := cmp.Or(string(text), "an unknown process")
		interrupted, _ := poll()
		waited := time.Since(start)
		switch {
		case interrupted, waited > restartWait, waited > exitWait && !isRestart():
			return fmt.Errorf("%s is in use by another job (%s); wait until that ends, or give %v another folder", folder, holder, folderField)
		case waited > exitWait && !announced:
			k.warn(fmt.Sprintf("warning: waiting for an earlier run (%s) to let go of %s", holder, folder))
			announced = true
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(50 * time.Millisecond):
		}
	}
}

// Release lets other jobs use the folder. Call it however the run ends.
func (k *Keeper) Release() {
	k.closeEarlier()
	if k.lock != nil {
		k.lock.Release()
		k.lock = nil
	}
}
