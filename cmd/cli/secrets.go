package cli

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/ringopt/ringopt/internal/storage"
)

// concealArguments moves the passwords and queries of URLs from the command line, which every user of
// the machine can see, to the environment, which only the ranks get. The program then starts afresh
// in the same process. If it cannot, it goes on with the new arguments.
func concealArguments() {
	args := slices.Clone(os.Args)
	for k := range args {
		args[k] = concealURLs(args[k])
	}
	if slices.Equal(args, os.Args) {
		return
	}
	self, err := os.Executable()
	isRingopt := func(arg string) bool { return filepath.Base(arg) == "ringopt" || sameProgram(arg, self) }
	if len(args) > 1 && args[1] == "launch" && !slices.ContainsFunc(args[2:], isRingopt) {
		return // another program would not know where to look
	}
	os.Args = args
	if os.Setenv(storage.EnvSecrets, storage.Secrets()) == nil && err == nil {
		_ = syscall.Exec(self, args, os.Environ())
	}
}

// concealURLs takes an argument that may be a URL, a flag with one, or a list of them.
func concealURLs(arg string) string {
	if !strings.Contains(arg, "://") {
		return arg
	}
	start := 0
	if strings.HasPrefix(arg, "-") {
		for start < len(arg) && !storage.IsRemote(arg[start:]) {
			start++
		}
	}
	for end := start; end < len(arg); end++ {
		if arg[end] == ',' && storage.IsRemote(arg[end+1:]) {
			return arg[:start] + storage.Conceal(arg[start:end]) + "," + concealURLs(arg[end+1:])
		}
	}
	return arg[:start] + storage.Conceal(arg[start:])
}
