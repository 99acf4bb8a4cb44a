package workload

import (
	"bytes"
	"strconv"
	"strings"

	"github.com/parquet-go/parquet-go"
)

// asParquet turns a generator of CSV into one of Parquet, laid out as data frames write it:
// optional columns, dictionaries for words, Snappy, and polars' size of row group.
func asParquet(generate generator) generator {
	return func(w *writer, share float64) error {
		var text bytes.Buffer
		if err := generate(&writer{out: &text, seed: w.seed}, share); err != nil {
			return err
		}
		lines := strings.Split(strings.TrimSpace(text.String()), "\n")
		names := strings.Split(lines[0], ",")
		schema := schemaOf(names, strings.Split(lines[1], ","))
		places := make([]int, len(names)) // a schema sorts its columns by name
		for j, name := range names {
			leaf, _ := schema.Lookup(name)
			places[j] = leaf.ColumnIndex
		}
		out := parquet.NewWriter(w.out, schema, parquet.Compression(&parquet.Snappy), parquet.MaxRowsPerRowGroup(512*512),
			parquet.DataPageVersion(1))
		row := make(parquet.Row, len(names))
		for _, line := range lines[1:] {
			for j, cell := range strings.Split(line, ",") {
				row[places[j]] = valueOf(cell).Level(0, 1, places[j])
			}
			if _, err := out.WriteRows([]parquet.Row{row}); err != nil {
				return err
			}
		}
		return out.Close()
	}
}

func schemaOf(names, firstRow []string) *parquet.Schema {
	columns := parquet.Group{}
	for j, name := range names {
		node := parquet.Leaf(parquet.DoubleType)
		if valueOf(firstRow[j]).Kind() == parquet.ByteArray {
			node = parquet.Encoded(parquet.String(), &parquet.RLEDictionary)
		}
		columns[name] = parquet.Optional(node)
	}
	return parquet.NewSchema("table", columns)
}

func valueOf(cell string) parquet.Value {
	number, err := strconv.ParseFloat(cell, 64)
	if err != nil {
		return parquet.ByteArrayValue([]byte(cell))
	}
	return parquet.DoubleValue(number)
}
