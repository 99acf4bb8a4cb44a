package dataset

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sort"
	"strconv"
	"strings"

	"github.com/zeebo/xxh3"
	"golang.org/x/sync/errgroup"

	"github.com/ringopt/ringopt/internal/lent"
	"github.com/ringopt/ringopt/internal/storage"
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
// A pattern may also be s3://bucket/key, where a prefix is a folder, or the https:// address of one file.
//
// Of a Delta table or of Spark's streaming output, Find returns the files that the log lists.
// It refuses Iceberg and Hudi tables. A file that is the only pattern is taken as it is.
func Find(patterns []string) ([]File, error) {
	files, err := FindEach(patterns)
	return slices.Concat(files...), err
}

// FindEach is [Find] with a list of files for each pattern.
func FindEach(patterns []string) ([][]File, error) {
	w := &walker{tables: map[string]loggedTable{}, view: &storage.View{}}
	files := make([][]File, len(patterns))
	for k, pattern := range storage.ConcealAll(patterns) {
		for _, filledIn := range w.fillInRanks(pattern) {
			more, err := w.find(filledIn, len(patterns) == 1)
			// A request that failed may have hidden a file or a table's log.
			if err := cmp.Or(w.view.Err(), err); err != nil {
				return nil, err
			}
			files[k] = append(files[k], more...)
		}
	}
	return files, nil
}

// fillInRanks returns the pattern for each rank, or else the pattern itself.
func (w *walker) fillInRanks(pattern string) (patterns []string) {
	if !strings.Contains(pattern, RankField) {
		return []string{pattern}
	}
	for rank := range max(countRanks(w.view, pattern), 1) {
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
	files, err := w.describeAll(entries)
	for k, e := range entries {
		files[k].Partition = partitionOf(e, folder)
	}
	return files, err
}

// describeAll looks at remote files several at a time. It returns the error of the first that has one.
func (w *walker) describeAll(entries []entry) ([]File, error) {
	files := make([]File, len(entries))
	errs := make([]error, len(entries))
	looks, failed := errgroup.WithContext(context.Background())
	looks.SetLimit(remoteLooks)
	for k := 0; k < len(entries) && failed.Err() == nil; k++ {
		path := entries[k].path
		if !storage.IsRemote(path) {
			files[k], errs[k] = Describe(path)
			continue
		}
		info, err := w.view.Stat(path)
		looks.Go(func() error {
			files[k], errs[k] = describeFound(path, info, err)
			return errs[k]
		})
	}
	_ = looks.Wait() // its error is among errs
	return files, cmp.Or(errs...)
}

// expand lists the files of a path or a glob. It also returns the last folder that the pattern spells out.
func (w *walker) expand(pattern string, alone bool) (entries []entry, folder string, err error) {
	info, err := w.view.Stat(pattern)
	scheme := unknownScheme(pattern)
	switch {
	case err != nil && scheme != "":
		// The rest of the address may have a password.
		return nil, "", fmt.Errorf("an address that starts with %s:// cannot be read; write s3:// or https://, "+
			"and for another service than Amazon's set AWS_ENDPOINT_URL", scheme)
	case err != nil && hasWildcard(pattern) && !storage.IsWeb(pattern) && w.view.Err() == nil:
		return w.expandGlob(pattern)
	case err != nil:
		return nil, "", unreadable(pattern, err)
	case info.IsFolder:
		entries, _, err = w.list(pattern)
		return entries, pattern, err
	case alone || !info.IsRegular:
		return []entry{{path: pattern}}, storage.Dir(pattern), nil
	}
	// Several files may be what a shell has made of a glob, so they too must be in their table's log.
	entries, log, err := w.list(pattern)
	if err == nil && len(entries) == 0 {
		err = fmt.Errorf("%s is no part of its table, by the log %s; give the table's folder, %s, or copy the file out of it",
			pattern, log, storage.Dir(log))
	}
	return entries, storage.Dir(pattern), err
}

// unknownScheme returns the start of a URL that storage does not take, such as s3a or gs, and otherwise "".
func unknownScheme(pattern string) string {
	scheme, _, isURL := strings.Cut(pattern, "://")
	if !isURL || storage.IsRemote(pattern) || strings.Contains(scheme, "/") {
		return ""
	}
	return scheme
}

func (w *walker) expandGlob(pattern string) (entries []entry, folder string, err error) {
	paths, err := w.glob(pattern)
	if err != nil {
		return nil, "", unreadable(pattern, err)
	}
	for _, path := range paths {
		more, _, err := w.list(path)
		if err != nil {
			return nil, "", err
		}
		entries = append(entries, more...)
	}
	folder = pattern
	for hasWildcard(folder) {
		folder = storage.Dir(folder)
	}
	return entries, folder, nil
}

// Ranks returns one more than the highest number for which a pattern with
// [RankField] names something, or 0.
func Ranks(pattern string) int { return countRanks(&storage.View{}, storage.Conceal(pattern)) }

func countRanks(view *storage.View, pattern string) (ranks int) {
	isNotDigit := func(r rune) bool { return r < '0' || r > '9' }
	names, err := view.Glob(strings.ReplaceAll(pattern, RankField, "[0-9]*"))
	if err != nil {
		return probeRanks(view, pattern)
	}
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

// probeRanks is countRanks where nothing can be listed. It takes the numbers to have no gap.
func probeRanks(view *storage.View, pattern string) int {
	const mostRanks = 1 << 16
	isAbsent := func(rank int) bool {
		_, err := view.Stat(strings.ReplaceAll(pattern, RankField, strconv.Itoa(rank)))
		return err != nil
	}
	limit := 1
	for limit < mostRanks && !isAbsent(limit) {
		limit *= 2
	}
	return sort.Search(limit, isAbsent)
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
	name = storage.Conceal(name)
	info, err := new(storage.View).Stat(name)
	return describeFound(name, info, err)
}

// describeFound is Describe, given the outcome of a look for the file.
func describeFound(name string, found storage.Info, err error) (File, error) {
	stream := File{Name: name}
	switch {
	case err != nil:
		return stream, unreadable(name, err)
	case found.Local == nil && found.IsRegular:
		return describeRemote(found.Object)
	case found.Local == nil:
		return stream, fmt.Errorf("%s is a folder; name a file", name)
	}
	info := found.Local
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
