package tablelog

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/internal/storage"
)

// Spark's structured streaming logs the files that each batch has written. A batch's file is named
// for its number. One whose name ends in .compact also lists the files of all earlier batches.

var batchName = regexp.MustCompile(`^\d+(\.compact)?$`)

// A sinkFile is a line of a batch's file. Its Path is an absolute URI.
type sinkFile struct{ Path, Action string }

func readSparkStream(view *storage.View, log string) ([]Part, error) {
	batches, err := listBatches(view, log)
	if err != nil {
		return nil, err
	}
	live := map[string]bool{}
	for _, name := range batches {
		files, err := readBatch(view, storage.Join(log, name))
		if err != nil {
			return nil, fmt.Errorf("its file %s cannot be read (%w)", name, err)
		}
		for _, file := range files {
			live[pathInTable(view, decodePath(file.Path), storage.Dir(log))] = file.Action != "delete"
		}
	}
	var parts []Part
	for path, isLive := range live {
		if isLive {
			parts = append(parts, Part{Path: path})
		}
	}
	return parts, nil
}

// listBatches returns the newest compacted batch, if any, and those after it.
func listBatches(view *storage.View, log string) ([]string, error) {
	entries, err := view.ReadDir(log)
	if err != nil {
		return nil, err
	}
	var names []string
	var first int64
	for _, name := range entries {
		if !batchName.MatchString(name) {
			continue
		}
		names = append(names, name)
		if strings.HasSuffix(name, ".compact") {
			first = max(first, leadingNumber(name))
		}
	}
	names = slices.DeleteFunc(names, func(name string) bool { return leadingNumber(name) < first })
	slices.SortFunc(names, func(a, b string) int { return cmp.Compare(leadingNumber(a), leadingNumber(b)) })
	return names, checkNoGap(names, first)
}

func readBatch(view *storage.View, path string) ([]sinkFile, error) {
	data, err := view.ReadFile(path)
	if err != nil {
		return nil, err
	}
	version, lines, _ := bytes.Cut(data, []byte("\n"))
	if string(version) != "v1" {
		return nil, errors.New("it does not start with v1")
	}
	return decodeLines[sinkFile](bytes.NewReader(lines))
}

// pathInTable returns where in its folder a table has a file, given where it was written. The table
// may have moved since. Only key=value folders lie between its folder and its files, and the
// path is the longest of such a form that exists.
func pathInTable(view *storage.View, written, folder string) string {
	names := strings.Split(written, "/")
	last := len(names) - 1
	first := last
	for first > 0 && strings.Contains(names[first-1], "=") {
		first--
	}
	for start := first; start <= last; start++ {
		path := filepath.Join(names[start:]...)
		if _, err := view.Stat(storage.Join(folder, path)); err == nil {
			return path
		}
	}
	return filepath.Join(names[first:]...)
}
