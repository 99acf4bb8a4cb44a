package main

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/ringopt/ringopt/internal/atomicfile"
)

// data is a workload in memory, as compressed sparse rows. Plain loops read it, which share nothing with ringopt.
type data struct {
	// folder holds each of the lists below in a file of its own. The peers read those.
	folder string
	// names has each column's feature, as ringopt's model names it. Columns that no row has are left out.
	names           []string
	labels, offsets []float64
	// Row i has the entries from starts[i] up to starts[i+1].
	starts, indices []int32
	values          []float64
}

// loadData returns a file's rows. label names a table's label, and is empty for LIBSVM text.
func (b *bench) loadData(path, label string) (*data, error) {
	folder := strings.TrimSuffix(path+".rows-"+label, "-")
	if b.data != nil && b.data.folder == folder {
		return b.data, nil
	}
	b.data = nil
	d := &data{folder: folder}
	err := d.unpack()
	if errors.Is(err, os.ErrNotExist) {
		d = &data{folder: folder, starts: []int32{0}}
		err = d.parse(path, label)
		if err == nil {
			err = d.pack()
		}
	}
	if err != nil {
		return nil, err
	}
	b.data = d
	return d, nil
}

func (d *data) parse(path, label string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	lines := bufio.NewScanner(file)
	lines.Buffer(nil, 1<<30)
	if label == "" {
		err = d.parseLIBSVM(lines)
	} else {
		err = d.parseTable(lines, label)
	}
	if err != nil {
		return fmt.Errorf("%s, row %d: %w", path, len(d.starts), err)
	}
	return lines.Err()
}

func (d *data) add(index int, value float64) {
	d.indices, d.values = append(d.indices, int32(index)), append(d.values, value)
}

func (d *data) endRow(label, offset float64) {
	d.labels, d.offsets, d.starts = append(d.labels, label), append(d.offsets, offset), append(d.starts, int32(len(d.indices)))
}

func (d *data) parseLIBSVM(lines *bufio.Scanner) error {
	for lines.Scan() {
		head, entries, _ := bytes.Cut(lines.Bytes(), []byte(" "))
		for entry := range bytes.FieldsSeq(entries) {
			before, after, _ := bytes.Cut(entry, []byte(":"))
			index, indexErr := strconv.Atoi(string(before))
			value, valueErr := strconv.ParseFloat(string(after), 64)
			if err := errors.Join(indexErr, valueErr); err != nil {
				return err
			}
			d.add(index, value)
		}
		label, err := strconv.ParseFloat(string(head), 64)
		if err != nil {
			return err
		}
		d.endRow(label, 0)
	}
	if len(d.indices) == 0 {
		return errors.New("there are no entries; give a larger -share")
	}
	d.dropEmptyColumns()
	return nil
}

func (d *data) dropEmptyColumns() {
	present := make([]bool, slices.Max(d.indices)+1)
	for _, index := range d.indices {
		present[index] = true
	}
	columns := make([]int32, len(present))
	for index := range present {
		if present[index] {
			columns[index] = int32(len(d.names))
			d.names = append(d.names, strconv.Itoa(index))
		}
	}
	for e, index := range d.indices {
		d.indices[e] = columns[index]
	}
}

// parseTable gives each row one entry for each column: its number, or 1 for its level of a category.
// A category's levels get neighbouring indices, so that a peer can make codes of them again.
func (d *data) parseTable(lines *bufio.Scanner, label string) error {
	lines.Scan()
	header := strings.Split(lines.Text(), ",")
	var columns []int // the places in the header of those that give features
	for j, name := range header {
		if name != label && name != "exposure" && !slices.Contains(claimsLabels, name) {
			columns = append(columns, j)
		}
	}
	labelAt, exposureAt := slices.Index(header, label), slices.Index(header, "exposure")
	features := make([]featureList, len(columns))
	for lines.Scan() {
		cells := strings.Split(lines.Text(), ",")
		for k, j := range columns {
			d.add(features[k].entry(header[j], cells[j]))
		}
		y, err := strconv.ParseFloat(cells[labelAt], 64)
		exposure := 1.0
		if err == nil && exposureAt >= 0 {
			exposure, err = strconv.ParseFloat(cells[exposureAt], 64)
		}
		if err != nil {
			return err
		}
		d.endRow(y, math.Log(exposure))
	}
	firsts := make([]int32, len(columns))
	for k := range features {
		firsts[k] = int32(len(d.names))
		d.names = append(d.names, features[k].names...)
	}
	for e := range d.indices {
		d.indices[e] += firsts[e%len(columns)]
	}
	return nil
}

// A featureList has the features of one column of a table.
type featureList struct {
	names  []string
	levels map[string]int
}

// entry returns a cell's place in the list, and its value. In the workloads, every level starts with a letter.
func (f *featureList) entry(column, cell string) (index int, value float64) {
	if cell[0] <= '9' {
		if f.names == nil {
			f.names = []string{column}
		}
		value, _ = strconv.ParseFloat(cell, 64) // the workload wrote it
		return 0, value
	}
	if f.levels == nil {
		f.levels = map[string]int{}
	}
	index, known := f.levels[cell]
	if !known {
		index = len(f.names)
		f.levels[cell] = index
		f.names = append(f.names, column+"="+cell)
	}
	return index, 1
}

// pack writes the folder. The names come last, and so show that it is complete.
func (d *data) pack() error {
	err := errors.Join(os.MkdirAll(d.folder, 0o777),
		writeList(d.file("labels"), d.labels), writeList(d.file("offsets"), d.offsets), writeList(d.file("values"), d.values),
		writeList(d.file("starts"), d.starts), writeList(d.file("indices"), d.indices))
	if err != nil {
		return err
	}
	return writeList(d.file("names"), []byte(strings.Join(d.names, "\n")))
}

func (d *data) unpack() error {
	names, err := os.ReadFile(d.file("names"))
	if err != nil {
		return err
	}
	d.names = strings.Split(string(names), "\n")
	return errors.Join(
		readList(d.file("labels"), &d.labels), readList(d.file("offsets"), &d.offsets), readList(d.file("values"), &d.values),
		readList(d.file("starts"), &d.starts), readList(d.file("indices"), &d.indices))
}

func (d *data) file(name string) string { return filepath.Join(d.folder, name) }

// listChunk is how many numbers are converted at a time.
const listChunk = 1 << 16

func writeList[T byte | int32 | float64](path string, list []T) error {
	return atomicfile.Write(path, func(w io.Writer) error {
		for chunk := range slices.Chunk(list, listChunk) {
			if err := binary.Write(w, binary.NativeEndian, chunk); err != nil {
				return err
			}
		}
		return nil
	})
}

func readList[T int32 | float64](path string, list *[]T) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	*list = make([]T, info.Size()/int64(binary.Size(T(0))))
	for chunk := range slices.Chunk(*list, listChunk) {
		if err := binary.Read(file, binary.NativeEndian, chunk); err != nil {
			return err
		}
	}
	return nil
}
