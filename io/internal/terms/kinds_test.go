package terms_test

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/ringopt/ringopt/io/internal/table"
)

// rowsOf splits lines such as "Oslo,s1,2.5,30" into the columns city, shop, size and age, and gives them a label.
func rowsOf(lines ...string) (rows [][]string) {
	for _, line := range lines {
		fields := append([]string{"1"}, strings.Split(line, ",")...)
		rows = append(rows, append(fields, "1", "1", "1")[:len(columnNames)])
	}
	return rows
}

func asking(kind string, specs ...string) table.Columns {
	return table.Columns{Terms: map[string][]string{kind: specs}}
}

// checkFeatures trains on some rows, and compares the features of others, as far as their names have a prefix.
func checkFeatures(t *testing.T, columns table.Columns, training [][]string, prefix string, want map[string]map[string]float64) {
	t.Helper()
	fit, _ := fitOnRanks(t, columns, training, 2)
	if len(fit.Faults) > 0 {
		t.Fatal(fit.Faults)
	}
	e, err := table.NewEncoder(fit.Encoding)
	must(t, err)
	for line, want := range want {
		got := map[string]float64{}
		for name, value := range featuresOf(t, e, frameOf(rowsOf(line), e.Kind), nil)[0] {
			if rest, ok := strings.CutPrefix(name, prefix); ok {
				got[rest] = value
			}
		}
		if !maps.EqualFunc(got, want, func(a, b float64) bool { return math.Abs(a-b) < 1e-12 }) {
			t.Errorf("%q has the features %v, not %v", line, got, want)
		}
	}
}

type features = map[string]map[string]float64

func TestTextGivesTFIDF(t *testing.T) {
	training := rowsOf("red wine", "Red wine red", "white wine", "")
	red, wine, white := 1+math.Log(5./3), 1+math.Log(5./4), 1+math.Log(5./2)
	twice := (1 + math.Log(2)) * red
	length := math.Sqrt(twice*twice + wine*wine + red*red)
	checkFeatures(t, asking("text", "city"), training, "text(city)=", features{
		"red RED wine tonight": {"red": twice / length, "wine": wine / length, "red wine": red / length},
		"white wine":           {"white": white / math.Hypot(white, wine), "wine": wine / math.Hypot(white, wine)},
		"beer":                 {},
		"":                     {},
	})
	checkFeatures(t, asking("text", "city=top1"), training, "text(city)=", features{"red wine": {"wine": 1}})
	checkFeatures(t, asking("text", "city=min2+words1"), training, "text(city)=", features{"white red": {"red": 1}})
}

func TestHashingKeepsTheValues(t *testing.T) {
	columns := table.Columns{Terms: map[string][]string{"text": {"city=min1"}, "cross": {"shop:size.hats3"}}, Ignore: []string{"age"}}
	rows := rowsOf("red wine,a,1", "red red wine,b,2", "white wine,a,5", "beer,b,4")
	var values [2][]float64
	for k, bits := range []int{0, 30} {
		columns.HashBits = bits
		fit, _ := fitOnRanks(t, columns, rows, 2)
		e, err := table.NewEncoder(fit.Encoding)
		must(t, err)
		for _, row := range featuresOf(t, e, frameOf(rows, e.Kind), nil) {
			values[k] = append(values[k], slices.Sorted(maps.Values(row))...)
		}
		if bits > 0 && e.Named() != 1 {
			t.Errorf("%d features are not hashed", e.Named())
		}
	}
	if !slices.EqualFunc(values[0], values[1], func(a, b float64) bool { return math.Abs(a-b) < 1e-12 }) {
		t.Errorf("the values are %v, and hashed they are %v", values[0], values[1])
	}
}

func TestDatesGiveTheirParts(t *testing.T) {
	training := rowsOf("01/01/2021 00:00", "31/12/2022 09:30", "01/01/2023 00:00", "")
	checkFeatures(t, asking("date", "city=trend+hour+weekday+month+year"), training, "city.", features{
		"01/01/2021 00:00": {"trend": -0.5, "hour=0": 1, "weekday=Fri": 1, "month=Jan": 1, "year=2021": 1},
		"2024-12-31":       {"trend": 1.5, "hour=0": 1, "month=Dec": 1, "year=2023": 1},
		"9999-03-03 05:00": {"trend": 10.5, "year=2023": 1},
		"":                 {"trend=(missing)": 1},
	})
	checkFeatures(t, asking("date", "city"), rowsOf("9:00", "17:45"), "city.", features{"5:10 PM": {"hour=17": 1}})
	checkFeatures(t, asking("date", "city=hour"), rowsOf("2024-01-01", "2024-01-02"), "city.", features{"2024-01-01": {}})
}

func TestDayAndMonthAreNeverSwappedInSilence(t *testing.T) {
	for _, c := range []struct{ spec, dates, note, fault string }{
		{"city", "03/04/2024 05/06/2024", `could be swapped, as in "03/04/2024"`, ""},
		{"city=dmy", "03/04/2024 05/06/2024", "", ""},
		{"city", "03/04/2024 05/16/2024", "", ""},
		{"city", "13/04/2024 05/16/2024", "", "write all its dates alike"},
		{"city=dmy", "03/04/2024 05/16/2024", "", `"05/16/2024" is no date in the order dmy`},
		{"city", "13/04/2024 never", "", `"never" is not a date`},
	} {
		fit, _ := fitOnRanks(t, asking("date", c.spec), rowsOf(strings.Fields(c.dates)...), 2)
		notes, faults := fmt.Sprint(fit.Notes), fmt.Sprint(fit.Faults)
		isOnce := len(fit.Notes) == min(len(c.note), 1) && len(fit.Faults) == min(len(c.fault), 1)
		if !isOnce || !strings.Contains(notes, c.note) || !strings.Contains(faults, c.fault) {
			t.Errorf("%s of %s has the notes %s and the faults %s", c.spec, c.dates, notes, faults)
		}
	}
}

