package dataset

import (
	"encoding/json"
	"testing"

	"github.com/ringopt/ringopt/io/internal/table"
)

// A document that is accepted has a row for each item, and gives the same after any earlier one.
func FuzzBatchReader(f *testing.F) {
	for _, rows := range []string{`{"a": 1, "b": {"c": "x"}}`, `{"A": 2, "b": null}, {}`, `{"3": 1}, "4:2"`} {
		f.Add([]byte(`{"rows": [` + rows + `]}`))
	}
	columns := []table.Column{{Name: "a", Type: table.NumberType}, {Name: "b.c", Type: table.TextType, Levels: []string{"x"}}}
	encoder, err := table.NewEncoder(&table.Encoding{Header: true, Sparse: true, Columns: columns})
	if err != nil {
		f.Fatal(err)
	}
	makers := []func() *BatchReader{BatchReaders(Options{}), BatchReaders(Options{Encoder: encoder})}
	used := []*BatchReader{makers[0](), makers[1]()}
	f.Fuzz(func(t *testing.T, document []byte) {
		for k, newReader := range makers {
			block, err := newReader().Read(document)
			again, errAgain := used[k].Read(document)
			if (err == nil) != (errAgain == nil) || err == nil && len(block.Indices) != len(again.Indices) {
				t.Fatalf("a new reader gives %v, %v and a used one %v, %v", block, err, again, errAgain)
			}
			var items struct{ Rows []json.RawMessage }
			if err == nil && json.Unmarshal(document, &items) == nil && len(items.Rows) != block.Len() {
				t.Fatalf("%d items give %d rows", len(items.Rows), block.Len())
			}
		}
	})
}
