package tests

import (
	"encoding/csv"
	"fmt"
	"html"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ringopt/ringopt/internal/testenv"
	"github.com/ringopt/ringopt/io/model"
	"github.com/ringopt/ringopt/spmd/job"
)

// shopsTable writes rows whose label y has two or three classes, or with 0 is a count with the exposure e.
func shopsTable(t *testing.T, classes int) string {
	random := rand.New(rand.NewPCG(7, uint64(classes)))
	lines := []string{"y,town,x,when,note,w,o" + map[bool]string{true: ",e"}[classes == 0]}
	for i := range 613 {
		town, x, word := random.IntN(4), random.NormFloat64(), random.IntN(3)
		z := x + float64(town+word)/2 - 1 + random.NormFloat64()
		label, exposure := fmt.Sprint("k", min(max(int(z+1), 0), classes-1)), ""
		if classes == 0 {
			years := 0.1 + random.Float64()
			label, exposure = fmt.Sprint(int(years*math.Exp(z/2+1))), fmt.Sprint(",", years)
		}
		number := fmt.Sprint(x)
		if i%50 == 0 {
			number = ""
		}
		lines = append(lines, fmt.Sprintf("%s,%s,%s,2024-%02d-%02d %02d:00,very %s shop,%d,%.2f%s", label, []string{"a", "b", "c", ""}[town],
			number, 1+i%12, 1+i%28, i%24, []string{"bad", "fair", "good"}[word], random.IntN(4), random.Float64(), exposure))
	}
	return writeFile(t, strings.Join(lines, "\n"))
}

// trainShops returns the path of a model.
func trainShops(t *testing.T, data string, flags string) string {
	path := filepath.Join(t.TempDir(), "model")
	args := strings.Fields("train -q --label y --ignore w --text note --date when " + flags)
	succeed(t, "", nil, slices.Concat([]string{ringopt}, args, []string{"-o", path, data})...)
	return path
}

// checkSubset compares decoded JSON. got may have more keys than want.
func checkSubset(t *testing.T, path string, got, want any) {
	switch want := want.(type) {
	case map[string]any:
		object, _ := got.(map[string]any)
		for key, value := range want {
			checkSubset(t, path+"."+key, object[key], value)
		}
	case []any:
		list, _ := got.([]any)
		if len(list) != len(want) {
			t.Fatalf("%s has %d items, and should have %d", path, len(list), len(want))
		}
		for k, value := range want {
			checkSubset(t, fmt.Sprintf("%s[%d]", path, k), list[k], value)
		}
	default:
		x, _ := got.(float64)
		y, isNumber := want.(float64)
		if got != want && !(isNumber && math.Abs(x-y) < 1e-11*math.Abs(y)) {
			t.Errorf("%s is %v, and should be %v", path, got, want)
		}
	}
}

func TestEvalsDetailsAgreeWithScikitLearn(t *testing.T) {
	t.Parallel()
	python := testenv.Program(t, "/usr/bin/python3")
	if execute(t, "", nil, python, "-c", "import importlib.util as u; assert u.find_spec('sklearn')").code != 0 {
		testenv.Missing(t, "needs scikit-learn for %s", python)
	}
	script, ours := []string{python, "testdata/evaluation.py"}, []any{}
	for _, c := range []struct {
		classes            int
		training, deciding string
	}{
		{2, "", ""},
		{2, "", "--threshold 0.3"},
		{3, "", ""},
		{0, "--loss poisson --exposure e", ""},
		{0, "--loss poisson --exposure e --offset o", ""},
	} {
		data := shopsTable(t, c.classes)
		common := append([]string{"-m", trainShops(t, data, c.training), data}, strings.Fields(c.deciding)...)
		run := func(args ...string) string {
			return succeed(t, "", nil, slices.Concat([]string{ringopt}, args, common)...)
		}
		ours = append(ours, decode[any](t, run("eval", "--json", "--weight", "w", "--by", "town,x=4")))
		script = append(script, data, writeFile(t, strings.TrimSpace(run("predict"))))
	}
	checkSubset(t, "", ours, decode[any](t, succeed(t, "", nil, script...)))
}

// predictColumns returns predict's output by column.
func predictColumns(t *testing.T, args ...string) map[string][]string {
	records := must(csv.NewReader(strings.NewReader(succeed(t, "", nil, append([]string{ringopt, "predict"}, args...)...))).ReadAll())
	columns := map[string][]string{}
	for _, record := range records[1:] {
		for k, field := range record {
			columns[records[0][k]] = append(columns[records[0][k]], field)
		}
	}
	return columns
}

