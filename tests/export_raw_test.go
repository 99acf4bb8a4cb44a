package tests

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringopt/ringopt/internal/testenv"
)

// rawRows returns JSON rows with a column for each sort of term. Those that are not for training
// go beyond the training rows' ranges, categories and spellings.
func rawRows(t *testing.T, count int, isTraining bool) (rows []string) {
	random := rand.New(rand.NewPCG(uint64(count), 1))
	pick := func(choices ...any) any { return choices[random.IntN(len(choices))] }
	sometimesNull := func(value any) any { return pick(value, value, value, value, value, value, nil) }
	for range count {
		x, days := random.NormFloat64(), 900
		if !isTraining {
			x, days = 2*x, 60_000
		}
		when := time.Unix(1.6e9+int64(days)*(random.Int64N(86400)-43200), 0).UTC()
		row := map[string]any{
			"amount": x*x + random.Float64(), "count": random.IntN(5), "class": pick("a", "b", "c"), "flag": pick(0, 1),
			"x": sometimesNull(x), "margin": random.Float64(), "vip": pick(true, false), "base": random.Float64(), "years": 1 + random.Float64(),
			"tail":  sometimesNull(pick(0, -999, 1e-13, random.IntN(40)-10, random.IntN(4000))),
			"grade": sometimesNull(pick(-2, 0, 1, 3, 2.5)),
			"city":  sometimesNull(pick("Oslo", "Oslo", "Lima", "a:b\\", "Köln", "3", "4.0", "None", strings.Repeat("z", 1+random.IntN(40)))),
			"when": sometimesNull(when.Format(pick(time.DateTime, time.DateOnly, time.RFC3339, "2006/1/2 3:04 PM", "2006-01", "15:04",
				"2006-01-02T15:04:05.000-07:00", "2006.01.02 15:04:05 MST", "2006-01-02 15:04 -0700", "3:04:05 PM").(string))),
			"paid": when.Format(pick("02/01/2006", "2.1.06 15:04", time.DateOnly).(string)),
			"due":  when.Format(pick("1/2/2006", "01-02-06 3:04 PM").(string)),
		}
		if !isTraining && random.IntN(3) == 0 {
			row["city"], row["grade"], row["margin"] = pick("Rome", " Oslo ", "NA", "3.0", "4", "", "(other)", "-999"), pick(7, 1), nil
		}
		delete(row, pick("city", "grade", "", "", "", "").(string))
		line, err := json.Marshal(row)
		noError(t, err)
		rows = append(rows, string(line))
	}
	return rows
}

func TestPredictServeAndRawONNXAgree(t *testing.T) {
	python := os.Getenv("RINGOPT_TEST_ONNX_PYTHON")
	if python == "" {
		testenv.Missing(t, "needs RINGOPT_TEST_ONNX_PYTHON to name a Python that has onnx and onnxruntime")
	}
	training, rows := writeFile(t, strings.Join(rawRows(t, 300, true), "\n")), rawRows(t, 400, false)
	scored := writeFile(t, strings.Join(rows, "\n"))
	type job struct{ Graph, Rows, flags, want string }
	var jobs []job
	for _, flags := range []string{
		"--label count --loss poisson --offset base --exposure years --date when,paid,due --log tail --missing=-999",
		"--label flag --ignore when,paid,due,class,city --standardize",
		"--label flag --ignore when,paid,due --min-count 3 --reference city=Oslo --cross city:class --cross city:x --cross x:margin",
		"--label class --loss multinomial --ignore paid,due --log tail --bins tail=30 --spline x,grade,margin=4 " +
			"--date when=year+day+quarter+weekend --cross x:when.hour:vip.category --cross tail.category:city",
		"--label amount --loss squared --ignore due --min-count 2 --log tail --cross x.hats5:tail.spline4:margin.scaled " +
			"--cross grade.category:when.season --cross paid.trend:x.bins3 --cross when.weekday:paid.month",
		"--label amount --loss squared --ignore when,paid,due --spline x --bins tail --std-errors robust --l2 0",
		"--label class --loss multinomial --l1 100 --text when",
	} {
		model := train(t, append(strings.Fields(flags), "--tol", "1e-3", training)...).Path
		graph := filepath.Join(t.TempDir(), "raw.onnx")
		succeed(t, "", nil, ringopt, "export", "--format", "onnx", "--raw", model, "-o", graph)
		checkServeAgrees(t, startServer(t, model, "--margin"), model, scored, rows)
		jobs = append(jobs, job{graph, scored, flags, succeed(t, "", nil, ringopt, "predict", "--margin", "-m", model, scored)})
	}
	valid := len(jobs)
	for _, bad := range [][2]string{{"when", `"2023-02-29"`}, {"when", `"25 March 2024"`}, {"years", "0"}, {"base", "null"}} {
		row := strings.TrimSuffix(rows[0], "}") + `,"` + bad[0] + `":` + bad[1] + "}" // in Python the later value counts
		jobs = append(jobs, job{Graph: jobs[0].Graph, Rows: writeFile(t, row), want: `column "` + bad[0] + `"`})
	}

	request, err := json.Marshal(jobs)
	noError(t, err)
	results := decode[[]struct {
		Outputs [][]any
		Error   string
	}](t, succeed(t, "", nil, python, "testdata/run_raw_onnx.py", writeFile(t, string(request))))
	for k, j := range jobs {
		if k >= valid || results[k].Error != "" {
			if !strings.Contains(results[k].Error, j.want) {
				t.Errorf("%s: the run ends with %q, in place of %.40q", j.flags, results[k].Error, j.want)
			}
			continue
		}
		worst := 0.0
		same := func(got any, want string) bool {
			x, isNumber := got.(float64)
			if isNumber {
				worst = max(worst, math.Abs(x-toNumber(t, want))/(1+math.Abs(x)))
			}
			return isNumber && worst <= 1e-9 || got == want
		}
		for i, line := range strings.Split(strings.TrimSpace(j.want), "\n")[1:] {
			if !slices.EqualFunc(results[k].Outputs[i], strings.Split(line, ","), same) {
				t.Errorf("%s: for %s the graph gives %v, and predict %s", j.flags, rows[i], results[k].Outputs[i], line)
				break
			}
		}
		t.Logf("%s: the rows differ by at most %.2g", j.flags, worst)
	}
}

func TestRawExportNamesWhatCannotGo(t *testing.T) {
	table := writeFile(t, "y,note,city\n", "1,good day,Oslo\n", "0,bad day,Lima\n", "1,good,Lima\n", "0,bad,Oslo\n", "1,good,Oslo\n")
	for want, args := range map[string][]string{
		`"text(note)" is prose`: {"--text", "note", table},
		`"city" is hashed`:      {"--ignore", "note", "--hash-bits", "8", table},
		"LIBSVM rows":           {writeFile(t, "+1 1:1\n", "-1 2:1\n")},
	} {
		graph := filepath.Join(t.TempDir(), "raw.onnx")
		o := execute(t, "", nil, ringopt, "export", "--raw", train(t, args...).Path, "-o", graph)
		if _, err := os.Stat(graph); err == nil || o.code != 1 || !strings.Contains(o.stderr, want) {
			t.Errorf("in place of %s: %v", want, o)
		}
	}
}
