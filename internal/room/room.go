// Package room finds how much memory a process may use.
package room

import (
	"fmt"
	"io/fs"
	"math"
	"os"
	"path"
	"strconv"
	"strings"
	"sync"
	"syscall"
)

// Variable names the environment variable that overrides the limit, with a number
// of bytes that may end in k, M, G or T.
const Variable = "RINGOPT_MAX_MEMORY"

type limit struct {
	bytes int64
	kind  string
}

func (l *limit) lower(bytes int64, kind string) {
	if bytes > 0 && bytes < l.bytes {
		*l = limit{bytes, kind}
	}
}

var limits = sync.OnceValues(func() (machine, process limit) {
	machine, process = limit{bytes: math.MaxInt64}, limit{bytes: math.MaxInt64}
	if machine.lower(parse(os.Getenv(Variable)), Variable); machine.kind != "" {
		return machine, process
	}
	root := os.DirFS("/")
	for resource, used := range map[int]string{syscall.RLIMIT_AS: "VmSize:", syscall.RLIMIT_DATA: "VmData:"} {
		var r syscall.Rlimit
		if syscall.Getrlimit(resource, &r) == nil && r.Cur < math.MaxInt64 {
			process.lower(max(int64(r.Cur)-kilobytes(root, "proc/self/status", used), 1), "what ulimit leaves")
		}
	}
	return ofMachine(root), process
})

// Limit returns the bytes that so many processes like this one may use together,
// and what sets that. Where nothing is known it is the largest number.
func Limit(processes int) (bytes int64, kind string) {
	machine, process := limits()
	if process.kind != "" {
		machine.lower(process.bytes*int64(processes), process.kind)
	}
	return machine.bytes, machine.kind
}

// ofMachine looks at the memory, and at the cgroups of both versions that hold this
// process.
func ofMachine(root fs.FS) limit {
	l := limit{bytes: math.MaxInt64}
	l.lower(kilobytes(root, "proc/meminfo", "MemTotal:"), "its memory")
	groups, _ := fs.ReadFile(root, "proc/self/cgroup") // absent on other systems
	for line := range strings.Lines(string(groups)) {
		parts := strings.SplitN(strings.TrimSpace(line), ":", 3)
		mount, file := "sys/fs/cgroup", "memory.max"
		if len(parts) < 3 || parts[1] != "" && !strings.Contains(parts[1], "memory") {
			continue
		} else if parts[1] != "" {
			mount, file = mount+"/memory", "memory.limit_in_bytes"
		}
		for group := path.Clean("/" + parts[2]); ; group = path.Dir(group) {
			text, _ := fs.ReadFile(root, path.Join(mount, group, file)) // a container sees only some
			if l.lower(parse(string(text)), "the cgroup's limit"); group == "/" {
				break
			}
		}
	}
	return l
}

func kilobytes(root fs.FS, file, key string) int64 {
	text, _ := fs.ReadFile(root, file) // absent on other systems
	_, rest, _ := strings.Cut(string(text), key)
	digits, _, _ := strings.Cut(rest, "kB")
	return parse(digits) << 10
}

// parse returns 0 for what is no size.
func parse(text string) int64 {
	text, unit := strings.TrimSuffix(strings.ToUpper(strings.TrimSpace(text)), "B"), 1.0
	if at := strings.IndexAny(text, "KMGT"); at >= 0 {
		text, unit = text[:at], math.Pow(1000, float64(strings.IndexByte("KMGT", text[at])+1))
	}
	number, _ := strconv.ParseFloat(strings.TrimSpace(text), 64)
	return int64(min(number*unit, 1<<62))
}

// Format writes a number of bytes for a person.
func Format(n int64) string {
	size, units := float64(n), []string{"B", "kB", "MB", "GB", "TB", "PB", "EB"}
	for ; size >= 999.5; size /= 1000 {
		units = units[1:]
	}
	return fmt.Sprintf("%.3g %s", size, units[0])
}
