package model

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

// Encode writes the model as JSON. Equal models give equal bytes.
func (m *Model) Encode(w io.Writer) error {
	if err := m.check(); err != nil {
		return invalid(err)
	}
	return m.EncodeSlices(w, m.ownSlices())
}

// EncodeSlices writes what [Model.Encode] would, if the model had the lists that s gives.
// It goes through them twice, because the checksum comes first in the file.
func (m *Model) EncodeSlices(w io.Writer, s Slices) error {
	if err := m.checkSlices(s); err != nil {
		return err
	}
	if m.Encoding != nil && s.EachNames == nil {
		return invalid(errors.New("its slices lack the names of the table's features"))
	}
	checksum, err := m.checksum(s)
	if err != nil {
		return err
	}
	// The short fields are indented as usual. The long ones follow, in a compact form.
	head := document{Format: format, Version: m.version(), Checksum: checksum, Model: *m}
	head.Encoding, head.Features, head.Weights, head.StdErrors, head.Curvature = nil, nil, nil, nil, nil
	indented, err := json.MarshalIndent(head, "", "  ")
	if err != nil {
		return err
	}
	if _, err := w.Write(bytes.TrimSuffix(indented, []byte("\n}"))); err != nil {
		return err
	}
	if m.Encoding != nil {
		if err := writeEncoding(w, m.Encoding, s); err != nil {
			return err
		}
	}
	if m.StdErrors != nil {
		if err := writeLine(w, "std_errors", m.StdErrors); err != nil {
			return err
		}
	}
	if m.Curvature != nil {
		if err := writeLine(w, "curvature", m.Curvature); err != nil {
			return err
		}
	}
	if s.EachNames != nil {
		err = writeList(w, "features", formatted(s.EachNames, appendName))
	} else {
		err = writeList(w, "features", formatted(s.EachIndices, appendIndex))
	}
	if err != nil {
		return err
	}
	if s.EachWeightsText == nil {
		s.EachWeightsText = formatted(s.EachWeights, appendWeight)
	}
	if err := writeList(w, "weights", s.EachWeightsText); err != nil {
		return err
	}
	_, err = io.WriteString(w, "\n}\n")
	return err
}

// writeEncoding writes the key "encoding", with a line for each column.
func writeEncoding(w io.Writer, e *Encoding, s Slices) error {
	// The columns are the last field, so cutting off "]}" leaves their list open.
	withoutColumns := *e
	withoutColumns.Columns = []Column{}
	head, err := json.Marshal(withoutColumns)
	if err != nil {
		return err
	}
	if _, err := fmt.Fprintf(w, ",\n  \"encoding\": %s", bytes.TrimSuffix(head, []byte("]}"))); err != nil {
		return err
	}
	var text []byte
	err = s.visitColumns(e, func(run levelRun) (err error) {
		text, err = appendRun(text[:0], e.Columns[run.column], run)
		if err == nil {
			_, err = w.Write(text)
		}
		return err
	})
	if err != nil {
		return err
	}
	_, err = io.WriteString(w, "\n  ]}")
	return err
}

// writeLine writes a key and its value, on one line.
func writeLine(w io.Writer, key string, value any) error {
	line, err := json.Marshal(value)
	if err == nil {
		_, err = fmt.Fprintf(w, ",\n  %q: %s", key, line)
	}
	return err
}

// appendRun appends the part of a column's line that has a run of its levels.
func appendRun(text []byte, column Column, run levelRun) ([]byte, error) {
	column.Levels = run.levels
	line, err := json.Marshal(&column)
	if err != nil {
		return nil, err
	}
	if !run.isLast {
		line = line[:bytes.LastIndexByte(line, ']')] // the levels are the column's last list
	}
	if run.column > 0 || !run.isFirst {
		text = append(text, ',')
	}
	if run.isFirst {
		text = append(text, "\n    "...)
	} else {
		_, line, _ = bytes.Cut(line, []byte(`,"levels":[`)) // inside a string, these quotes would be escaped
	}
	return append(text, line...), nil
}
