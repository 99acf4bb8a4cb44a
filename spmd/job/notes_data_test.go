package job_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringopt/ringopt/internal/testenv"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/job"
)

// besideColumn writes a table whose label follows x, beside another column.
func besideColumn(name string, rows int, value func(i int) any) string {
	return lines("y,x,"+name, rows, func(i int) string {
		x := math.Sin(float64(i))
		return fmt.Sprintf("%v,%v,\"%v\"", 2*x+0.01*math.Cos(5*float64(i)), x, value(i))
	})
}

func inspectionNotes(t *testing.T, path string) []string {
	t.Helper()
	found, err := job.Inspect(t.Context(), []string{path}, dataset.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return found.Notes
}

func TestColumnsThatAreNoCategoriesAreNoted(t *testing.T) {
	every := func(step time.Duration, repeats int, layout string) func(int) any {
		return func(i int) any {
			return time.Unix(1.6e9, 0).UTC().Add(time.Duration(max(i, 1)/repeats) * step).Format(layout)
		}
	}
	const day = 24 * time.Hour
	cases := []struct {
		name, content string
		value         func(i int) any
	}{
		{"when", "dates or times", every(37*time.Minute, 1, time.DateTime)},
		{"when", "dates or times", every(time.Hour, 1, time.RFC1123)},
		{"when", "dates or times", every(day, 2, "1/2/2006")},
		{"when", "dates or times", every(day, 2, "January 2, 2006")},
		{"when", "times of day", every(61*time.Second, 1, time.Kitchen)},
		{"review", "prose", func(i int) any { return fmt.Sprintf("it broke after %d days of use", min(i%10, 3)/3*i) }},
		{"mail", "nearly all its values different", func(i int) any { return fmt.Sprintf("user%d@example.org", max(i, 100)) }},
		{"order_id", "looks like an id", func(i int) any { return max(i, 1) * 7 % 2003 }},
	}
	for _, c := range cases {
		text := besideColumn(c.name, 2000, c.value)
		path := file(t, text)
		note := noteWith(t, train(t, 1, job.Options{}, path).Notes, c.content)
		noted(t, train(t, 3, job.Options{Columns: dataset.Columns{HashBits: 8}}, path).Notes, note)
		noted(t, train(t, 2, job.Options{Solver: "mp-dane"}, pipe(t, text)).Notes, note)
		noted(t, inspectionNotes(t, path), note)
		scoresWell(t, following(t, job.Options{}, note), path, 0.99)
	}
	stamps := besideColumn("when", 40, cases[0].value)
	note := noteOnAnyRanks(t, job.Options{}, file(t, stamps), "--ignore when")
	noted(t, validated(t, 2, job.Options{}, job.Search{Steps: 3}, stamps).Notes, note)
}

func TestTrueCategoriesAreNotNoted(t *testing.T) {
	for _, value := range []func(int) any{
		func(i int) any { return fmt.Sprintf("%02d:00", i%24) },
		func(i int) any { return fmt.Sprintf("I agree with statement %d in part", i%12) },
		func(i int) any { return fmt.Sprintf("user%d", i%150) },
		func(i int) any { return fmt.Sprintf("v1.%d.%d", i%5, i%7) },
	} {
		notes := inspectionNotes(t, file(t, besideColumn("c", 400, value)))
		if len(notes) > 0 {
			t.Errorf("values such as %q have the notes %q", value(1), notes)
		}
	}
}

func TestClassIDsAreNoted(t *testing.T) {
	random := rand.New(rand.NewPCG(13, 14))
	for _, spacing := range []int{1, 37} {
		places := random.Perm(25)
		path := file(t, lines("y,a,b", 500, func(i int) string {
			place := places[i%25]
			return fmt.Sprintf("%d,%v,%v", spacing*(i%25), float64(place/5*4)+random.Float64(), float64(place%5*4)+random.Float64())
		}))
		note := noteOnAnyRanks(t, job.Options{}, path, "look like class ids")
		scoresWell(t, following(t, job.Options{}, note), path, 0.9)
		noted(t, train(t, 2, job.Options{Solver: "mp-dane"}, path).Notes, "look like class ids")
		named := train(t, 2, job.Options{Loss: "squared"}, path)
		if len(named.Notes) > 0 {
			t.Errorf("with a named loss, the notes are %q", named.Notes)
		}
		if spacing == 1 {
			noted(t, inspectionNotes(t, path), "if they are class ids")
		}
	}
}

func TestHonestWholeNumbersAreNotNoted(t *testing.T) {
	random := rand.New(rand.NewPCG(15, 16))
	for name, label := range map[string]func(x float64) float64{
		"counts":          func(x float64) float64 { return 5 * math.Exp(x/2) * random.ExpFloat64() },
		"unrelated ages":  func(float64) float64 { return 18 + 60*random.Float64() },
		"prices":          func(x float64) float64 { return 5 * math.Round(200+30*x+10*random.NormFloat64()) },
		"percentiles":     func(x float64) float64 { return 50 + 50*math.Erf((x+2*random.NormFloat64())/math.Sqrt(10)) },
		"unrelated marks": func(float64) float64 { return min(max(15+5*random.NormFloat64(), 0), 30) },
	} {
		notes := train(t, 2, job.Options{}, file(t, lines("y,x", 2000, func(int) string {
			x := random.NormFloat64()
			return fmt.Sprintf("%v,%v", math.Floor(label(x)), x)
		}))).Notes
		if len(notes) > 0 {
			t.Errorf("%s: the notes are %q", name, notes)
		}
	}
}

func TestAnExposureThatWasNotLoggedIsNoted(t *testing.T) {
	claims := func(offset func(days float64) float64) string {
		random := rand.New(rand.NewPCG(17, 18))
		return file(t, lines("y,x,t", 200, func(int) string {
			x, days := random.NormFloat64(), float64(10+random.IntN(355))
			return fmt.Sprintf("%v,%v,%v", math.Round(days*math.Exp(x/3-2)), x, offset(days))
		}))
	}
	options := job.Options{Loss: "poisson", Columns: dataset.Columns{Offset: "t"}}
	for _, unit := range []float64{1, 365} {
		path := claims(func(days float64) float64 { return days / unit })
		note := noteOnAnyRanks(t, options, path, "--exposure t")
		scoresWell(t, following(t, options, note), path, 0.99)
	}
	scoresWell(t, options, claims(math.Log), 0.99)
}

func TestClassWeightsThatShiftProbabilitiesAreNoted(t *testing.T) {
	path := file(t, lines("y,x", 400, func(i int) string { return fmt.Sprintf("%v,%d", i%10 == 0, i/10%2) }))
	balanced := job.Options{ClassWeights: job.ClassWeights{Balanced: true}}
	note := noteOnAnyRanks(t, balanced, path, `the odds of "true" against "false" by about 9,`)
	balanced.Solver = "mp-dane"
	noted(t, train(t, 2, balanced, path).Notes, note)

	plain := train(t, 1, job.Options{}, path)
	if math.Abs(*plain.Model.Intercept+math.Log(9)) > 1e-4 || len(plain.Notes) > 0 {
		t.Errorf("without class weights the intercept is %v, with the notes %q", *plain.Model.Intercept, plain.Notes)
	}
	hinge := train(t, 2, job.Options{Loss: "hinge", ClassWeights: balanced.ClassWeights}, path)
	if slices.ContainsFunc(hinge.Notes, func(note string) bool { return strings.Contains(note, "odds") }) {
		t.Errorf("the hinge gives no probabilities, but has the notes %q", hinge.Notes)
	}
}

func TestAnInitialModelThatReadItsDataDifferentlyIsNoted(t *testing.T) {
	text := lines("y,x,code,city", 120, func(i int) string {
		return fmt.Sprintf("%v,%d,%d,c%d", 2+math.Sin(float64(i)), i*i%97, i%4, max(i%7, i-110))
	})
	path := file(t, text)
	for difference, earlier := range map[string]job.Options{
		`"x" was logged (give --log x)`:                {Columns: dataset.Columns{Log: []string{"x"}}},
		`categories (give --categorical code)`:         {Columns: dataset.Columns{Categorical: []string{"code"}}},
		`(give --hash-bits 6)`:                         {Columns: dataset.Columns{HashBits: 6}},
		`"city" was left out (give --ignore city)`:     {Columns: dataset.Columns{Ignore: []string{"city"}}},
		`"city" had its rare categories pooled`:        {Columns: dataset.Columns{MinCount: 3}},
		`spellings of a missing value were ["" "n/k"]`: {Columns: dataset.Columns{Missing: []string{"n/k"}}},
		`(give --loss poisson)`:                        {Loss: "poisson"},
	} {
		earlier.Output = filepath.Join(t.TempDir(), "model")
		want := train(t, 1, earlier, path)
		later := job.Options{Init: earlier.Output}
		note := noteOnAnyRanks(t, later, path, difference)
		noted(t, train(t, 2, job.Options{Init: earlier.Output, Solver: "mp-dane"}, path).Notes, note)

		if strings.Contains(difference, "(give") {
			later = following(t, later, note)
		} else {
			later.Columns = earlier.Columns
		}
		got := train(t, 3, later, path)
		sameOptimum(t, difference, got, want)
		if len(got.Notes) > 0 {
			t.Errorf("%s: after the remedy, the notes are %q", difference, got.Notes)
		}
	}

	earlier := job.Options{Output: filepath.Join(t.TempDir(), "model")}
	train(t, 1, earlier, file(t, "y,x\ncat,1\ndog,2\ncat,3\n"))
	noteOnAnyRanks(t, job.Options{Init: earlier.Output}, file(t, "y,x\nno,1\nyes,2\nno,3\n"), `it has the class "cat"`)
}

func TestCleanPublicSetsHaveNoWarnings(t *testing.T) {
	label := func(name string, ignored ...string) dataset.Columns {
		return dataset.Columns{Label: name, Ignore: ignored}
	}
	claims := label("nclaims", "claim", "amount", "average")
	claims.Exposure = "expo"
	sets := map[string]job.Options{
		"example:spam":                  {},
		"sets/dna.scale":                {Loss: "multinomial"},
		"sets/covtype_kaggle_15120.csv": {Loss: "multinomial", Columns: label("Cover_Type")},
		"tables/bank-additional.csv":    {},
		"tables/housing.csv":            {Columns: label("median_house_value")},
		"tables/bikeshare.csv":          {Columns: label("count", "casual", "registered", "datetime")},
		"tables/beMTPL97.csv.gz":        {Loss: "poisson", Columns: claims},
	}
	const plain = "a9a a9a.t cadata cod-rna cod-rna.t.gz heart_scale higgs_2000.csv ijcnn1 ijcnn1.t.bz2 space_ga svmguide3 w8a"
	for name := range strings.FieldsSeq(plain) {
		sets["sets/"+name] = job.Options{}
	}
	for name, options := range sets {
		t.Run(name, func(t *testing.T) {
			path := name
			if name != "example:spam" {
				path = testenv.Data(t, name)
			}
			for _, note := range train(t, 2, options, path).Notes {
				if strings.HasPrefix(note, "warning") {
					t.Error(note)
				}
			}
		})
	}
}
