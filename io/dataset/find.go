package dataset

import (
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/ringopt/ringopt/internal/lent"
	"github.com/ringopt/ringopt/io/internal/example"
	"github.com/ringopt/ringopt/io/internal/unpack"
)

const (
	// Stdin names the standard input.
	Stdin = "-"
	// ExamplePrefix starts the name of data that is built in, as in example:spam.
	ExamplePrefix = "example:"
	// RankField, in a path, stands for a rank's number.
	RankField = "{rank}"
)

// Find returns the files that the patterns name. A pattern is a file, a folder,
// a glob, [Stdin] or an example. Folders and globs leave out checkpoints, and names
// that start with a dot or an underscore. [RankField] stands for each number from 0
// to the highest that has a file.
//
// Of a Delta table or of Spark's streaming output, Find returns the files that the log lists.
// It refuses Iceberg and Hudi tables. A file that is the only pattern is taken as it is.
func Find(patterns []string) ([]File, error) {
	files, err := FindEach(patterns)
	return slices.Concat(files...), err
}

// FindEach is [Find] with a list of files for each pattern.
func FindEach(patterns []string) ([][]File, error) {
	w := &walker{tables: map[string]loggedTable{}}
	files := make([][]File, len(patterns))
	for k, pattern := range patterns {
		for _, filledIn := range fillInRanks(pattern) {
			more, err := w.find(filledIn, len(patterns) == 1)
			if err != nil {
				return nil, err
			}
			files[k] = append(files[k], more...)
		}
	}
	return files, nil
}

// fillInRanks returns the pattern for each rank, or else the pattern itself.
func fillInRanks(pattern string) (patterns []string) {
	if !strings.Contains(pattern, RankField) {
		return []string{pattern}
	}
	for rank := range max(Ranks(pattern), 1) {
		patterns = append(patterns, strings.ReplaceAll(pattern, RankField, strconv.Itoa(rank)))
	}
	return patterns
}

// find returns the files that one pattern stands for. alone tells that there is no other pattern.
func (w *walker) find(pattern string, alone bool) ([]File, error) {
	if pattern == Stdin || strings.HasPrefix(pattern, ExamplePrefix) || lent.Find(pattern) != nil {
		file, err := Describe(pattern)
		return []File{file}, err
	}
	entries, folder, err := w.expand(pattern, alone)
	if err != nil {
		return nil, err
	}
	if len(entries) == 0 {
		return nil, fmt.Errorf("%s: no data file is there; check the path", pattern)
	}
	files := make([]File, len(entries))
	for k, e := range entries {
		files[k], err = Describe(e.path)
		if err != nil {
			return nil, err
		}
		files[k].Partition = partitionOf(e, folder)
	}
	return files, nil
}

// expand lists the files of a path or a glob. It also returns the last folder that the pattern spells out.
func (w *walker) expand(pattern string, alone bool) (entries []entry, folder string, err error) {
	info, err := os.Stat(pattern)
	switch {
	case err != nil && hasWildcard(pattern):
		return w.expandGlob(pattern)
	case err != nil:
		return nil, "", unreadable(pattern, err)
	case info.IsDir():
		entries, _, err = w.list(pattern)
		return entries, pattern, err
	case alone || !info.Mode().IsRegular():
		return []entry{{path: pattern}}, filepath.Dir(pattern), nil
	}
	// Several files may be what a shell has made of a glob, so they too must be in their table's log.
	entries, log, err := w.list(pattern)
	if err == nil && len(entries) == 0 {
		err = fmt.Errorf("%s is no part of its table, by the log %s; give the table's folder, %s, or copy the file out of it",
			pattern, log, filepath.Dir(log))
	}
	return entries, filepath.Dir(pattern), err
}

func (w *walker) expandGlob(pattern string) (entries []entry, folder string, err error) {
	for _, path := range glob(pattern) {
		more, _, err := w.list(path)
		if err != nil {
			return nil, "", err
		}
		entries = append(entries, more...)
	}
	folder = pattern
	for hasWildcard(folder) {
		folder = filepath.Dir(folder)
	}
	return entries, folder, nil
}

// Ranks returns one more than the highest number for which a pattern with
// [RankField] names something, or 0.
func Ranks(pattern string) (ranks int) {
	isNotDigit := func(r rune) bool { return r < '0' || r > '9' }
	names, _ := filepath.Glob(strings.ReplaceAll(pattern, RankField, "[0-9]*")) // a malformed glob matches nothing
	for _, name := range names {
		// Any run of digits in the name may be the rank.
		for _, digits := range strings.FieldsFunc(name, isNotDigit) {
			rank, err := strconv.Atoi(digits)
			filledIn := filepath.Clean(strings.ReplaceAll(pattern, RankField, digits))
			matches, _ := filepath.Match(filledIn, filepath.Clean(name))
			if matches && err == nil {
				ranks = max(ranks, rank+1)
			}
		}
	}
	return ranks
}

// Describe looks at one file. It reads nothing from a pipe.
func Describe(name string) (File, error) {
	d := lent.Find(name)
	if d != nil {
		return describeLent(name, d), nil
	}
	stream := File{Name: name}
	key, isExample := strings.CutPrefix(name, ExamplePrefix)
	if isExample && example.Files[key] == "" {
		return stream, fmt.Errorf("there is no %s; the examples are %v", name, slices.Sorted(maps.Keys(example.Files)))
	}
	if isExample || name == Stdin {
		return stream, nil
	}
	info, err := os.Stat(name)
	if err != nil {
		return stream, unreadable(name, err)
	}
	differsByProcess := name == "/dev/stdin" || strings.HasPrefix(name, "/dev/fd/") || strings.HasPrefix(name, "/proc/")
	if !info.Mode().IsRegular() || differsByProcess {
		return stream, nil
	}
	sample, plain, err := samplePlainFile(name, info.Size())
	if err != nil {
		return stream, unreadable(name, err)
	}
	if !plain {
		return File{Name: name, stamp: stampOf(info)}, nil
	}
	return File{Name: name, Seekable: true, Size: info.Size(), Sample: sample, stamp: stampOf(info)}, nil
}

// samplePlainFile hashes a few evenly spaced pieces of a file. It stops at the first, and
// reports false, if the file cannot be read as it is.
func samplePlainFile(name string, size int64) (hash uint64, plain bool, err error) {
	file, err := os.Open(name)
	if err != nil {
		return 0, false, err
	}
	defer file.Close()
	const pieces = 8
	lastOffset := max(0, size-unpack.HeadBytes)
	piece := make([]byte, unpack.HeadBytes)
	var sample []byte
	for k := range int64(pieces) {
		n, err := file.ReadAt(piece, lastOffset*k/(pieces-1))
		if err != nil && err != io.EOF {
			return 0, false, err
		}
		if k == 0 && !unpack.IsPlain(piece[:n]) {
			return 0, false, nil
		}
		sample = append(sample, piece[:n]...)
	}
	return xxh3.Hash(sample), true, nil
}
