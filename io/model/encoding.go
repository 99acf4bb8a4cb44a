package model

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"math"

	"github.com/ringopt/ringopt/io/internal/table"
)

type (
	// An Encoding is how a table's columns became features.
	Encoding = table.Encoding
	// A Column is one of the training table's.
	Column = table.Column
)

// hashEncoding writes the fields of version 2.
func hashEncoding(hash io.Writer, e *Encoding) {
	data := fmt.Appendln(nil, e.Header, e.Sparse, e.DecimalComma, e.Unquoted, e.HashBits, []byte(e.Separator))
	for _, c := range e.Columns {
		data = fmt.Appendln(data, c.Type, c.Optional, c.Log, c.Missing, c.Pooled, c.Pruned, len(c.Levels))
		for _, x := range []float64{c.Mean, c.Min, c.Max} {
			data = binary.LittleEndian.AppendUint64(data, math.Float64bits(x+0))
		}
		for _, texts := range [][]string{{c.Name}, c.Levels} {
			for _, text := range texts {
				data = append(binary.AppendUvarint(data, uint64(len(text))), text...)
			}
		}
		hash.Write(data)
		data = data[:0]
	}
}

// writeEncoding gives each column a line.
func writeEncoding(w io.Writer, e *Encoding) error {
	if e == nil {
		return nil
	}
	head := *e
	head.Columns = []Column{}
	text, err := json.Marshal(head)
	text = append([]byte(",\n  \"encoding\": "), bytes.TrimSuffix(text, []byte("]}"))...)
	for k := 0; k < len(e.Columns) && err == nil; k++ {
		if _, err = w.Write(append(text, "\n    "...)); err == nil {
			text, err = json.Marshal(e.Columns[k])
		}
		text = append(text, ',')
	}
	if err == nil {
		_, err = w.Write(append(text[:len(text)-1], "\n  ]}"...))
	}
	return err
}
