// Package room finds how much memory a process may use.
package room

import (
	"fmt"
	"io/fs"
	"math"
	"os"
	"path"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
)

// Variable names the environment variable that overrides the limit, with a number
// of bytes that may end in k, M, G or T.
const Variable = "RINGOPT_MAX_MEMORY"

// A limit is a number of bytes, and the words for what sets it.
type limit struct {
	bytes int64
	kind  string
}

// lower replaces the limit with a smaller one. A size of 0 is unknown, and is ignored.
func (l *limit) lower(bytes int64, kind string) {
	if bytes > 0 && bytes < l.bytes {
		*l = limit{bytes, kind}
	}
}

// override is the value of the Variable, or 0.
var override = sync.OnceValue(func() int64 { return parse(os.Getenv(Variable)) })

var machineLimit = sync.OnceValue(func() limit {
	if override() > 0 {
		return limit{override(), Variable}
	}
	return ofMachine(os.DirFS("/"), reportedMemory())
})

// OfMachine returns the bytes that all processes here may use together, and words for what sets
// that limit. If nothing is known it returns math.MaxInt64.
func OfMachine() (bytes int64, kind string) {
	l := machineLimit()
	return l.bytes, l.kind
}

// OfProcess is [OfMachine] for the address space that this process's heap may take. That shrinks
// as the process starts threads and maps files.
func OfProcess() (bytes int64, kind string) {
	l := limit{bytes: math.MaxInt64}
	for _, r := range resourceLimits() {
		besideHeap := readSize(os.DirFS("/"), "proc/self/status", r.usedKey) - mappedHeap()
		l.lower(max(r.bytes-max(besideHeap, 0), 1), r.kind)
	}
	return l.bytes, l.kind
}

// A resourceLimit is set by ulimit. usedKey finds what it counts in /proc/self/status.
type resourceLimit struct {
	limit
	usedKey string
}

// resourceLimits lists those that are set, unless the Variable overrides them.
var resourceLimits = sync.OnceValue(func() (set []resourceLimit) {
	add := func(resource int, kind, usedKey string) {
		var r syscall.Rlimit
		if override() <= 0 && syscall.Getrlimit(resource, &r) == nil && r.Cur < math.MaxInt64 {
			set = append(set, resourceLimit{limit{int64(r.Cur), kind}, usedKey})
		}
	}
	add(syscall.RLIMIT_AS, "what ulimit -v leaves", "VmSize:")
	add(syscall.RLIMIT_DATA, "what ulimit -d leaves", "VmData:")
	return set
})

// Resident returns the memory that this process has filled, without mapped files. It is 0 if that is not known.
func Resident() int64 { return readSize(os.DirFS("/"), "proc/self/status", "RssAnon:") }

// ofMachine returns the smallest of the machine's memory and the limits of the cgroups,
// of version 1 or 2, that hold this process. reported is the memory of a system without /proc, or 0.
func ofMachine(root fs.FS, reported int64) limit {
	l := limit{bytes: math.MaxInt64}
	l.lower(reported, "its memory")
	l.lower(readSize(root, "proc/meminfo", "MemTotal:"), "its memory")
	groups, _ := fs.ReadFile(root, "proc/self/cgroup") // absent on other systems
	for line := range strings.Lines(string(groups)) {
		// A line is "ID:CONTROLLERS:GROUP". Version 2 lists no controllers.
		parts := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(parts) < 3 {
			continue
		}
		var mount, file string
		switch {
		case parts[1] == "":
			mount, file = "sys/fs/cgroup", "memory.max"
		case strings.Contains(parts[1], "memory"):
			mount, file = "sys/fs/cgroup/memory", "memory.limit_in_bytes"
		default:
			continue
		}
		for group := path.Clean("/" + parts[2]); ; group = path.Dir(group) {
			text, _ := fs.ReadFile(root, path.Join(mount, group, file)) // a container sees only some of the groups
			l.lower(parse(string(text)), "the cgroup's limit")
			if group == "/" {
				break
			}
		}
	}
	return l
}

// readSize finds a line such as "MemTotal: 123 kB" in a file, and returns its size in bytes, or 0.
func readSize(root fs.FS, file, key string) int64 {
	text, _ := fs.ReadFile(root, file) // absent on other systems
	_, rest, _ := strings.Cut(string(text), key)
	digits, _, _ := strings.Cut(rest, "kB")
	return parse(digits) << 10
}

// ParseSize reads a positive number of bytes, such as "8G" or "512MB". The units are powers of 1000, or of 1024 as in "8GiB".
func ParseSize(text string) (int64, error) {
	var size int64
	parts := regexp.MustCompile(`^([0-9]+\.?[0-9]*|\.[0-9]+) ?(?:([KMGT])(I?))?B?$`).FindStringSubmatch(strings.ToUpper(text))
	if parts != nil {
		size = parse(parts[1] + parts[2])
	}
	if size <= 0 {
		return 0, fmt.Errorf("%q is not a size; give one such as 500M or 8G", text)
	}
	if parts[3] != "" {
		size = int64(math.Round(min(float64(size)*math.Pow(1.024, float64(strings.Index("KMGT", parts[2])+1)), 1<<62)))
	}
	return size, nil
}

// parse reads a size such as "8G" or "512MB". It returns 0 if the text is not a size.
func parse(text string) int64 {
	text = strings.TrimSuffix(strings.ToUpper(strings.TrimSpace(text)), "B")
	unit := 1.0
	at := strings.IndexAny(text, "KMGT")
	if at >= 0 {
		unit = math.Pow(1000, float64(strings.IndexByte("KMGT", text[at])+1))
		text = text[:at]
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
