package terms_test

import (
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/ringopt/ringopt/io/internal/rows"
	"github.com/ringopt/ringopt/io/internal/table"
	"github.com/ringopt/ringopt/io/internal/terms"
)

// optionsFor returns options under which the sample table has a term of a kind.
func optionsFor(t *testing.T, kind *terms.Kind) table.Columns {
	if kind.Selects == nil {
		// The key is the type that the kind reads. Each value is one column, and then a pair.
		specs := map[terms.Type][2]string{
			terms.NumberType: {"age", "size:age"},
			terms.TextType:   {"city", "city:shop"},
			"":               {"age", "city:age"},
		}[kind.Reads]
		spec := specs[0]
		if kind.Joins {
			spec = specs[1]
		}
		return table.Columns{Terms: map[string][]string{kind.Name: {spec}}}
	}
	for _, columns := range []table.Columns{{MinCount: 20}, {Log: []string{"age"}, HashBits: 4}} {
		fit, _ := fitOnRanks(t, columns, sampleRows(), 1)
		if len(recordsOf(kind, fit.Encoding)) > 0 {
			return columns
		}
	}
	t.Fatal("no options select this kind")
	return table.Columns{}
}

// recordsOf returns the stored terms of a kind.
func recordsOf(kind *terms.Kind, e *table.Encoding) (records []terms.Record) {
	for k := range e.Columns {
		if terms.Own(e.Columns[k], e.HashBits) == kind {
			records = append(records, terms.Record{Column: &e.Columns[k]})
		}
	}
	for k := range e.Terms {
		if e.Terms[k].Kind == kind.Name {
			records = append(records, terms.Record{Entry: &e.Terms[k]})
		}
	}
	return records
}

func TestEveryKindKeepsTheContract(t *testing.T) {
	addTrialKinds(t)
	for _, kind := range terms.Table {
		t.Run(kind.Name, func(t *testing.T) {
			if (kind.Selects == nil) == (kind.Help == "") {
				t.Fatal("a kind must have either Selects or Help")
			}
			columns := optionsFor(t, kind)
			rows := sampleRows()
			if kind.Name == "date" {
				rows = datedRows()
			}
			fit, _ := fitOnRanks(t, columns, rows, 1)
			if len(fit.Faults) > 0 || len(recordsOf(kind, fit.Encoding)) == 0 {
				t.Fatalf("no term was fitted: %v", fit.Faults)
			}
			for _, record := range recordsOf(kind, fit.Encoding) {
				term, err := kind.Load(record)
				must(t, err)
				checkLevels(t, term)
				if kind.Direct {
					checkDirect(t, term)
				}
			}
			checkStandardising(t, fit, rows)
			for _, ranks := range []int{2, 3, 7, 100} {
				other, _ := fitOnRanks(t, columns, rows, ranks)
				checkSameEncoding(t, fit.Encoding, other.Encoding)
			}
		})
	}
}

func checkLevels(t *testing.T, term terms.Term) {
	for feature := range term.Len() {
		if term.Find(term.Level(feature)) != feature {
			t.Errorf("feature %d is not found by its level, %q", feature, term.Level(feature))
		}
	}
	if term.Find("no such level") != -1 {
		t.Error("an unknown level is found")
	}
}

func checkDirect(t *testing.T, term terms.Term) {
	row := &terms.Row{Block: &rows.Block{}, First: 5}
	must(t, term.Encode([]terms.Cell{{Number: 1.5}}, row))
	if !slices.Equal(row.Block.Indices, []uint64{5}) || !slices.Equal(row.Block.Values, []float64{1.5}) {
		t.Errorf("1.5 becomes %v at %v", row.Block.Values, row.Block.Indices)
	}
}

// checkStandardising checks that each amount gets a standard deviation of 1, and that
// indicators stay as they are.
func checkStandardising(t *testing.T, fit *table.Fit, rows [][]string) {
	e, err := table.NewEncoder(fit.Encoding)
	must(t, err)
	if e.HashBits == 0 && fit.Features != int64(e.Named()) {
		t.Errorf("%d features were announced, and there are %d", fit.Features, e.Named())
	}
	e.Divide(fit.Scales)
	encoded := featuresOf(t, e, frameOf(rows, e.Kind), nil)
	n := float64(len(encoded))
	for index := uint64(1); index <= e.Named(); index++ {
		var sum, squares float64
		for _, row := range encoded {
			x := row[e.Name(index)]
			sum += x
			squares += x * x
		}
		variance := squares/n - sum*sum/(n*n)
		if e.IsNumber(index) && math.Abs(variance-1) > 1e-9 || !e.IsNumber(index) && e.Scale(index) != 1 {
			t.Errorf("%s has the variance %v, after division by %v", e.Name(index), variance, e.Scale(index))
		}
	}
}

// checkSameEncoding lets only the last bits of a column's mean differ.
func checkSameEncoding(t *testing.T, want, got *table.Encoding) {
	for k := range got.Columns {
		if math.Abs(got.Columns[k].Mean-want.Columns[k].Mean) <= 1e-14*math.Abs(want.Columns[k].Mean) {
			got.Columns[k].Mean = want.Columns[k].Mean
		}
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("on several ranks the encoding is\n%+v, and on one\n%+v", got, want)
	}
}

func TestEachColumnSelectsOneKind(t *testing.T) {
	for _, column := range []terms.Column{{Type: terms.NumberType}, {Type: terms.NumberType, Log: true}, {Type: terms.TextType}} {
		for _, hashBits := range []int{0, 8} {
			var selected []string
			for _, kind := range terms.Table {
				if kind.Selects != nil && kind.Selects(column, hashBits) {
					selected = append(selected, kind.Name)
				}
			}
			if len(selected) != 1 {
				t.Errorf("%+v with %d bits selects %v", column, hashBits, selected)
			}
		}
	}
}
