package atomicfile

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/ringopt/ringopt/internal/storage"
)

// CheckOutputs refuses, before any work, an output that cannot be written, is named
// twice, or is also an input. The input "-" is standard input. Empty outputs are skipped.
func CheckOutputs(inputs []string, outputs ...string) error {
	for i, output := range outputs {
		if output == "" || IsDevice(output) {
			continue
		}
		if err := Check(output); err != nil {
			return err
		}
		for _, earlier := range outputs[:i] {
			if earlier != "" && samePath(earlier, output) {
				return fmt.Errorf("%s would be written twice; name two different files", output)
			}
		}
		if storage.IsRemote(output) && slices.Contains(inputs, output) {
			return overwritesInput(output)
		}
		existing, err := os.Stat(output)
		if err != nil || !existing.Mode().IsRegular() {
			continue
		}
		for _, input := range inputs {
			info, err := os.Stat(input)
			if input == "-" {
				info, err = os.Stdin.Stat()
			}
			if err == nil && os.SameFile(existing, info) {
				return overwritesInput(output)
			}
		}
	}
	return nil
}

func overwritesInput(output string) error {
	return fmt.Errorf("%s is an input, and writing would destroy it; name another output", output)
}

func samePath(a, b string) bool {
	a, _ = filepath.Abs(a) // without a working folder, both stay empty
	b, _ = filepath.Abs(b)
	return a == b
}
