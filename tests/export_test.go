package tests

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ringopt/ringopt/internal/testenv"
	modelfile "github.com/ringopt/ringopt/io/model"
)

func TestExportToLIBLINEAR(t *testing.T) {
	predictor := testenv.Program(t, "liblinear-predict")
	for _, c := range []struct{ data, flags, solver string }{
		{"heart_scale", "", "L2R_LR"},
		{"heart_scale", "--positive -1 --l1 0.02 --intercept=false", "L1R_LR"},
		{"heart_scale", "--loss hinge", "L2R_L1LOSS_SVC_DUAL"},
		{"a9a", "--loss squared-hinge", "L2R_L2LOSS_SVC"},
		{"dna.scale", "--loss multinomial", "MCSVM_CS"},
		{"cadata", "--standardize", "L2R_L2LOSS_SVR"},
		{"cadata", "--loss quantile --quantile 0.2 --l2 0", "L2R_L2LOSS_SVR"},
		{"higgs_2000.csv", "--log 2..5", "L2R_LR"},
	} {
		data, folder := testenv.Data(t, "sets/"+c.data), t.TempDir()
		model, rows := train(t, append(strings.Fields(c.flags), data)...).Path, data
		if filepath.Ext(data) == ".csv" {
			rows = filepath.Join(folder, "rows.svm")
			succeed(t, "", nil, ringopt, "convert", "-m", model, data, "-o", rows)
		}
		succeed(t, folder, nil, ringopt, "export", model, "--format", "liblinear", "-o", "exported")
		text := readFile(t, folder+"/exported")
		if !strings.HasPrefix(text, "solver_type "+c.solver+"\n") {
			t.Errorf("%+v is written as %.40s", c, text)
		}
		succeed(t, folder, nil, predictor, rows, "exported", "out")
		sameNumbers(t, column(succeed(t, "", nil, ringopt, "predict", "-m", model, data), 0), strings.Fields(readFile(t, folder+"/out")))
		samePredictions(t, rows, folder+"/exported", strings.HasSuffix(c.solver, "_LR"))
	}
}

// An onnxCase is a graph and its input, for testdata/run_onnx.py, and then what
// predict gave for the same rows.
type onnxCase struct {
	Graph, Rows string
	Offsets     []float64
	name, want  string
	tolerance   float64
	// rounding is how far two orders of adding the same terms may differ, where those cancel a large intercept.
	rounding float64
}

func newONNXCase(t *testing.T, name, model, data string, flags ...string) onnxCase {
	c := onnxCase{Graph: filepath.Join(t.TempDir(), "graph.onnx"), Rows: data, name: name, tolerance: 1e-11}
	succeed(t, "", nil, append([]string{ringopt, "export", model, "--format", "onnx", "-o", c.Graph}, flags...)...)
	c.want = succeed(t, "", nil, ringopt, "predict", "--margin", "-m", model, data)
	loaded, err := modelfile.Load(model)
	if err != nil {
		t.Fatal(err)
	}
	if loaded.Intercept != nil {
		c.rounding = 0x1p-51 * math.Abs(*loaded.Intercept)
	}
	if len(flags) > 0 {
		c.tolerance = 1e-4
	}
	return c
}

func onnxCases(t *testing.T) (cases []onnxCase) {
	set := func(name string) string { return testenv.Data(t, "sets/"+name) }
	for _, c := range []struct{ data, flags, export string }{
		{set("heart_scale"), "", ""},
		{set("heart_scale"), "", "--float32"},
		{set("heart_scale"), "--loss hinge --positive -1", ""},
		{set("heart_scale"), "--l1 9", ""},
		{set("dna.scale"), "--loss multinomial", ""},
		{set("dna.scale"), "--loss multinomial --l1 0.03", ""},
		{set("dna.scale"), "--loss poisson", ""},
		{set("cadata"), "", ""},
		{set("cadata"), "--loss gamma", ""},
		{set("cadata"), "--loss tweedie --power 1.2", ""},
		{set("dna.scale"), "--loss negative-binomial", ""},
		{set("cadata"), "--loss quantile --quantile 0.9 --l2 0", ""},
		{writeFile(t, "0.25 1:1\n", "1 1:3\n", "0 1:-2\n", "0.5 1:0.5\n"), "--loss logistic", ""},
		{writeFile(t, "spam 0:1 3:2\n", "ham 2:1\n", "ham 0:-1 900:1\n"), "", ""},
	} {
		model := train(t, append(strings.Fields(c.flags), c.data)...).Path
		cases = append(cases, newONNXCase(t, fmt.Sprint(c), model, c.data, strings.Fields(c.export)...))
	}
	for _, data := range []string{set("dna.scale"), zeroOne(t)} {
		model := filepath.Join(t.TempDir(), "model")
		succeed(t, "", nil, ringopt, "liblinear-train", "-s", "0", data, model)
		cases = append(cases, newONNXCase(t, "LIBLINEAR's for "+data, model, data))
	}
	table := writeFile(t, "y,age,city,base\n", "1.5,30,Oslo,1\n", "2.5,,Lima,0\n", "0.5,50,Oslo,-2\n", "4,20,Lima,0.5\n")
	c := newONNXCase(t, "a table", train(t, "--offset", "base", table).Path, table)
	c.Rows, c.Offsets = filepath.Join(t.TempDir(), "rows.svm"), []float64{1, 0, -2, 0.5}
	succeed(t, "", nil, ringopt, "convert", "--ignore", "base", table, "-o", c.Rows)
	return append(cases, c)
}

func TestONNXRuntimeReproducesPredict(t *testing.T) {
	python := os.Getenv("RINGOPT_TEST_ONNX_PYTHON")
	if python == "" {
		testenv.Missing(t, "needs RINGOPT_TEST_ONNX_PYTHON to name a Python that has onnx and onnxruntime")
	}
	cases := onnxCases(t)
	request, err := json.Marshal(cases)
	if err != nil {
		t.Fatal(err)
	}
	results := decode[[][][]any](t, succeed(t, "", nil, python, "testdata/run_onnx.py", writeFile(t, string(request))))
	for k, c := range cases {
		want, worst := strings.Split(strings.TrimSpace(c.want), "\n")[1:], 0.0
		same := func(got any, want string) bool {
			x, isNumber := got.(float64)
			if !isNumber {
				return got == want
			}
			distance := (math.Abs(x-toNumber(t, want)) - c.rounding) / (1 + math.Abs(x))
			worst = max(worst, distance)
			return distance <= c.tolerance
		}
		for i, line := range want {
			if !slices.EqualFunc(results[k][i], strings.Split(line, ","), same) {
				t.Errorf("%s: row %d gives %v, and predict %s", c.name, i, results[k][i], line)
				break
			}
		}
		t.Logf("%s: %d rows differ by at most %.2g", c.name, len(want), worst)
	}
}
