package main

import (
	_ "embed"
	"os"
	"path/filepath"
)

//go:embed peer.py
var script []byte

// writeScript puts peer.py in a folder, and returns its path.
func writeScript(folder string) (string, error) {
	path := filepath.Join(folder, "peer.py")
	return path, os.WriteFile(path, script, 0o666)
}
