package job_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go"
	"github.com/ulikunitz/xz"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/unicode/norm"

	"github.com/ringopt/ringopt/internal/testenv"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/job"
)

func asParquet[T any](all []T) string {
	var data bytes.Buffer
	parquet.Write(&data, all, parquet.MaxRowsPerRowGroup(250), parquet.Compression(&parquet.Snappy))
	return data.String()
}

func asJSON[T any](all []T) string {
	return lines("", len(all), func(i int) string {
		text, _ := json.Marshal(all[i])
		return string(text)
	})
}

func convert(t *testing.T, options job.ConvertOptions, data ...string) string {
	t.Helper()
	options.Data, options.Output = data, filepath.Join(t.TempDir(), "converted")
	if _, _, err := job.Convert(t.Context(), options); err != nil {
		t.Fatal(err)
	}
	return options.Output
}

func read(path string) string {
	data, _ := os.ReadFile(path)
	return string(data)
}

func compressed(text string, open func(io.Writer) io.WriteCloser) string {
	var data bytes.Buffer
	w := open(&data)
	io.WriteString(w, text)
	w.Close()
	return data.String()
}

func gzipped(text string) string {
	return compressed(text, func(w io.Writer) io.WriteCloser { return gzip.NewWriter(w) })
}

// byHand encodes people as the manual says, without the encoder.
func byHand(all []person) string {
	var sum, known float64
	for _, p := range all {
		if p.Age != nil {
			sum, known = sum+*p.Age, known+1
		}
	}
	return lines("", len(all), func(i int) string {
		p, age, city := all[i], fmt.Sprintf("1:%v 2:1", sum/known), 0
		if p.Age != nil {
			age = fmt.Sprint("1:", *p.Age)
		}
		if p.City != nil {
			city = 1 + slices.Index([]string{"Oslo", "New York", "Lima", "Zürich"}, *p.City)
		}
		return fmt.Sprintf("%s %s 3:%v 4:%d %d:1", p.Label, age, p.Income, map[bool]int{true: 1}[p.Member], 5+city)
	})
}

func TestEveryFormatReachesTheSameOptimum(t *testing.T) {
	all := people(900)
	svm, csv := file(t, byHand(all)), file(t, delimited(all, ","))
	want := train(t, 1, job.Options{}, svm)
	tables := map[string]string{
		"CSV":        csv,
		"TSV":        file(t, delimited(all, "\t")),
		"JSON Lines": file(t, asJSON(all)),
		"Parquet":    file(t, asParquet(all)),
	}
	for _, name := range []string{"CSV", "JSON Lines", "Parquet"} {
		tables["cache of "+name] = convert(t, job.ConvertOptions{Compress: name == "Parquet"}, tables[name])
	}
	m := train(t, 1, job.Options{}, csv).Model
	predictions, _, _ := predict(t, m, csv)
	for name, path := range tables {
		if got, _, err := predict(t, m, path); got != predictions || strings.Count(got, "\n") != 901 {
			t.Errorf("%s gets other predictions (%v)", name, err)
		}
	}
	tables["cache of LIBSVM"] = convert(t, job.ConvertOptions{}, svm)
	tables["compressed cache of LIBSVM"] = convert(t, job.ConvertOptions{Compress: true}, svm)
	tables["LIBSVM of CSV"] = convert(t, job.ConvertOptions{LIBSVM: true}, csv)
	held := train(t, 1, job.Options{Holdout: 0.3, Standardize: true}, csv)
	for name, path := range tables {
		for _, ranks := range []int{1, 3} {
			sameOptimum(t, name, train(t, ranks, job.Options{}, path), want)
			sameOptimum(t, name+" on a pipe", train(t, ranks, job.Options{}, pipe(t, gzipped(read(path)))), want)
			if !strings.Contains(name, "LIBSVM") {
				sameOptimum(t, name+" with a holdout", train(t, ranks, job.Options{Holdout: 0.3, Standardize: true}, path), held)
			}
		}
	}
}

