package serve

import (
	"context"
	"errors"
	"os"
	"syscall"
	"time"
)

// watchPeriod is how often the model's file is looked at. Unlike notifications, looking also works
// on network file systems, and when a link anywhere in the path is changed.
const watchPeriod = 100 * time.Millisecond

// versionOf returns nil unless the path leads to a regular file.
func versionOf(path string) os.FileInfo {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return nil
	}
	return info
}

func isSameVersion(a, b os.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime()) && a.Mode() == b.Mode()
}

// watch reloads the model on a signal, and when its file has changed and then stayed the same
// for a period. A file that is still changing is being written.
func (s *Server) watch(ctx context.Context, signals <-chan os.Signal) {
	var ticks <-chan time.Time
	if s.firstVersion != nil {
		ticks = time.Tick(watchPeriod)
	}
	tried, previous := s.firstVersion, s.firstVersion
	for {
		isAsked := false
		select {
		case <-ctx.Done():
			return
		case <-signals:
			isAsked = true
		case <-ticks:
		}
		version := versionOf(s.options.Model)
		isNew := isSameVersion(version, previous) && !isSameVersion(version, tried)
		previous = version
		if (isAsked || isNew) && s.reload(version) {
			tried = version
		}
	}
}

// reload puts a version of the file into service, or reports why not. It returns false if it should be tried again.
func (s *Server) reload(version os.FileInfo) (isSettled bool) {
	p, err := loadPredictor(&s.options)
	if !isSameVersion(version, versionOf(s.options.Model)) {
		return false // it changed while it was read
	}
	if err == nil {
		s.current.Store(p)
		s.reloadError.Store(nil)
		s.metrics.reloads.Add(1)
		s.options.Report("reloaded the model")
		return true
	}
	// Many connections may have used up the file descriptors for a while.
	isPassing := errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
	cause := err.Error()
	earlier := s.reloadError.Swap(&cause)
	if !isPassing || earlier == nil || *earlier != cause {
		s.metrics.failedReloads.Add(1)
		s.options.Report("warning: the old model stays in service: %s", cause)
	}
	return !isPassing
}
