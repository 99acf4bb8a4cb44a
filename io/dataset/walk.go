package dataset

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/ringopt/ringopt/internal/storage"
	"github.com/ringopt/ringopt/io/internal/tablelog"
)

// A walker lists the data files in folders. Where a folder belongs to a table that has a log,
// the log lists them.
type walker struct {
	// tables remembers the table that each folder lies in, by the folder's real path.
	tables map[string]loggedTable
	view   *storage.View
}

// A loggedTable is a table with the real path of its folder. Both are zero for no table.
type loggedTable struct {
	*tablelog.Table
	root string
}

// An entry is a file that was found.
type entry struct {
	path string
	// log is set for a part of a table that has one, and values if that has its partition columns.
	log    string
	values map[string]string
}

// isHidden reports whether folders and globs leave a name out. That includes a
// checkpoint, which a resumed run may find among its data.
func isHidden(name string) bool {
	isPartition := strings.Contains(name, "=")
	return strings.HasPrefix(name, ".") || strings.HasPrefix(name, "_") && !isPartition || name == "ringopt.checkpoint"
}

// glob returns the paths that match a pattern. A wildcard matches no hidden name, unless the
// pattern itself starts that name as a hidden one.
func (w *walker) glob(pattern string) (paths []string, err error) {
	matches, err := w.view.Glob(pattern)
	for _, path := range matches {
		hidden := false
		for rest, wanted := path, filepath.Clean(pattern); hasWildcard(wanted); {
			hidden = hidden || isHidden(filepath.Base(rest)) && !isHidden(filepath.Base(wanted))
			rest, wanted = filepath.Dir(rest), filepath.Dir(wanted)
		}
		if !hidden {
			paths = append(paths, path)
		}
	}
	return paths, err
}

func hasWildcard(pattern string) bool { return strings.ContainsAny(pattern, "*?[") }

// list returns the data files below a folder, or else the file itself. It also returns
// the log of the table that the path lies in, if there is one.
func (w *walker) list(path string) (entries []entry, log string, err error) {
	folder, name := path, ""
	if w.view.IsFolder(path) {
		w.view.Preload(path)
	} else {
		folder, name = filepath.Split(path)
	}
	real, err := storage.RealPath(folder)
	if err != nil {
		// The folders above are out of reach, and so is any log in them.
		entries, err = w.appendFiles(nil, path)
		return entries, "", err
	}
	table, err := w.tableAround(real)
	if err != nil {
		return nil, "", err
	}
	if table.Table == nil {
		entries, err = w.appendFiles(nil, path)
		return entries, "", err
	}
	within, err := filepath.Rel(table.root, filepath.Join(real, name))
	if err != nil {
		return nil, "", err
	}
	entries, err = w.appendParts(nil, table.Table, within, path)
	return entries, table.Log, err
}

// tableAround returns the table whose log is in a folder or above it. A table's hidden
// folders are no part of it.
func (w *walker) tableAround(folder string) (loggedTable, error) {
	if table, ok := w.tables[folder]; ok {
		return table, nil
	}
	opened, err := tablelog.Open(w.view, folder)
	table := loggedTable{opened, folder}
	parent := storage.Dir(folder)
	if err == nil && opened == nil && parent != folder && !isHidden(filepath.Base(folder)) {
		table, err = w.tableAround(parent)
	}
	if err != nil {
		return loggedTable{}, err
	}
	w.tables[folder] = table
	return table, nil
}

// appendFiles appends a path, or if that is a folder, all the data files below it.
func (w *walker) appendFiles(entries []entry, path string) ([]entry, error) {
	if !w.view.IsFolder(path) {
		return append(entries, entry{path: path}), nil
	}
	table, err := tablelog.Open(w.view, path)
	if err != nil {
		return nil, err
	}
	if table != nil {
		return w.appendParts(entries, table, ".", path)
	}
	children, err := w.view.ReadDir(path)
	if err != nil {
		return nil, unreadable(path, err)
	}
	for _, child := range children {
		if isHidden(child) {
			continue
		}
		entries, err = w.appendFiles(entries, storage.Join(path, child))
		if err != nil {
			return nil, err
		}
	}
	return entries, nil
}

// appendParts appends the parts of a table that are at or below a path. within is that path
// as seen from the table's folder.
func (w *walker) appendParts(entries []entry, table *tablelog.Table, within, path string) ([]entry, error) {
	for _, part := range table.Below(within) {
		partPath := part.Path
		if !storage.IsAbs(partPath) {
			below, err := filepath.Rel(within, part.Path)
			if err != nil {
				return nil, err
			}
			partPath = storage.Join(path, below)
		}
		if _, err := w.view.Stat(partPath); err != nil {
			return nil, fmt.Errorf("the log %s lists %s, which cannot be found; copy the whole table again", table.Log, partPath)
		}
		entries = append(entries, entry{path: partPath, log: table.Log, values: part.Values})
	}
	return entries, nil
}
