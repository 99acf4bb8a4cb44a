package parquet

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	library "github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/deprecated"

	"github.com/ringopt/ringopt/io/internal/table"
)

type codedRecord struct {
	Word  string  `parquet:"word,dict"`
	Maybe *string `parquet:"maybe,optional,dict"`
	Many  int32   `parquet:"many,dict"`
	Zip   int64   `parquet:"zip,dict"`
	Plain float64 `parquet:"plain"`
}

// Blocks start inside pages and batches, and each row group has dictionaries in another order.
func TestCodedPagesInAnyOrderOfBlocks(t *testing.T) {
	const rows = 50_000
	random := rand.New(rand.NewPCG(1, 2))
	records := make([]codedRecord, rows)
	want := make([]string, rows)
	for i := range records {
		r := &records[i]
		*r = codedRecord{Word: fmt.Sprint("w", random.IntN(70)), Many: int32(i), Zip: int64(i / 900), Plain: float64(i % 7)}
		maybe := ""
		if i%5000 > 1500 && random.IntN(3) > 0 {
			maybe = fmt.Sprint("m", random.IntN(5))
			r.Maybe = &maybe
		}
		want[i] = fmt.Sprint([]string{r.Word, maybe, fmt.Sprint(r.Many), fmt.Sprint(r.Zip), fmt.Sprint(r.Plain)})
	}
	var buffer bytes.Buffer
	if err := library.Write(&buffer, records, library.PageBufferSize(20_000), library.MaxRowsPerRowGroup(20_000)); err != nil {
		t.Fatal(err)
	}
	source := bytes.NewReader(buffer.Bytes())
	f, err := Open(source, source.Size())
	if err != nil {
		t.Fatal(err)
	}
	request := func(name string) (string, table.Kind) {
		if name == "zip" || name == "plain" || name == "maybe" {
			return name, table.Text
		}
		return name, table.Auto
	}
	shuffled := random.Perm(len(f.blocks))
	var r Reader
	var frame table.Frame
	for _, block := range append(shuffled, slices.Sorted(slices.Values(shuffled))...) {
		frame.KeepWords, frame.MaySplit = block%7 > 0, block%5 > 0
		if err := r.Read(f, source, block, request, &frame); err != nil {
			t.Fatal(err)
		}
		if (frame.Split != nil) != (block%5 > 0) {
			t.Fatalf("block %d has the split %v", block, frame.Split)
		}
		first := int(f.rowsBefore(f.blocks[block]))
		for i := range frame.Len() {
			cells, _ := frame.Row(i)
			var row []string
			for _, cell := range cells {
				row = append(row, frame.Spell(cell))
			}
			areWords := cells[3] != cells[3] && cells[4] != cells[4]
			if fmt.Sprint(row) != want[first+i] || !areWords {
				t.Fatalf("row %d is %v, of the cells %v, and not %v", first+i, row, cells, want[first+i])
			}
		}
	}
}

func TestCodesGoStraightToASplitFrame(t *testing.T) {
	type record struct {
		Word string `parquet:"word,dict"`
	}
	// Runs of one word lie between packed ones. With five words, a code of 7 is in no dictionary.
	records := make([]record, 3000)
	for i := range records {
		records[i].Word = fmt.Sprint("w", i*i/7%5*min(i/100%3, 1))
	}
	var buffer bytes.Buffer
	if err := library.Write(&buffer, records); err != nil {
		t.Fatal(err)
	}
	source := bytes.NewReader(buffer.Bytes())
	f, err := Open(source, source.Size())
	if err != nil {
		t.Fatal(err)
	}
	asText := func(name string) (string, table.Kind) { return name, table.Text }
	for _, isDamaged := range []bool{false, true} {
		var r Reader
		var frame table.Frame
		for _, b := range []block{{lo: 3, hi: 1101}, {lo: 1101, hi: 3000}} {
			frame.KeepWords, frame.MaySplit = true, true
			err := r.read(f, source, b, asText, &frame)
			if isDamaged && b.hi == 3000 {
				if !errors.Is(err, errNotInDictionary) {
					t.Errorf("a code beyond the dictionary gives the error %v", err)
				}
				break
			}
			if err != nil || r.cursors[0].allCodesVocabulary == nil {
				t.Fatalf("the dictionary was not translated whole, with the error %v", err)
			}
			for i, want := range records[b.lo:b.hi] {
				cell, _ := frame.Cell(i, 0)
				if frame.Spell(cell) != want.Word {
					t.Fatalf("row %d has %q, not %q", int(b.lo)+i, frame.Spell(cell), want.Word)
				}
			}
			if isDamaged {
				page := r.cursors[0].pageData
				page[len(page)-5] = 0xff
			}
		}
	}
}