func TestContributionsAddUpToTheMargin(t *testing.T) {
	t.Parallel()
	const terms = "--spline x --cross town:when.weekend "
	for flags, classes := range map[string]int{
		terms + "--model-format binary":                  3,
		terms + "--hash-bits 3":                          2,
		terms + "--loss poisson --exposure e --offset o": 0,
		"libsvm": 2,
	} {
		data, path := "example:spam", filepath.Join(t.TempDir(), "model")
		if flags == "libsvm" {
			train(t, data, "-o", path)
		} else {
			data = shopsTable(t, classes)
			path = trainShops(t, data, flags)
		}
		columns, plain := predictColumns(t, "-m", path, data, "--explain"), predictColumns(t, "-m", path, data, "--margin")
		for name, margins := range plain {
			class, isMargin := strings.CutPrefix(name, "margin")
			for i := 0; isMargin && i < len(margins); i++ {
				sum, margin := 0.0, toNumber(t, margins[i])
				for other, values := range columns {
					if strings.HasPrefix(other, "contribution"+class+"_") {
						sum += toNumber(t, values[i])
					}
				}
				if math.Abs(sum-margin)+math.Abs(toNumber(t, columns[name][i])-margin) > 1e-10 {
					t.Fatalf("%s: row %d has the %s %v, with --explain %s, and its parts add up to %v", flags, i, name, margin, columns[name][i], sum)
				}
			}
		}
		if flags == "libsvm" || classes > 2 {
			continue
		}
		// A term's contribution depends on its own column alone, even where terms share hashed features.
		seen := map[string]string{}
		for i, town := range predictColumns(t, "-m", path, data, "--keep", "town")["town"] {
			seen[town+" "+columns["contribution_town"][i]] = town
		}
		if len(seen) != 4 {
			t.Errorf("%s: four towns contribute %v", flags, seen)
		}
	}
}

// A plotted effect is what predict --explain gives for rows that have the probes' values.
func TestEffectsAreContributions(t *testing.T) {
	t.Parallel()
	data := shopsTable(t, 2)
	path := trainShops(t, data, "--log x --spline x --cross town:x --cross when.weekday:o.bins3")
	file := must(model.Open(path))
	defer file.Close()
	effects := must(job.EvaluateInDetail(t.Context(), file, job.EvaluateOptions{Data: []string{data}, Plots: true})).Plots.Effects
	find := func(term string) job.Effect {
		return effects[slices.IndexFunc(effects, func(e job.Effect) bool { return e.Term == term })]
	}
	cross, lines := find("town:x"), []string{"town,x,when,note,o"}
	for _, town := range cross.Axes[0].Probes {
		for _, x := range cross.Axes[1].Probes {
			name, hour := strings.TrimSuffix(town.Level, "(missing)"), (len(lines)-1)%24
			lines = append(lines, fmt.Sprintf("%s,%v,2024-01-01 %02d:00,good,0", name, x.At, hour))
		}
	}
	columns := predictColumns(t, "-m", path, writeFile(t, strings.Join(lines, "\n")), "--explain")
	for _, effect := range []job.Effect{cross, find("spline(x)"), find("when.hour")} {
		for k, value := range effect.Values {
			want := toNumber(t, columns["contribution_"+effect.Term][k])
			if !(math.Abs(value-want) < 1e-9) {
				t.Fatalf("value %d of %s is %v, and predict gives %v", k, effect.Term, value, want)
			}
		}
	}
	words := find("text(note)").Features[0]
	if !strings.Contains(words[0].Level, "good") || !strings.Contains(words[len(words)-1].Level, "bad") {
		t.Errorf("the strongest words are %v", words)
	}
}

func TestEvaluationsKeepTextAsText(t *testing.T) {
	t.Parallel()
	const markup, formula = "<script>x</script>", "=1+2"
	for _, classes := range [][]string{{markup, formula}, {markup, formula, "\x1b[2J"}} {
		lines := []string{"<i>y,<b>c,<u>n,note"}
		for i := range 60 {
			lines = append(lines, fmt.Sprintf("%s,%s,%d,some words %d", classes[i%len(classes)], classes[i/7%2], i, i%3))
		}
		data, folder := writeFile(t, strings.Join(lines, "\n")), t.TempDir()
		succeed(t, folder, nil, ringopt, "train", "-o", "m", data, "--label", "<i>y", "--text", "note", "--cross", "<b>c:<u>n")
		text := succeed(t, folder, nil, ringopt, "eval", "-m", "m", data, "--by", "<b>c,<u>n,<i>y", "-o", "page.html")
		page := readFile(t, filepath.Join(folder, "page.html"))
		for _, unwanted := range []string{"<script", "<i>y", "<b>", "<u>", "NaN", "ZgotmplZ", "href", "src=", "url("} {
			if strings.Contains(page, unwanted) {
				t.Errorf("the page has %s", unwanted)
			}
		}
		for _, wanted := range []string{html.EscapeString(markup), "ROC", "Precision and recall", "Lift", "Calibration", "some words"} {
			if !strings.Contains(page, wanted) {
				t.Errorf("the page lacks %s", wanted)
			}
		}
		if strings.Contains(text, "\x1b") {
			t.Errorf("the text has an escape: %q", text)
		}
		for name, fields := range predictColumns(t, "-m", filepath.Join(folder, "m"), data, "--explain") {
			if name == formula || slices.Contains(fields, formula) {
				t.Errorf("the column %s has a formula", name)
			}
		}
	}
}
