package tests

import (
	"fmt"
	"math"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/ringopt/ringopt/internal/testenv"
	"github.com/ringopt/ringopt/spmd/job"
)

// publicFiles gives each file's rows and features, or the cause of its refusal.
// Where there is no label, its column counts among the features.
var publicFiles = map[string]string{
	"sets/a9a": "32561 123", "sets/a9a.t": "16281 122", "sets/cadata": "20640 8", "sets/cod-rna": "59535 8", "sets/cod-rna.t.gz": "271617 8",
	"sets/dna.scale": "2000 180", "sets/heart_scale": "270 13", "sets/ijcnn1": "49990 22",
	"sets/ijcnn1.t.bz2": "91701 22", "sets/space_ga": "3107 6",
	"sets/svmguide3": "1243 22", "sets/w8a": "49749 300", "sets/higgs_2000.csv": "2000 28", "sets/covtype_kaggle_15120.csv": "15120 55",

	"formats/csv/adult.data": "32561 110", "formats/csv/adult.test": "16281 109", "formats/csv/lightgbm-binary.test": "500 28",
	"formats/csv/space_ga.csv": "3107 6", "formats/csv/titanic.csv": "891 1733", "formats/csv/winequality-red.csv": "1599 12",
	"formats/jsonl/foods1.ndjson": "27 7", "formats/jsonl/iris.jsonl": "150 7",

	"formats/libsvm/a9a.t.zero-based.bz2": "16281 123", "formats/libsvm/agaricus.txt.test": "1611 116",
	"formats/libsvm/agaricus.txt.train":     "6513 117",
	"formats/libsvm/sample_libsvm_data.txt": "100 418", "formats/libsvm/tfranking_qid_train.txt": ":1: the index 17 appears twice",
	"formats/sklearn/svmlight_classification.txt": "6 7", "formats/sklearn/svmlight_invalid.txt": "3 6",
	"formats/sklearn/svmlight_invalid_order.txt": "1 3",
	"formats/sklearn/svmlight_multilabel.txt":    ":2: the label \"1,0\" has several parts",

	"formats/parquet/alltypes_dictionary.parquet": "2 11", "formats/parquet/alltypes_plain.parquet": "8 20",
	"formats/parquet/alltypes_plain.snappy.parquet": "2 11", "formats/parquet/alltypes_tiny_pages.parquet": "7300 8040",
	"formats/parquet/byte_stream_split_extended.gzip.parquet": `"flba5_plain" has the type binary`,
	"formats/parquet/list_columns.parquet":                    `"utf8_list" has the type list of strings`,
	"formats/parquet/byte_stream_split.zstd.parquet":          "300 2", "formats/parquet/datapage_v2.snappy.parquet": "5 11",
	"formats/parquet/delta_encoding_optional_column.parquet":    "100 388",
	"formats/parquet/delta_encoding_optional_column_expect.csv": "100 388",
	"formats/parquet/float16_nonzeros_and_nans.parquet":         "8 2", "formats/parquet/int32_decimal.parquet": "24 1",
	"formats/parquet/int32_with_null_pages.parquet": "1000 2",
	"formats/parquet/lz4_raw_compressed.parquet":    "4 4", "formats/parquet/nulls.snappy.parquet": "8 0",
	"formats/parquet/rle_boolean_encoding.parquet": "68 2",
	"formats/parquet/single_nan.parquet":           "1 0", "formats/parquet/titanic.parquet": "1309 28",
}

func TestPublicFilesAreReadOrRefusedWithTheirCause(t *testing.T) {
	for name, want := range publicFiles {
		o := execute(t, "", nil, ringopt, "inspect", "--json", testenv.Data(t, name))
		got := o.stderr
		if o.code == 0 {
			found := decode[job.Inspection](t, o.stdout)
			got = fmt.Sprint(found.Rows, " ", found.Features)
		}
		if o.code == 0 && got != want || o.code != 0 && !strings.Contains(got, want) {
			t.Errorf("%s gives %s, not %s", name, got, want)
		}
	}
	table, rows := train(t, testenv.Data(t, "formats/csv/space_ga.csv"), "-n", "3"), train(t, testenv.Data(t, "sets/space_ga"))
	if math.Abs(*table.Objective / *rows.Objective - 1) > 2e-6 {
		t.Errorf("space_ga reaches %v as CSV, and %v as LIBSVM text", *table.Objective, *rows.Objective)
	}
}