func TestBinsAndSplinesAreFlatBeyondTheRange(t *testing.T) {
	training := rowsOf("a,s,1,0", "a,s,2,0", "a,s,3,2", "a,s,4,2", "a,s,,0", "a,s,,2")
	checkFeatures(t, asking("bins", "size=2"), training, "bins(size)=", features{
		"a,s,-1e300": {"..3": 1}, "a,s,3": {"3..": 1}, "a,s,": {"(missing)": 1},
	})
	checkFeatures(t, asking("spline", "age"), training, "spline(age)=", features{
		"a,s,1,0.5": {"line": -0.5, "@0": 0.75, "@2": 0.25}, "a,s,1,1e300": {"line": 1, "@2": 1}, "a,s,1,": {"line": -1, "@0": 1},
	})
}

func TestCrossesMultiplyTheirFactors(t *testing.T) {
	training := rowsOf("a:b,c,0,1", "a,b:c,2,1", "a,b:c,4,2", "a,,4,2")
	checkFeatures(t, asking("cross", "city:shop"), training, "city:shop=", features{
		"a:b,c": {`a\:b:c`: 1}, "a,b:c": {`a:b\:c`: 1}, "a,": {"a:(missing)": 1}, "a,c": {},
	})
	checkFeatures(t, asking("cross", "size.hats3:city:age"), training, "size.hats3:city:age=", features{
		"a,c,3,0": {}, "z,c,3,1": {}, "a,c,9,5": {"@4:a": 5 / math.Sqrt(2.5)},
	})
	checkFeatures(t, asking("cross", "age.category:size"), training, "age.category:size=", features{"a,c,7,2.0": {"2": 7}})

	columns := asking("cross", "city:shop")
	columns.MinCount = 2
	checkFeatures(t, columns, training, "city:shop=", features{"a,b:c": {`a:b\:c`: 1}, "a:b,c": {"(other)": 1}, "new,c": {"(other)": 1}})

	columns = asking("cross", "city:size")
	columns.Terms["bins"] = []string{"size=2"}
	checkFeatures(t, columns, training, "city:size=", features{"a,c,9": {"a:4..": 1}})

	columns = asking("cross", "city:size")
	columns.Reference = map[string]string{"city": "a"}
	checkFeatures(t, columns, training, "city:size=", features{"a,c,9": {}, "a:b,c,9": {`a\:b`: 9}})
}

func TestBadSettingsAreRefused(t *testing.T) {
	for want, columns := range map[string]table.Columns{
		"no number of knots": asking("spline", "age=1"),
		"no number of bins":  asking("cross", "age.bins5000:city"),
		"give one of dmy":    asking("date", "city=hours"),
		"leaves no grams":    asking("text", "city=words0"),
		"which is no part":   asking("cross", "age:city.huor"),
		"cannot be crossed":  {Terms: map[string][]string{"text": {"city"}, "cross": {"city:age"}}},
		"a different type":   {Terms: map[string][]string{"date": {"age"}, "bins": {"age"}}},
	} {
		_, err := newSchema(columns)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v gives %v, want %q", columns.Terms, err, want)
		}
	}
}

// A model may come from any file, so a term must refuse what it cannot use, and never panic.
func TestDamagedEntriesDoNotPanic(t *testing.T) {
	columns := table.Columns{Terms: map[string][]string{
		"date": {"city=trend+month"}, "text": {"shop"}, "spline": {"size"}, "bins": {"age"}, "cross": {"city.weekday:size:age"},
	}}
	rows := datedRows()
	fit, _ := fitOnRanks(t, columns, rows, 1)
	for _, entry := range fit.Encoding.Terms {
		for key, sound := range entry.Numbers {
			for _, damaged := range [][]float64{nil, {-1}, {1e300}, {5, 2}, sound[1:]} {
				entry.Numbers[key] = damaged
				e, err := table.NewEncoder(fit.Encoding)
				if err == nil {
					e.NewCoder(table.Predicting, nil, nil, nil).Encode(frameOf(rows[:20], e.Kind))
					e.Name(e.Named())
				}
			}
			entry.Numbers[key] = sound
		}
	}
}

func TestNoKindAllocatesAsItEncodes(t *testing.T) {
	columns := table.Columns{Terms: map[string][]string{
		"date": {"city"}, "text": {"shop=chars"}, "spline": {"size"}, "bins": {"age"}, "cross": {"city.hour:size:age.category"},
	}}
	rows := append(datedRows(), rowsOf("25/03/2024,Très 很好!,1,30")...)
	for _, columns.HashBits = range []int{0, 10} {
		fit, _ := fitOnRanks(t, columns, rows, 1)
		e, err := table.NewEncoder(fit.Encoding)
		must(t, err)
		coder, frame := e.NewCoder(table.Predicting, nil, nil, nil), frameOf(rows, e.Kind)
		allocations := testing.AllocsPerRun(3, func() { _, err = coder.Encode(frame) })
		if allocations != 0 || err != nil {
			t.Errorf("encoding allocates %v times (%v)", allocations, err)
		}
	}
}
