package terms_test

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/ringopt/ringopt/io/internal/table"
)

var columnNames = []string{"y", "city", "shop", "size", "age"}

const cities = 30

// sampleRows returns a table as text. A tenth of its ages are missing.
func sampleRows() (rows [][]string) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 600 {
		age := fmt.Sprint(18 + random.IntN(60))
		if random.IntN(10) == 0 {
			age = ""
		}
		city := fmt.Sprintf("c%02d", random.IntN(cities))
		shop := fmt.Sprint("s", random.IntN(4))
		rows = append(rows, []string{fmt.Sprint(random.IntN(2)), city, shop, fmt.Sprint(100 * random.Float64()), age})
	}
	return rows
}

// datedRows is sampleRows with times in place of the cities. They have the day first, and span two years.
func datedRows() [][]string {
	rows := sampleRows()
	for i, row := range rows {
		row[1] = time.Date(2022, 1, 1, 29*i, 0, 0, 0, time.UTC).Format("02/01/2006 15:04")
	}
	return rows
}

// frameOf reads rows as a parser would.
func frameOf(rows [][]string, kindOf func(name string) table.Kind) *table.Frame {
	f := &table.Frame{Names: columnNames}
	for line, row := range rows {
		f.Lines = append(f.Lines, int32(line))
		for field, text := range row {
			x, err := strconv.ParseFloat(text, 64)
			if err != nil || kindOf(columnNames[field]) == table.Text {
				x = f.Word(field, text)
			}
			f.Cells = append(f.Cells, x)
		}
	}
	return f
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newSchema(columns table.Columns) (*table.Schema, error) {
	return table.NewSchema(table.Outline{Names: columnNames, Header: true}, columns)
}

// fitOnRanks surveys the rows as a team does. Each rank gets some blocks, whose size depends
// on the number of ranks, and sends its survey through gob.
func fitOnRanks(t *testing.T, columns table.Columns, rows [][]string, ranks int) (*table.Fit, *table.Schema) {
	t.Helper()
	schema, err := newSchema(columns)
	must(t, err)
	schema.Spread = true
	blocks := slices.Collect(slices.Chunk(rows, 10+200/ranks))
	for {
		merged := schema.NewSurvey()
		for rank := range ranks {
			mine := schema.NewSurvey()
			surveyor := mine.NewSurveyor(nil)
			for block := rank; block < len(blocks); block += ranks {
				_, err := surveyor.Add(frameOf(blocks[block], schema.Kind), table.Place{Block: block}, nil)
				must(t, err)
			}
			var message bytes.Buffer
			var received table.Survey
			must(t, gob.NewEncoder(&message).Encode(mine))
			must(t, gob.NewDecoder(&message).Decode(&received))
			must(t, merged.Merge(&received))
		}
		if !schema.Revise(merged) {
			return schema.Fit(merged, merged, func(table.Place) string { return "data" }), schema
		}
	}
}

// featuresOf encodes a frame, and returns each row's features by name.
func featuresOf(t *testing.T, e *table.Encoder, f *table.Frame, remarks *table.Remarks) (named []map[string]float64) {
	t.Helper()
	block, err := e.NewCoder(table.Predicting, nil, nil, remarks).Encode(f)
	must(t, err)
	for i := range block.Len() {
		indices, values := block.Row(i)
		if !slices.IsSorted(indices) {
			t.Errorf("row %d has the indices %v", i, indices)
		}
		features := map[string]float64{}
		for k, index := range indices {
			features[e.Name(index)] = values[k]
		}
		named = append(named, features)
	}
	return named
}