func TestAdultAsItIs(t *testing.T) {
	s := decode[struct{ Metrics struct{ AUC float64 } }](t, succeed(t, t.TempDir(), nil,
		ringopt, "train", testenv.Data(t, "formats/csv/adult.data"), "--label", "15", "--standardize", "--holdout", "0.2", "--json"))
	if s.Metrics.AUC < 0.89 {
		t.Errorf("the AUC is %v", s.Metrics.AUC)
	}
}

// inFolders runs a rank of train in each folder, and returns rank 0's outcome.
func inFolders(t *testing.T, folders []string, args ...string) outcome {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	listener.Close()
	outcomes := make([]outcome, len(folders))
	var group sync.WaitGroup
	for rank, folder := range folders {
		group.Go(func() {
			outcomes[rank] = execute(t, folder, []string{"RINGOPT_TOKEN=a secret for this test alone"}, append([]string{ringopt, "train", "--json",
				"--rank", fmt.Sprint(rank), "--size", fmt.Sprint(len(folders)), "--coordinator", listener.Addr().String()}, args...)...)
		})
	}
	group.Wait()
	return outcomes[0]
}

func TestHostsWithTheirOwnData(t *testing.T) {
	folders, parts := []string{t.TempDir(), t.TempDir()}, []string{"y,x,c\n", "c,y,x\n"}
	for i := range 900 {
		parts[0] += fmt.Sprintf("%d,%d,a%d\n", i%2, i%7, i%3)
		parts[1] += fmt.Sprintf("b%d,%d,%d\n", i%4, i%5%2, i%9)
	}
	for k, folder := range folders {
		os.WriteFile(filepath.Join(folder, "data.csv"), []byte(parts[k]), 0o666)
	}
	want, hosts := train(t, filepath.Join(folders[0], "data.csv"), filepath.Join(folders[1], "data.csv")), append(folders, folders[1])
	o := inFolders(t, hosts, "data.csv")
	if o.code != 1 || !strings.Contains(o.stderr, "--shard local") {
		t.Errorf("with the files divided: %v", o)
	}
	got := decode[job.Summary](t, inFolders(t, hosts, "data.csv", "--shard", "local").stdout)
	if got.Rows != 1800 || math.Abs(*got.Objective / *want.Objective - 1) > 2e-6 {
		t.Errorf("%d rows reach %v, not %v", got.Rows, *got.Objective, *want.Objective)
	}
	got = decode[job.Summary](t, inFolders(t, hosts, "data.csv", "--shard", "local", "--solver", "mp-dane").stdout)
	if got.Rows != 1800 {
		t.Errorf("%d rows are streamed", got.Rows)
	}
}

// Each input never ends, so only a limit can end the run, within its 3 GB.
func TestLimitsEndEndlessInput(t *testing.T) {
	inputs := map[string]string{
		`yes 1, | tr -d '\n'`: "limit of 256 MiB",
		`printf '{"a":'; yes '[' | head -n 100000 | tr -d '\n'; yes ''`: "limit of 64 levels",
		`yes 1, | head -n 3000000 | tr -d '\n'; yes ''`:                 "limit of 2000000",
		`printf 'y,x\n1,2\n0,"'; yes 1,2`:                               ":3: a quote opens here and is not closed",
		`printf 'y,x\n0,1\n'; yes 1,2`:                                  "will not fit in memory",
		`echo 0 1:1; yes 1 1:2`:                                         "--solver mp-dane",
	}
	if testenv.Long() {
		inputs[`echo y,c; seq -f 1,v%.0f 1e12`] = "limit of 10000000"
	}
	for input, cause := range inputs {
		memory := "RINGOPT_MAX_MEMORY=50M"
		if strings.Contains(input, "seq") {
			memory = "RINGOPT_MAX_MEMORY=3G"
		}
		o := execute(t, t.TempDir(), []string{memory}, "sh", "-c", fmt.Sprintf("ulimit -d 3000000; (%s) | %s train -q -", input, ringopt))
		if o.code != 1 || !strings.Contains(o.stderr, cause) {
			t.Errorf("%s: %.400v", input, o)
		}
	}
}

func TestTooMuchDataIsRefusedByItsEstimate(t *testing.T) {
	path := writeFile(t, "0 1:0.5\n", strings.Repeat("1 1:2\n", 3e6))
	o := execute(t, t.TempDir(), []string{"RINGOPT_MAX_MEMORY=60M"}, ringopt, "train", "-n", "2", path)
	if o.code != 1 || strings.Count(o.stderr, "for the 2 ranks on this machine") != 1 ||
		!strings.Contains(o.stderr, "60 MB; use more machines, or a streaming solver") {
		t.Error(o)
	}
}
