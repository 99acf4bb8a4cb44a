package tests

import (
	"os"
	"slices"
	"strings"
	"testing"
)

// layers lists folders from the top down; a package belongs to the longest that
// holds it. Within a row, folders may import each other.
var layers = [][]string{
	{"bench", "tests", "python", "spmd/examples", "solvers/examples"},
	{"cmd"},
	{"internal/report"},
	{"internal/commbench", "internal/compare"},
	{"launch"},
	{"spmd/job"},
	{"spmd/internal/assess"},
	{"spmd/internal/design"},
	{"spmd/internal/folds"},
	{"spmd/internal/fit"},
	{"spmd/internal/stream"},
	{"spmd/internal/score"},
	{"spmd/internal/inspect"},
	{"spmd/internal/convert"},
	{"spmd/internal/outcome"},
	{"spmd/internal/checkpoint"},
	{"spmd/internal/weights"},
	{"spmd/internal/input"},
	{"spmd/internal/advice"},
	{"spmd/internal/baseline"},
	{"spmd/internal/task"},
	{"spmd/internal/settings"},
	{"spmd/internal/network"},
	{"spmd/internal/summary"},
	{"spmd/internal/partition"},
	{"spmd/internal/load"},
	{"spmd/internal/footprint"},
	{"spmd", "internal/hub"},
	{"io"},
	{"solvers"},
	{"collective"},
	{"internal"},
}

// forbidden lists what a folder never imports, beside the layers above it.
var forbidden = map[string][]string{
	"launch":  {"spmd/job", "io", "solvers"},
	"spmd":    {"io", "solvers"},
	"io":      {"collective"},
	"solvers": {"std/os", "std/net", "std/time", "std/log"},
}

func within(path, folder string) bool { return strings.HasPrefix(path+"/", folder+"/") }

func layerOf(path string) (depth int, folder string) {
	depth = len(layers)
	for d, row := range layers {
		for _, f := range row {
			if within(path, f) && len(f) > len(folder) {
				depth, folder = d, f
			}
		}
	}
	return depth, folder
}

func TestImportsPointDown(t *testing.T) {
	const module = "github.com/ringopt/ringopt/"
	listing := succeed(t, "..", nil, "go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...")
	for line := range strings.Lines(listing) {
		paths := strings.Fields(line)
		for i, path := range paths {
			var own bool
			paths[i], own = strings.CutPrefix(path, module)
			if !own {
				paths[i] = "std/" + path
			}
		}
		depth, folder := layerOf(paths[0])
		if folder == "" {
			t.Errorf("%s is in no layer", paths[0])
		}
		for _, path := range paths[1:] {
			theirs, _ := layerOf(path)
			if theirs < depth || slices.ContainsFunc(forbidden[folder], func(f string) bool { return within(path, f) }) {
				t.Errorf("%s imports %s", paths[0], path)
			}
			if strings.Contains(paths[0], "/examples/") && strings.Contains(path, "internal") {
				t.Errorf("the example %s imports %s, which users cannot", paths[0], path)
			}
		}
	}
	entries, err := os.ReadDir("..")
	if err != nil {
		t.Fatal(err)
	}
	for _, entry := range entries {
		_, folder := layerOf(entry.Name())
		if entry.IsDir() && folder == "" && entry.Name() != "docs" && entry.Name()[0] != '.' {
			t.Errorf("the folder %s is in no layer", entry.Name())
		}
	}
}