func TestAFrameWithTooManyWordsIsNotSplit(t *testing.T) {
	records := make([]codedRecord, table.MaxCode+10)
	for i := range records {
		records[i].Word = fmt.Sprint("w", i)
	}
	var buffer bytes.Buffer
	if err := library.Write(&buffer, records); err != nil {
		t.Fatal(err)
	}
	source := bytes.NewReader(buffer.Bytes())
	f, err := Open(source, source.Size())
	if err != nil {
		t.Fatal(err)
	}
	var r Reader
	frame := table.Frame{MaySplit: true}
	asText := func(name string) (string, table.Kind) { return name, table.Text }
	if err := r.read(f, source, block{hi: int64(len(records))}, asText, &frame); err != nil || frame.Len() != len(records) {
		t.Fatalf("the frame has %d rows, with the error %v", frame.Len(), err)
	}
	for i, record := range records {
		cell, _ := frame.Cell(i, 0)
		if frame.Spell(cell) != record.Word {
			t.Fatalf("row %d has %q", i, frame.Spell(cell))
		}
	}
}

func TestDatesAndTimesAreText(t *testing.T) {
	schema := library.NewSchema("times", library.Group{
		"a": library.Date(),
		"b": library.Time(library.Millisecond),
		"c": library.Timestamp(library.Microsecond),
		"d": library.Timestamp(library.Nanosecond),
		"e": library.Leaf(library.Int96Type),
	})
	values := []any{int32(19787), int32(52_200_000), int64(1_709_649_000_250_000), int64(-1), deprecated.Int96{1e9, 0, 2460375}}
	var row library.Row
	for column, value := range values {
		row = append(row, library.ValueOf(value).Level(0, 0, column))
	}
	var buffer bytes.Buffer
	w := library.NewWriter(&buffer, schema)
	w.WriteRows([]library.Row{row})
	w.Close()
	got, err := read(buffer.Bytes())
	want := []string{"a=2024-03-05", "b=14:30:00", "c=2024-03-05 14:30:00.25", "d=1969-12-31 23:59:59.999999999", "e=2024-03-05 00:00:01"}
	if err != nil || !slices.Equal(got[0], want) {
		t.Errorf("the row is %q, with the error %v", got, err)
	}
}

// FuzzSplit checks that split frames have what others have, or that both fail.
func FuzzSplit(f *testing.F) {
	maybe := "m"
	var buffer bytes.Buffer
	library.Write(&buffer, []codedRecord{{Word: "a", Zip: 7}, {Word: "b", Maybe: &maybe, Plain: 0.5}, {Word: "a"}})
	f.Add(buffer.Bytes())
	request := func(name string) (string, table.Kind) {
		if name == "many" {
			return name, table.Auto
		}
		return name, table.Text
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		source := bytes.NewReader(data)
		file, err := Open(source, source.Size())
		if err != nil || len(file.blocks) == 0 {
			return
		}
		spell := func(maySplit bool) (words []string) {
			frame := table.Frame{MaySplit: maySplit}
			if err := new(Reader).Read(file, source, 0, request, &frame); err != nil {
				return nil
			}
			for i := range min(frame.Len(), 2000) {
				cells, _ := frame.Row(i)
				for _, cell := range cells {
					words = append(words, frame.Spell(cell))
				}
			}
			return words
		}
		if !slices.Equal(spell(true), spell(false)) {
			t.Errorf("a split frame has %q, and another %q", spell(true), spell(false))
		}
	})
}
