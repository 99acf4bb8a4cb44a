package cli

import (
	"fmt"
	"os"
	"strings"

	"github.com/ringopt/ringopt/internal/atomicfile"
	"github.com/ringopt/ringopt/internal/storage"
	"github.com/ringopt/ringopt/io/dataset"
)

// defaultOutput names an output after its input: the input's base name, without any
// characters that make it a pattern, and then the extension.
func defaultOutput(input, extension string) string {
	if isStream(input) {
		return "stdin" + extension
	}
	name := storage.Base(strings.TrimPrefix(input, dataset.ExamplePrefix))
	if _, err := os.Stat(input); err != nil {
		name = strings.NewReplacer(dataset.RankField, "", "*", "", "?", "", "[", "", "]", "").Replace(name)
		name = strings.Trim(strings.ReplaceAll(name, "-.", "."), "-_")
	}
	if name == "" || name[0] == '.' || name[0] == '/' {
		name = "ringopt"
	}
	return name + extension
}

// isStream reports whether a path stands for the standard input or a shell's pipe, and so has no useful name.
func isStream(path string) bool {
	isDevice := strings.HasPrefix(path, "/dev/") && !strings.HasPrefix(path, "/dev/shm/")
	return path == dataset.Stdin || isDevice || strings.HasPrefix(path, "/proc/")
}

// sameFile reports whether both paths exist and lead to the same file.
func sameFile(a, b string) bool {
	if storage.IsRemote(a) {
		return a == b
	}
	first, errA := os.Stat(a)
	second, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(first, second)
}

// protectModel refuses any output that would replace the model that a command reads.
func protectModel(modelPath string, outputs ...string) error {
	for _, output := range outputs {
		if sameFile(output, modelPath) {
			return fmt.Errorf("%s is the model, and writing would destroy it; name another output", output)
		}
	}
	return nil
}

// findInputs returns the files that the patterns name. It fails if an output would replace one of them.
func findInputs(patterns []string, outputs ...string) ([]string, error) {
	files, err := dataset.Find(patterns)
	if err != nil {
		return nil, err
	}
	var paths []string
	for _, file := range files {
		paths = append(paths, file.Name)
	}
	return paths, atomicfile.CheckOutputs(paths, outputs...)
}
