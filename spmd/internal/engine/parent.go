package engine

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// orphaners are the programs that leave their ranks running when they are
// killed outright. The other engines have a second process that cleans up.
var orphaners = []string{"mpirun", "mpiexec", "orterun", "orted", "prterun", "prted", "hydra_pmi_proxy", "torchrun", "pt_elastic"}

// Watch returns a context that ends if the engine's process above this one
// dies. That takes Linux's /proc; elsewhere it only ends with ctx.
func Watch(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	for pid := os.Getppid(); pid > 1; {
		name, parent := inspect(pid)
		if program, _, _ := strings.Cut(name, "."); !slices.Contains(orphaners, program) {
			pid = parent
			continue
		}
		go func() {
			for ctx.Err() == nil {
				if now, _ := inspect(pid); now == "" {
					cancel(fmt.Errorf("%s, which started it, has died", name))
				}
				time.Sleep(200 * time.Millisecond)
			}
		}()
		break
	}
	return ctx, func() { cancel(nil) }
}

// inspect returns the name and the parent of a process, or no name if it has ended.
func inspect(pid int) (name string, parent int) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil && syscall.Kill(pid, 0) != syscall.ESRCH {
		return "unknown", 0
	}
	text := string(stat)
	open, end := strings.IndexByte(text, '('), strings.LastIndexByte(text, ')')
	fields := strings.Fields(text[end+1:])
	if open < 0 || end < open || len(fields) < 2 || fields[0] == "Z" {
		return "", 0
	}
	parent, _ = strconv.Atoi(fields[1]) // 0 ends the search
	return text[open+1 : end], parent
}
