// Package tablelog reads the logs that some writers keep beside a table's files.
//
// Such a folder also holds files that are no part of the table: those of earlier versions, and
// those of writes that failed. Only the log tells them apart. This package lists the files of
// Delta Lake tables and of Spark's streaming output, and refuses Iceberg and Hudi tables.
package tablelog

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/internal/storage"
)

// A Table is the current version of a table that has a log.
type Table struct {
	// Log is the path of the log's folder.
	Log string
	// Parts are in order of their paths.
	Parts []Part
}

// A Part is a file that holds some of a table's rows.
type Part struct {
	// Path is absolute, or else starts at the table's folder.
	Path string
	// Values has the value of each partition column, with "" for null. It is nil if the log
	// leaves those to the names of the folders.
	Values map[string]string
}

// A format is a kind of log.
type format struct {
	name string
	// folder holds the log. If entry is set, it must also have a file of such a name.
	folder string
	entry  *regexp.Regexp
	// read lists the parts. It is nil for a format that is refused.
	read func(view *storage.View, log string) ([]Part, error)
	// export tells how to write the table's rows as plain files.
	export string
}

// A table may have logs of several formats, and then the first counts.
var formats = []format{
	{
		name: "Delta Lake", folder: "_delta_log", read: readDelta,
		export: `in DuckDB, COPY (FROM delta_scan('TABLE')) TO 'rows.parquet'`,
	},
	{
		name: "Hudi", folder: ".hoodie",
		export: `in Spark, spark.read.format("hudi").load("TABLE").write.parquet("rows")`,
	},
	{
		name: "Iceberg", folder: "metadata",
		entry:  regexp.MustCompile(`^(version-hint\.text|snap-\d+.*\.avro|v?\d+(-.*)?(\.gz)?\.metadata\.json(\.gz)?)$`),
		export: `in Spark, spark.table("catalog.db.name").write.parquet("rows")`,
	},
	{
		name: "Spark streaming", folder: "_spark_metadata", read: readSparkStream,
		export: `in Spark, spark.read.load("TABLE").write.parquet("rows")`,
	},
}

var errNotRead = errors.New("ringopt does not read such a log, and without it deleted and replaced rows would count")

// Open returns the table whose folder this is, or nil if the folder has no log.
func Open(view *storage.View, folder string) (*Table, error) {
	for _, f := range formats {
		log := storage.Join(folder, f.folder)
		if !f.isLog(view, log) {
			continue
		}
		parts, err := f.listParts(view, folder, log)
		if err != nil {
			return nil, fmt.Errorf("%s is the log of a table in %s format: %w; export the current rows to Parquet and give those (%s)",
				log, f.name, err, strings.Replace(f.export, "TABLE", folder, 1))
		}
		return &Table{Log: log, Parts: parts}, nil
	}
	return nil, nil
}

func (f *format) isLog(view *storage.View, path string) bool {
	if !view.IsFolder(path) {
		return false
	}
	if f.entry == nil {
		return true
	}
	names, _ := view.ReadDir(path) // a folder that cannot be listed shows no log
	return slices.ContainsFunc(names, f.entry.MatchString)
}

func (f *format) listParts(view *storage.View, folder, log string) ([]Part, error) {
	if f.read == nil {
		return nil, errNotRead
	}
	parts, err := f.read(view, log)
	if err != nil {
		return nil, err
	}
	root, err := storage.Abs(folder)
	if err != nil {
		return nil, err
	}
	for k := range parts {
		parts[k].Path = strings.TrimPrefix(parts[k].Path, root+"/")
		if err := checkReach(root, parts[k].Path); err != nil {
			return nil, err
		}
	}
	slices.SortFunc(parts, func(a, b Part) int { return strings.Compare(a.Path, b.Path) })
	return parts, nil
}

// checkReach refuses a part that is in another kind of storage than its table.
func checkReach(root, path string) error {
	isURL := strings.Contains(path, "://")
	switch {
	case !storage.IsS3(root) && isURL:
		return errors.New("the table has files that are not on this machine")
	case storage.IsS3(root) && (filepath.IsAbs(path) || isURL && !storage.IsS3(path)):
		return errors.New("the table has files that are not in S3")
	}
	return nil
}

// Below returns the parts that lie in a folder of the table, or the one that is this file.
// The path starts at the table's folder, which is itself ".".
func (t *Table) Below(path string) []Part {
	if path == "." {
		return t.Parts
	}
	search := func(path string) (int, bool) {
		return slices.BinarySearchFunc(t.Parts, path, func(p Part, path string) int { return strings.Compare(p.Path, path) })
	}
	at, found := search(path)
	if found {
		return t.Parts[at : at+1]
	}
	first, _ := search(path + "/")
	end, _ := search(path + "0") // which is the character after the slash
	return t.Parts[first:end]
}