func TestCompressionAndPipesLeaveTheModelAsItIs(t *testing.T) {
	text := delimited(people(900), ",")
	bzip2 := exec.Command(testenv.Program(t, "bzip2"))
	bzip2.Stdin = strings.NewReader(text)
	bzipped, _ := bzip2.Output()
	forms := []string{
		text, gzipped(text), string(bzipped),
		compressed(text, func(w io.Writer) io.WriteCloser { z, _ := zstd.NewWriter(w); return z }),
		compressed(text, func(w io.Writer) io.WriteCloser { z, _ := xz.NewWriter(w); return z }),
	}
	for _, ranks := range []int{1, 3} {
		want := train(t, ranks, job.Options{}, file(t, text)).Model
		for k, form := range forms {
			for _, path := range []string{file(t, form), pipe(t, form)} {
				got := train(t, ranks, job.Options{}, path).Model
				if !reflect.DeepEqual(got, want) {
					t.Errorf("form %d at %s gives another model on %d ranks", k, path, ranks)
				}
			}
		}
	}
	for _, form := range forms[1:] {
		refused(t, job.Options{}, form[:len(form)*2/3], "truncated")
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	all := people(600)
	clean := delimited(all, ",")
	want := train(t, 1, job.Options{}, file(t, clean))
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	latin1, _ := charmap.ISO8859_1.NewEncoder().String(clean)
	header, body, _ := strings.Cut(clean, "\n")
	rows := strings.Split(body, "\n")
	for name, text := range map[string]string{
		"BOM": "\ufeff" + clean, "UTF-16": utf16, "Latin-1": latin1, "decomposed accents": norm.NFD.String(clean),
		"CRLF": strings.ReplaceAll(clean, "\n", "\r\n"), "CR": strings.ReplaceAll(clean, "\n", "\r"), "no last break": strings.TrimSpace(clean),
		"blank lines": strings.ReplaceAll(clean, "\n", "\n\n  \n"), "bare separators": clean + ",,,,\n,,,,\n",
		"decimal commas":  strings.ReplaceAll(delimited(all, ";"), ".", ","),
		"comma and space": delimited(all, ", "),
		"pipes":           delimited(all, "|"),
		"spaces": regexp.MustCompile(`(?m)^.+$`).ReplaceAllStringFunc(delimited(all, `"  "`), func(line string) string {
			return `"` + line + `"`
		}),
		"title":      "Members, by city\n\n" + clean,
		"trailing":   strings.ReplaceAll(clean, "\n", ",\n"),
		"index":      lines(","+header, len(all), func(i int) string { return fmt.Sprint(i%500, ",", rows[i]) }),
		"NA and ?":   strings.NewReplacer(",,t", ",?,t", ",,f", ",null,f", "o,,", "o,NA,", "s,,", "s,NaN,").Replace(clean),
		"two joined": lines(header, 300, func(i int) string { return rows[i] }) + lines(header, 300, func(i int) string { return rows[300+i] }),
	} {
		for _, ranks := range []int{1, 3} {
			got := train(t, ranks, job.Options{}, file(t, text))
			sameOptimum(t, name, got, want)
			if features(got) != features(want) || got.Positive != "yes" {
				t.Errorf("%s has the features %s", name, features(got))
			}
		}
	}
	sameOptimum(t, "no header", train(t, 3, job.Options{}, file(t, body)), want)
	odd := file(t, "a,b\n1,2\n"+delimited(all, "^"))
	sameOptimum(t, "with flags", train(t, 3, job.Options{Syntax: dataset.Syntax{Separator: "^", SkipLines: 2}}, odd), want)
}

func TestPartsAreOneDataSet(t *testing.T) {
	all, folder := people(600), t.TempDir()
	want := train(t, 1, job.Options{}, file(t, delimited(all, ",")))
	_, headless, _ := strings.Cut(delimited(all[100:200], ","), "\n")
	for name, text := range map[string]string{
		"part-0": "",
		"part-1": delimited(all[:100], ","),
		"part-2": headless,
		"part-3": gzipped(strings.Replace(delimited(all[200:300], ";"), "age", "AGE", 1)),
		"part-4": asJSON(all[300:400]), "part-5": asParquet(all[400:]), "part-6": delimited(nil, ","), "_SUCCESS": "", ".part-1.crc": "\x00\x01",
	} {
		os.WriteFile(filepath.Join(folder, name), []byte(text), 0o666)
	}
	for _, pattern := range []string{folder, folder + "/*", folder + "/part-{rank}"} {
		for _, ranks := range []int{1, 7} {
			sameOptimum(t, pattern, train(t, ranks, job.Options{}, pattern), want)
		}
	}
	sameOptimum(t, "one host's own", train(t, 3, job.Options{ShardLocal: true}, folder), want)
	sameOptimum(t, "two pipes",
		train(t, 2, job.Options{}, pipe(t, delimited(all[:250], ",")), pipe(t, "Part two\n"+delimited(all[250:], ","))), want)
	_, err := try(t, 2, job.Options{}, folder, file(t, "label,age\nno,1\n"))
	fails(t, err, "lacks the columns income, city, member")
	_, err = try(t, 2, job.Options{}, folder, file(t, "1 1:1\n"))
	fails(t, err, "give only tables, or only LIBSVM rows")
}

func TestQuotedBreaksAtBlockEdges(t *testing.T) {
	// What the quotes hold looks like rows, and the first comes after the sample.
	table := func(from int, note string) string {
		return lines("y,x,note", 9000, func(i int) string {
			if i < from {
				return fmt.Sprintf("%d,%d.5,plain", i%2, i%7)
			}
			return fmt.Sprintf("%d,%d.5,%s", i%2, i%7, note)
		})
	}
	for _, from := range []int{10, 8000} {
		want, text := train(t, 1, job.Options{}, file(t, table(from, "other"))), table(from, "\"a\r\n1,2,\"\"b\"\"\n0,3,c\"")
		for _, ranks := range []int{1, 3} {
			sameOptimum(t, "in a file", train(t, ranks, job.Options{}, file(t, text)), want)
			sameOptimum(t, "on a pipe", train(t, ranks, job.Options{}, pipe(t, text)), want)
			s := train(t, ranks, job.Options{Solver: "minibatch-sgd", BatchRows: 2000}, file(t, text))
			if s.Rows != 9000 || s.Features != 3 {
				t.Errorf("streamed, it has %d rows and %d features", s.Rows, s.Features)
			}
		}
		refused(t, job.Options{}, text+"1,2\n", fmt.Sprintf("data:%d: the row has 2 fields", 9002+2*(9000-from)))
	}
}

func TestStreamingSolversReadEveryFormat(t *testing.T) {
	sorted := people(3000)
	all := make([]person, len(sorted))
	for i := range all {
		all[i] = sorted[i*1237%len(all)]
	}
	csv := file(t, delimited(all, ","))
	full := train(t, 1, job.Options{Validate: []string{csv}}, csv)
	for name, text := range map[string]string{
		"CSV":        read(csv),
		"JSON Lines": asJSON(all),
		"Parquet":    asParquet(all),
		"cache":      read(convert(t, job.ConvertOptions{}, csv)),
	} {
		for ranks, path := range map[int]string{1: file(t, gzipped(text)), 2: pipe(t, text), 3: file(t, text)} {
			s := train(t, ranks, job.Options{Solver: "mp-dane", Standardize: ranks > 1}, path)
			got, _, err := job.Evaluate(t.Context(), s.Model, []string{csv}, dataset.Options{})
			if err != nil || s.Rows != 3000 || features(s) != features(full) ||
				math.Abs(got.Classification.LogLoss/full.Metrics.Classification.LogLoss-1) > 0.01 {
				t.Errorf("%s on %d ranks: %d rows, the features %s, %+v (%v)", name, ranks, s.Rows, features(s), got.Classification, err)
			}
		}
	}
}

func TestAStreamedPipeMayBringNewCategoriesAndKeys(t *testing.T) {
	text := lines("", 40_000, func(i int) string {
		if i < 36_000 {
			return fmt.Sprintf(`{"y":%d,"colour":"grey","size":%d}`, i%2, i%5)
		}
		return fmt.Sprintf(`{"y":%d,"colour":"%s","late":%d}`, i%2, []string{"red", "blue"}[i%2], i%3)
	})
	s := train(t, 2, job.Options{Solver: "mp-dane"}, pipe(t, text))
	got, notes, err := predict(t, s.Model, file(t, "{\"colour\":\"red\"}\n{\"colour\":\"blue\"}\n"))
	if features(s) != "colour=blue colour=grey colour=red size late" ||
		!regexp.MustCompile(`\n0,0\.[01].*\n1,0\.[89]`).MatchString(got) || len(notes) > 0 {
		t.Errorf("the features %s predict %q (%v, %v)", features(s), got, notes, err)
	}
}

func TestJSONLines(t *testing.T) {
	s := train(t, 3, job.Options{}, file(t, lines("", 40, func(i int) string {
		return fmt.Sprintf(`{"y":%v,"user":{"age":%d,"vip":%v},"v":%s%s}`, i%2 == 0, i%9, i%3 == 0,
			[]string{"[1,2]", "[3,5]", "[2,null]", "null", "[0,1]"}[i%5], []string{"", `,"rare":2`, "", ""}[i%4])
	})))
	sameOptimum(t, "as CSV", s, train(t, 1, job.Options{}, file(t, lines("y,age,vip,a,b,rare", 40, func(i int) string {
		return fmt.Sprintf("%v,%d,%v,%s,%s", i%2 == 0, i%9, i%3 == 0,
			[]string{"1,2", "3,5", "2,", ",", "0,1"}[i%5], []string{"0", "2", "0", "0"}[i%4])
	}))))
	want := "user.age user.vip v.0 v.0=(missing) v.1 v.1=(missing) rare"
	if features(s) != want || s.Positive != "true" {
		t.Errorf("the features are %s, and the positive class %s", features(s), s.Positive)
	}
	_, _, err := predict(t, s.Model, file(t, `{"user":{"age":1,"vip":true},"v":null}`+"\n"+`{"user":{"vip":true},"v":[1,2]}`))
	fails(t, err, `data:2: the row lacks "user.age"`)
}

func TestParquetTypes(t *testing.T) {
	type row struct {
		Y     int32     `parquet:"y"`
		Price int64     `parquet:"price,decimal(2:12)"`
		V     []float32 `parquet:"v,list"`
		Tags  []string  `parquet:"tags,list"`
	}
	var all []row
	for i := range 300 {
		all = append(all, row{int32(i % 2), int64(i * 7 % 500), []float32{float32(i % 3), float32(i%5) / 4}, []string{"new"}})
	}
	refused(t, job.Options{}, asParquet(all), `column "tags" has the type list`, "--ignore tags")
	s := train(t, 3, job.Options{Columns: dataset.Columns{Ignore: []string{"tags"}}}, file(t, asParquet(all)))
	sameOptimum(t, "as CSV", s, train(t, 1, job.Options{}, file(t, lines("y,price,a,b", 300, func(i int) string {
		return fmt.Sprint(i%2, ",", float64(all[i].Price)/100, ",", all[i].V[0], ",", all[i].V[1])
	}))))
	if _, _, err := predict(t, s.Model, file(t, asParquet(all))); err != nil {
		t.Error(err)
	}
}
