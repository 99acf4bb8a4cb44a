package tablelog

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go"

	"github.com/ringopt/ringopt/internal/storage"
)

type files = map[string]string

// list writes the files of a table, and returns its parts as text.
func list(t *testing.T, contents files) (string, error) {
	folder := t.TempDir()
	for name, text := range contents {
		path := filepath.Join(folder, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(strings.ReplaceAll(text, "FOLDER", folder)), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	table, err := Open(&storage.View{}, folder)
	if err != nil {
		return "", err
	}
	return strings.ReplaceAll(fmt.Sprint(table.Parts), " map[]", ""), nil
}

func version(number int, ending string) string {
	return fmt.Sprintf("_delta_log/%020d.%s", number, ending)
}

func commits(texts ...string) files {
	contents := files{}
	for k, text := range texts {
		contents[version(k, "json")] = text
	}
	return contents
}

// These are the parts of a checkpoint's schema that are read.
type (
	storedAction struct {
		Add      *storedFile     `parquet:"add,optional"`
		Remove   *storedFile     `parquet:"remove,optional"`
		Sidecar  *storedFile     `parquet:"sidecar,optional"`
		Protocol *storedProtocol `parquet:"protocol,optional"`
		MetaData *storedMetadata `parquet:"metaData,optional"`
	}
	storedFile struct {
		Path   string            `parquet:"path"`
		Values map[string]string `parquet:"partitionValues"`
		Vector *storedVector     `parquet:"deletionVector,optional"`
	}
	storedVector struct {
		Type string `parquet:"storageType"`
	}
	storedProtocol struct {
		Version  int32    `parquet:"minReaderVersion"`
		Features []string `parquet:"readerFeatures,list"`
	}
	storedMetadata struct {
		Configuration map[string]string `parquet:"configuration"`
	}
)

func stored(actions ...storedAction) string {
	var data bytes.Buffer
	if err := parquet.Write(&data, actions, parquet.MaxRowsPerRowGroup(2)); err != nil {
		panic(err)
	}
	return data.String()
}

func adding(path string) storedAction { return storedAction{Add: &storedFile{Path: path}} }

var plainProtocol = storedAction{Protocol: &storedProtocol{Version: 1}}

const (
	addA       = `{"add":{"path":"a"}}` + "\n"
	addB       = `{"add":{"path":"b"}}` + "\n"
	removeA    = `{"remove":{"path":"a"}}` + "\n"
	withVector = `{"add":{"path":"a","deletionVector":{"storageType":"u"}}}` + "\n"
	aUUID      = "80a083e8-7026-4e79-81be-64bd76c43a11"
)

func TestTheLogGivesTheLiveFiles(t *testing.T) {
	partitioned := storedAction{Add: &storedFile{Path: "c", Values: map[string]string{"k": "v", "n": ""}}}
	for name, c := range map[string]struct {
		files files
		want  string
	}{
		"removed":  {commits(addA, addB+removeA), "[{b}]"},
		"restored": {commits(addA, removeA, addA, addA), "[{a}]"},
		"escapes":  {commits(`{"add":{"path":"k=%2541/a%20+b"}}`+addA, `{"remove":{"path":"%61"}}`), "[{k=%41/a +b}]"},
		"absolute": {commits(`{"add":{"path":"file:///else/a"}}{"add":{"path":"file:FOLDER/b"}}`), "[{/else/a} {b}]"},
		"values":   {commits(`{"add":{"path":"a","partitionValues":{"k":"v","n":null}}}`), "[{a map[k:v n:]}]"},
		"changes":  {commits(addA + `{"cdc":{"path":"_change_data/b"}}{"commitInfo":{"add":1}}`), "[{a}]"},
		"unused features": {
			commits(`{"protocol":{"minReaderVersion":3,"readerFeatures":["deletionVectors","columnMapping"]}}`+withVector, addB+removeA), "[{b}]",
		},
		"checkpoint": {files{
			version(3, "json"):               `{"add":{"path":"old"}}`,
			version(3, "checkpoint.parquet"): stored(plainProtocol, adding("a"), partitioned, storedAction{Remove: &storedFile{Path: "old"}}),
			version(4, "json"):               removeA + addB,
		}, "[{b} {c map[k:v n:]}]"},
		"checkpoints in parts, the last unfinished": {files{
			version(1, "checkpoint.0000000001.0000000002.parquet"): stored(plainProtocol, adding("a")),
			version(1, "checkpoint.0000000002.0000000002.parquet"): stored(adding("c")),
			version(2, "json"): addB,
			version(2, "checkpoint.0000000001.0000000002.parquet"): stored(plainProtocol),
		}, "[{a} {b} {c}]"},
		"sidecars": {files{
			version(5, "checkpoint."+aUUID+".json"): `{"protocol":{"minReaderVersion":3}}{"sidecar":{"path":"s.parquet"}}`,
			"_delta_log/_sidecars/s.parquet":        stored(adding("a"), adding("b")),
		}, "[{a} {b}]"},
		"sidecars of Parquet": {files{
			version(5, "checkpoint."+aUUID+".parquet"): stored(plainProtocol, storedAction{Sidecar: &storedFile{Path: "s.parquet"}}),
			"_delta_log/_sidecars/s.parquet":           stored(adding("a")),
		}, "[{a}]"},
		"Spark's stream": {files{
			"_spark_metadata/8":         "v1\n" + `{"path":"file:///gone/old","action":"add"}`,
			"_spark_metadata/9.compact": "v1\n" + `{"path":"s3://bucket/run=1/k=a%20b/p","action":"add"}`,
			"_spark_metadata/10":        "v1\n" + `{"path":"file:///moved/q","action":"add"}`,
			"_spark_metadata/11":        "v1",
			"k=a b/p":                   "",
		}, "[{k=a b/p} {q}]"},
	} {
		got, err := list(t, c.files)
		if err != nil || got != c.want {
			t.Errorf("%s: got %s, %v; want %s", name, got, err, c.want)
		}
	}
}

func TestWhatCannotBeReadRightlyIsRefused(t *testing.T) {
	checkpoint := func(actions ...storedAction) files {
		return files{version(1, "checkpoint.parquet"): stored(actions...)}
	}
	mapping := &storedMetadata{Configuration: map[string]string{"a": "b", "delta.columnMapping.mode": "id"}}
	for _, c := range []struct {
		cause string
		files files
	}{
		{"deletion vectors", commits(addA, withVector+removeA)},
		{"deletion vectors", checkpoint(plainProtocol, storedAction{Add: &storedFile{Path: "a", Vector: &storedVector{"i"}}})},
		{"column mapping", commits(`{"metaData":{"configuration":{"delta.columnMapping.mode":"name"}}}`)},
		{"column mapping", checkpoint(plainProtocol, storedAction{MetaData: mapping})},
		{"version 4", commits(`{"protocol":{"minReaderVersion":4}}`)},
		{"catalogManaged", checkpoint(storedAction{Protocol: &storedProtocol{3, []string{"timestampNtz", "catalogManaged"}}})},
		{"no protocol", checkpoint(adding("a"))},
		{"not on this machine", commits(`{"add":{"path":"s3://bucket/a"}}`)},
		{"version 0 is missing", files{version(1, "json"): addA}},
		{"version 1 is missing", files{version(0, "json"): addA, version(2, "json"): addB}},
		{"cannot be read", commits(addA + `{"remove":{"pa`)},
		{"cannot be read", commits(addA, "")},
		{"no commit", files{"_delta_log/_last_checkpoint": "{}"}},
		{"version 0 is missing", files{"_spark_metadata/1": "v1"}},
	} {
		_, err := list(t, c.files)
		if err == nil || !strings.Contains(err.Error(), c.cause) || !strings.Contains(err.Error(), "export the current rows") {
			t.Errorf("got %v, want %q", err, c.cause)
		}
	}
}

func FuzzLogs(f *testing.F) {
	f.Add(stored(plainProtocol, adding("a")), addB+removeA)
	f.Fuzz(func(t *testing.T, checkpoint, commit string) {
		// Any error will do, but no panic.
		list(t, files{version(0, "checkpoint.parquet"): checkpoint, version(1, "json"): commit})
		list(t, commits(commit))
		list(t, files{"_spark_metadata/0": "v1\n" + commit})
	})
}
