package tablelog

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/ringopt/ringopt/internal/storage"
)

// This file follows the Delta Transaction Log Protocol (PROTOCOL.md in delta-io/delta). Each
// version of a table has a commit, which is a file of actions. A checkpoint has the actions that
// add up to one version, so that the commits up to that one may be deleted.

// An action is a line of a commit, or a row of a checkpoint. It has only what a reader needs.
type action struct {
	Add, Remove, Sidecar *fileAction
	Protocol             *protocol
	MetaData             *metadata
}

type fileAction struct {
	// Path is a URI.
	Path            string
	PartitionValues map[string]string
	DeletionVector  *struct{}
}

type protocol struct {
	MinReaderVersion int
	ReaderFeatures   []string
}

type metadata struct {
	Configuration map[string]string
}

// newestReader is the highest version of the protocol for readers that is known here.
const newestReader = 3

// knownFeatures are those that a table may ask of its readers. The first two are refused
// once they are in use, and the last three ask nothing of a reader that takes the files' own types.
var knownFeatures = []string{"deletionVectors", "columnMapping", "v2Checkpoint", "timestampNtz", "typeWidening", "vacuumProtocolCheck"}

// A snapshot is the state of a table after some actions.
type snapshot struct {
	files    map[string]*fileAction // by their decoded paths
	protocol protocol
	metadata metadata
}

// readDelta returns the parts of the newest version.
func readDelta(view *storage.View, log string) ([]Part, error) {
	checkpoint, commits, err := listDeltaLog(view, log)
	if err != nil {
		return nil, err
	}
	s := snapshot{files: map[string]*fileAction{}}
	actions, err := readCheckpoint(view, log, checkpoint)
	if err != nil {
		return nil, err
	}
	s.apply(actions)
	for _, name := range commits {
		actions, err := readActions(view, storage.Join(log, name))
		if err != nil {
			return nil, err
		}
		s.apply(actions)
	}
	return s.parts()
}

var (
	commitName = regexp.MustCompile(`^(\d{20})\.json$`)
	// A checkpoint is one file, which may have a UUID in its name, or else part i of n.
	checkpointName = regexp.MustCompile(`^(\d{20})\.checkpoint(?:\.\d{10}\.(\d{10})|\.[-0-9a-fA-F]{36})?\.(?:parquet|json)$`)
)

// listDeltaLog returns the files of the newest whole checkpoint, if any, and the commits after it.
func listDeltaLog(view *storage.View, log string) (checkpoint, commits []string, err error) {
	entries, err := view.ReadDir(log)
	if err != nil {
		return nil, nil, err
	}
	// The entries come in order of name, and so of version.
	partsSoFar := map[string][]string{}
	for _, name := range entries {
		if commitName.MatchString(name) {
			commits = append(commits, name)
		}
		match := checkpointName.FindStringSubmatch(name)
		if match == nil {
			continue
		}
		version, partCount := match[1], match[2]
		if partCount == "" {
			checkpoint = []string{name}
			continue
		}
		parts := append(partsSoFar[version+partCount], name)
		partsSoFar[version+partCount] = parts
		if int64(len(parts)) == leadingNumber(partCount) {
			checkpoint = parts
		}
	}
	var next int64
	if checkpoint != nil {
		next = leadingNumber(checkpoint[0]) + 1
	}
	commits = slices.DeleteFunc(commits, func(name string) bool { return leadingNumber(name) < next })
	if checkpoint == nil && len(commits) == 0 {
		return nil, nil, errors.New("it has no commit")
	}
	return checkpoint, commits, checkNoGap(commits, next)
}

// leadingNumber returns the number that a name has before its first dot, or -1.
func leadingNumber(name string) int64 {
	digits, _, _ := strings.Cut(name, ".")
	number, err := strconv.ParseUint(digits, 10, 62)
	if err != nil {
		return -1
	}
	return int64(number)
}

// checkNoGap checks that the files of a log are numbered in turn, from first.
func checkNoGap(names []string, first int64) error {
	for k, name := range names {
		want := first + int64(k)
		if leadingNumber(name) != want {
			return fmt.Errorf("it is incomplete, since version %d is missing", want)
		}
	}
	return nil
}

// readActions reads a file of the log, in either of its formats.
func readActions(view *storage.View, path string) ([]action, error) {
	file, size, err := view.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	var actions []action
	if filepath.Ext(path) == ".json" {
		actions, err = decodeLines[action](io.NewSectionReader(file, 0, size))
	} else {
		actions, err = decodeRows(file, size)
	}
	if err == nil && actions == nil {
		err = errors.New("it is empty")
	}
	if err != nil {
		return nil, fmt.Errorf("its file %s cannot be read (%w)", filepath.Base(path), err)
	}
	return actions, nil
}

// decodeLines reads JSON values up to the end.
func decodeLines[T any](r io.Reader) ([]T, error) {
	var values []T
	decoder := json.NewDecoder(r)
	for {
		var value T
		err := decoder.Decode(&value)
		if err == io.EOF {
			return values, nil
		}
		if err != nil {
			return nil, err
		}
		values = append(values, value)
	}
}

// apply moves to the next version. Its actions have no order, and a file that it both removes
// and adds has only got another deletion vector. So the removals come first.
func (s *snapshot) apply(actions []action) {
	for _, a := range actions {
		if a.Remove != nil {
			delete(s.files, decodePath(a.Remove.Path))
		}
	}
	for _, a := range actions {
		if a.Add != nil {
			s.files[decodePath(a.Add.Path)] = a.Add
		}
		if a.Protocol != nil {
			s.protocol = *a.Protocol
		}
		if a.MetaData != nil {
			s.metadata = *a.MetaData
		}
	}
}

var localScheme = regexp.MustCompile(`^file:(//(localhost)?)?/`)

// decodePath returns the path that a URI stands for. One that is not local keeps its scheme.
func decodePath(uri string) string {
	path := localScheme.ReplaceAllLiteralString(uri, "/")
	if rest, ok := strings.CutPrefix(path, "s3a://"); ok { // Hadoop's name for S3
		path = "s3://" + rest
	}
	decoded, err := url.PathUnescape(path)
	if err != nil {
		return path
	}
	return decoded
}

// parts returns the table's files, if their rows are just the table's.
func (s *snapshot) parts() ([]Part, error) {
	if s.protocol.MinReaderVersion > newestReader {
		return nil, fmt.Errorf("it needs a reader of version %d, and ringopt is one of version %d", s.protocol.MinReaderVersion, newestReader)
	}
	for _, feature := range s.protocol.ReaderFeatures {
		if !slices.Contains(knownFeatures, feature) {
			return nil, fmt.Errorf("the table has the feature %q, which ringopt does not read", feature)
		}
	}
	mapping := s.metadata.Configuration["delta.columnMapping.mode"]
	if mapping != "" && !strings.EqualFold(mapping, "none") {
		return nil, errors.New("the table uses column mapping, which ringopt does not read")
	}
	var parts []Part
	for path, file := range s.files {
		if file.DeletionVector != nil {
			return nil, errors.New("the table uses deletion vectors, which ringopt does not read")
		}
		if !strings.Contains(path, "://") {
			path = filepath.Clean(path)
		}
		parts = append(parts, Part{Path: path, Values: file.PartitionValues})
	}
	return parts, nil
}
