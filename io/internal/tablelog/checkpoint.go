package tablelog

import (
	"cmp"
	"errors"
	"io"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/ringopt/ringopt/internal/storage"
	"github.com/ringopt/ringopt/io/internal/parquet"
)

// readCheckpoint returns the actions in the files of a Delta checkpoint, and in the sidecar files
// that those name.
func readCheckpoint(view *storage.View, log string, names []string) ([]action, error) {
	var all []action
	for _, name := range names {
		actions, err := readActions(view, storage.Join(log, name))
		if err != nil {
			return nil, err
		}
		all = append(all, actions...)
		for _, a := range actions {
			if a.Sidecar == nil {
				continue
			}
			more, err := readActions(view, storage.Join(log, "_sidecars", filepath.Base(decodePath(a.Sidecar.Path))))
			if err != nil {
				return nil, err
			}
			all = append(all, more...)
		}
	}
	if names != nil && !slices.ContainsFunc(all, func(a action) bool { return a.Protocol != nil }) {
		return nil, errors.New("its checkpoint is incomplete, since that has no protocol")
	}
	return all, nil
}

// decodeRows reads the actions of a Parquet file. It leaves out removals, which in a checkpoint
// only tell what may be cleaned up.
func decodeRows(file io.ReaderAt, size int64) ([]action, error) {
	footer, err := parquet.Open(file, size)
	if err != nil {
		return nil, err
	}
	read := func(name string, nth int) column {
		values, readErr := footer.Strings(file, name, nth)
		err = cmp.Or(err, readErr)
		return values
	}
	var (
		paths           = read("add.path", 0)
		partitionKeys   = read("add.partitionValues", 0)
		partitionValues = read("add.partitionValues", 1)
		deletionVectors = read("add.deletionVector.storageType", 0)
		sidecars        = read("sidecar.path", 0)
		versions        = read("protocol.minReaderVersion", 0)
		features        = read("protocol.readerFeatures", 0)
		settingKeys     = read("metaData.configuration", 0)
		settingValues   = read("metaData.configuration", 1)
	)
	if err != nil {
		return nil, err
	}
	actions := make([]action, max(len(paths), len(sidecars), len(versions), len(settingKeys)))
	for row := range actions {
		a := &actions[row]
		if paths.value(row) != "" {
			a.Add = &fileAction{Path: paths.value(row), PartitionValues: pairUp(partitionKeys.list(row), partitionValues.list(row))}
			if deletionVectors.value(row) != "" {
				a.Add.DeletionVector = &struct{}{}
			}
		}
		if sidecars.value(row) != "" {
			a.Sidecar = &fileAction{Path: sidecars.value(row)}
		}
		version, err := strconv.Atoi(versions.value(row))
		if err == nil {
			a.Protocol = &protocol{MinReaderVersion: version, ReaderFeatures: features.list(row)}
		}
		if len(settingKeys.list(row)) > 0 {
			a.MetaData = &metadata{Configuration: pairUp(settingKeys.list(row), settingValues.list(row))}
		}
	}
	return actions, nil
}

// A column has the values of each row. It is nil if the file lacks it.
type column [][]string

func (c column) list(row int) []string {
	if row >= len(c) {
		return nil
	}
	return c[row]
}

func (c column) value(row int) string {
	if len(c.list(row)) == 0 {
		return ""
	}
	return c[row][0]
}

func pairUp(keys, values []string) map[string]string {
	pairs := map[string]string{}
	for k := range min(len(keys), len(values)) {
		pairs[keys[k]] = values[k]
	}
	return pairs
}
