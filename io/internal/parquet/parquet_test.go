package parquet

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	library "github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/compress"
	"github.com/parquet-go/parquet-go/format"

	"github.com/ringopt/ringopt/internal/testenv"
	"github.com/ringopt/ringopt/io/internal/table"
)

// read returns each row as name=value pairs, taking the blocks in a random order.
func read(data []byte) (rows [][]string, err error) {
	source := bytes.NewReader(data)
	f, err := Open(source, source.Size())
	if err != nil {
		return nil, err
	}
	if _, err := f.Outline(source); err != nil {
		return nil, err
	}
	var r Reader
	var frame table.Frame
	blocks := make([][][]string, len(f.blocks))
	for _, block := range rand.New(rand.NewPCG(1, 2)).Perm(len(blocks)) {
		if err := r.Read(f, source, block, everyColumn, &frame); err != nil {
			return nil, err
		}
		for i := range min(frame.Len(), 2000) {
			var row []string
			cells, fields := frame.Row(i)
			for field, cell := range cells {
				if fields != nil {
					field = int(fields[field])
				}
				row = append(row, frame.Names[field]+"="+frame.Spell(cell))
			}
			blocks[block] = append(blocks[block], row)
		}
	}
	return slices.Concat(blocks...), nil
}

type record struct {
	Flag  bool      `parquet:"flag"`
	Delta int32     `parquet:"delta,delta"`
	Huge  uint64    `parquet:"huge"`
	Split float64   `parquet:"split,split"`
	Price int64     `parquet:"price,decimal(2:12)"`
	Word  string    `parquet:"word,dict"`
	Name  string    `parquet:"name,delta"`
	Maybe *float32  `parquet:"maybe,optional"`
	List  []float64 `parquet:"list,list"`
	Inner struct {
		N int64 `parquet:"n,dict"`
	} `parquet:"inner"`
}

func write(n int, options ...library.WriterOption) (data []byte, want [][]string) {
	var buffer bytes.Buffer
	w := library.NewGenericWriter[record](&buffer, append(options, library.PageBufferSize(700), library.MaxRowsPerRowGroup(450))...)
	for i := range n {
		r := record{
			Flag:  i%3 == 0,
			Delta: int32(7 - i*i),
			Huge:  1<<63 + uint64(i),
			Split: float64(i) / 7,
			Price: int64(i - 5),
			Word:  fmt.Sprint("w", i%5),
			Name:  fmt.Sprint("name", i),
		}
		r.Inner.N = int64(i % 9)
		row := strings.Fields(fmt.Sprintf("flag=%v delta=%d huge=%d split=%v price=%v word=%s name=%s maybe=",
			r.Flag, r.Delta, r.Huge, r.Split, float64(r.Price)/100, r.Word, r.Name))
		if i%4 != 0 {
			r.Maybe, row[7] = new(float32(i)/2), fmt.Sprint("maybe=", float64(i)/2)
		}
		for k := range i % 4 {
			r.List, row = append(r.List, float64(i+k)), append(row, fmt.Sprintf("list.%d=%d", k, i+k))
		}
		w.Write([]record{r})
		want = append(want, append(row, fmt.Sprint("inner.n=", r.Inner.N)))
	}
	w.Close()
	return buffer.Bytes(), want
}

func TestEveryCodecAndPageVersion(t *testing.T) {
	codecs := []compress.Codec{&library.Uncompressed, &library.Snappy, &library.Gzip, &library.Zstd, &library.Brotli, &library.Lz4Raw}
	for _, codec := range codecs {
		for version := 1; version <= 2; version++ {
			data, want := write(1000, library.Compression(codec), library.DataPageVersion(version))
			got, err := read(data)
			if err != nil || len(got) != len(want) {
				t.Fatalf("%v, version %d: %d rows, %v", codec, version, len(got), err)
			}
			for i := range want {
				if !slices.Equal(got[i], want[i]) {
					t.Fatalf("%v, version %d: row %d is %v, not %v", codec, version, i, got[i], want[i])
				}
			}
		}
	}
}

func TestDamageIsNamed(t *testing.T) {
	data, _ := write(100)
	if _, err := read(data[:len(data)-1]); err == nil || !strings.Contains(err.Error(), "truncated") {
		t.Errorf("without its end: %v", err)
	}
	data[bytes.Index(data, []byte("w3"))] = 'v'
	if _, err := read(data); err == nil || !strings.Contains(err.Error(), `column "word": a page's checksum`) {
		t.Errorf("with a byte changed: %v", err)
	}
}

func TestAnotherWritersValues(t *testing.T) {
	data, _ := os.ReadFile(testenv.Data(t, "formats/parquet/delta_encoding_optional_column.parquet"))
	text, _ := os.ReadFile(testenv.Data(t, "formats/parquet/delta_encoding_optional_column_expect.csv"))
	want, _ := csv.NewReader(bytes.NewReader(text)).ReadAll()
	got, err := read(data)
	if err != nil || len(got) != 100 {
		t.Fatal(len(got), err)
	}
	for i, row := range got {
		for k, pair := range row {
			expected := strings.TrimSpace(want[0][k]) + "=" + want[i+1][k]
			if pair != expected {
				t.Fatalf("row %d has %s, not %s", i, pair, expected)
			}
		}
	}
}

func FuzzRead(f *testing.F) {
	for version := 1; version <= 2; version++ {
		data, _ := write(5, library.DataPageVersion(version))
		f.Add(data)
	}
	f.Add(writeVectors(sparse(3, []int64{1}, 2), nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := read(data); err != nil && !strings.Contains(err.Error(), "; ") {
			t.Errorf("the error has no remedy: %v", err)
		}
	})
}

// FuzzValues reaches the decoders, which a page's checksum keeps FuzzRead from.
func FuzzValues(f *testing.F) {
	for encoding := range 10 {
		f.Add([]byte("\x80\x01\x04\x03\x02\x02\x00\x00\x00\x00\x03\x00\x00\x00abc"), uint8(encoding), uint8(encoding), uint8(3))
	}
	f.Fuzz(func(t *testing.T, data []byte, encoding, kind, n uint8) {
		l := []leaf{
			{stored: format.Boolean},
			{stored: format.Int32, width: 4},
			{stored: format.Int64, width: 8, scale: 2},
			{stored: format.Double, width: 8},
			{stored: format.ByteArray, meaning: asText},
			{stored: format.FixedLenByteArray, width: 11, meaning: asDecimal},
		}[kind%6]
		var v values
		err := v.decode(&l, format.Encoding(encoding), data, int(n), &values{cells: []float64{1, 2}}, new([]uint32))
		for _, cell := range v.cells {
			if err == nil && cell != cell && table.Code(cell) >= len(v.words) {
				t.Errorf("a cell stands for word %d of %d", table.Code(cell), len(v.words))
			}
		}
	})
}
