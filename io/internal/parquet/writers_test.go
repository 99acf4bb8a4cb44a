package parquet

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/klauspost/compress/gzip"

	"github.com/ringopt/ringopt/internal/testenv"
	"github.com/ringopt/ringopt/io/internal/table"
)

// These tests compare every value in files from DuckDB, pyarrow, Polars and Spark with
// what the writer's own reader found there. testdata/write.py makes both.

const samples = "testdata/samples"

func TestSamplesOfRealWriters(t *testing.T) { compareFolder(t, samples) }

func TestEveryWayOfRealWriters(t *testing.T) {
	if !testenv.Long() {
		t.Skip("runs with RINGOPT_LONG=1")
	}
	python := os.Getenv("RINGOPT_TEST_WRITERS_PYTHON")
	if python == "" {
		testenv.Missing(t, "needs RINGOPT_TEST_WRITERS_PYTHON to name a Python with duckdb, pandas, polars, pyarrow and pyspark")
	}
	folder := t.TempDir()
	if output, err := exec.Command(python, "testdata/write.py", "--full", folder).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	compareFolder(t, folder)
}

// A jsonRow has a row's values by their dotted names. Its numbers are json.Numbers.
type jsonRow = map[string]any

func compareFolder(t *testing.T, folder string) {
	tables, _ := filepath.Glob(filepath.Join(folder, "*.jsonl.gz"))
	files, values := 0, 0
	for _, expected := range tables {
		want := readExpected(t, expected)
		paths, _ := filepath.Glob(strings.TrimSuffix(expected, "jsonl.gz") + "*.parquet")
		for _, path := range paths {
			files++
			t.Run(filepath.Base(path), func(t *testing.T) { values += compareFile(t, path, want) })
		}
	}
	all, _ := filepath.Glob(filepath.Join(folder, "*.parquet"))
	if files == 0 || files != len(all) {
		t.Errorf("compared %d of %d files", files, len(all))
	}
	t.Run("Spark's JSON", func(t *testing.T) { compareSparksJSON(t, folder) })
	t.Logf("compared %d values in %d files", values, files)
}

func readExpected(t *testing.T, path string) (rows []jsonRow) {
	unpacked, err := gzip.NewReader(bytes.NewReader(readFile(t, path)))
	if err != nil {
		t.Fatal(err)
	}
	decoder := json.NewDecoder(unpacked)
	decoder.UseNumber()
	for {
		var row jsonRow
		err := decoder.Decode(&row)
		if err == io.EOF {
			return rows
		}
		if err != nil {
			t.Fatal(err)
		}
		rows = append(rows, row)
	}
}

func readFile(t testing.TB, path string) []byte {
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func everyColumn(name string) (string, table.Kind) { return name, table.Auto }

// compareFile reads a file in small blocks, in a random order. It returns the number of values.
func compareFile(t *testing.T, path string, want []jsonRow) (values int) {
	source := bytes.NewReader(readFile(t, path))
	f, err := Open(source, source.Size())
	if err != nil {
		t.Fatal(err)
	}
	if _, err := f.Outline(source); err != nil {
		t.Fatal(err)
	}
	var blocks []block
	var firstRows []int // of each block, in the whole file
	rows := 0
	step := int64(len(want)/16 + 1)
	for k, group := range f.groups {
		for lo := int64(0); lo < group.NumRows; lo += step {
			blocks = append(blocks, block{k, lo, min(lo+step, group.NumRows)})
			firstRows = append(firstRows, rows+int(lo))
		}
		rows += int(group.NumRows)
	}
	if rows != len(want) {
		t.Fatalf("it has %d rows, not %d", rows, len(want))
	}
	var r Reader
	var frame table.Frame
	for _, k := range rand.New(rand.NewPCG(1, 2)).Perm(len(blocks)) {
		frame.KeepWords = true
		if err := r.read(f, source, blocks[k], everyColumn, &frame); err != nil {
			t.Fatal(err)
		}
		compareFrame(t, &frame, want[firstRows[k]:][:blocks[k].hi-blocks[k].lo])
		values += len(frame.Cells)
	}
	return values
}

func compareFrame(t *testing.T, frame *table.Frame, want []jsonRow) {
	if frame.Len() != len(want) {
		t.Fatalf("a frame has %d rows, not %d", frame.Len(), len(want))
	}
	for i, row := range want {
		unmet := maps.Clone(row)
		cells, fields := frame.Row(i)
		for field, cell := range cells {
			if fields != nil {
				field = int(fields[field])
			}
			name := nameInRow(row, frame.Names[field])
			value, ok := row[name]
			if !ok || !isValue(frame, cell, value) {
				t.Fatalf("%s is %q, where the writer reads %v in the row %v", frame.Names[field], frame.Spell(cell), value, row)
			}
			delete(unmet, name)
		}
		if len(unmet) > 0 {
			t.Fatalf("a row lacks %v", unmet)
		}
	}
}

// nameInRow returns a column's name, or that of a null struct which the column is in.
func nameInRow(row jsonRow, name string) string {
	for at := range len(name) {
		if name[at] != '.' {
			continue
		}
		if value, ok := row[name[:at]]; ok && value == nil {
			return name[:at]
		}
	}
	return name
}

// isValue reports whether a cell is exactly a value. A whole number must keep all its
// digits, and any other number must be the nearest float64.
func isValue(frame *table.Frame, cell float64, value any) bool {
	isNumber := cell == cell
	switch value := value.(type) {
	case nil:
		return !isNumber && table.Code(cell) < 0
	case json.Number:
		if strings.ContainsAny(string(value), ".e") {
			x, _ := value.Float64()
			return cell == x
		}
		return frame.Spell(cell) == string(value) && (isNumber || len(value) > 15)
	}
	return !isNumber && frame.Spell(cell) == fmt.Sprint(value)
}
