package table

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

// surveyMessy packs frames of messy rows, which edit may change. Two threads' vocabularies come in turn. It
// returns an encoder that has not learned from the last frames.
func surveyMessy(t *testing.T, columns Columns, edit func(row []string)) ([]*PackedFrame, *Encoder) {
	const blocks, trainingBlocks = 24, 20
	schema, err := NewSchema(Outline{Names: messyNames, Header: true}, columns)
	if err != nil {
		t.Fatal(err)
	}
	survey, training := schema.NewSurvey(), schema.NewSurvey()
	random := rand.New(rand.NewPCG(1, 2))
	surveyors := []*Surveyor{survey.NewSurveyor(nil), survey.NewSurveyor(nil)}
	var frames [2]Frame
	var packed []*PackedFrame
	count := 0
	for block := range blocks {
		// Only the longest frames keep the counts of their words.
		rows := make([][]string, []int{1, 30, 900}[block%3])
		for i := range rows {
			rows[i] = messyRow(random, count%200+block/trainingBlocks*90)
			edit(rows[i])
			count++
		}
		v, f := surveyors[block%2], &frames[block%2]
		fillMessy(f, schema, rows, false)
		if _, err := v.Add(f, Place{Block: block}, nil); err != nil {
			t.Fatal(err)
		}
		packed = append(packed, v.Pack(f, freshMemory))
		if block < trainingBlocks {
			training.NewSurveyor(nil).Add(f, Place{Block: block}, nil)
		}
	}
	encoder, err := NewEncoder(schema.Fit(survey, training, func(Place) string { return "" }).Encoding)
	if err != nil {
		t.Fatal(err)
	}
	return packed, encoder
}

func TestCodedRowsAreThoseOfWholeFrames(t *testing.T) {
	field := func(name string) int { return slices.Index(messyNames, name) }
	noDollars := func(row []string) {
		if row[field("dirty")] == "$3" {
			row[field("dirty")] = "1"
		}
	}
	complete := func(row []string) {
		row[field("gaps")], row[field("dirty")], row[field("city")] = "0", row[field("share")], row[field("count")]
	}
	onlyText := []string{"exposure", "count", "share", "gaps", "dirty", "user_id"}
	for name, c := range map[string]struct {
		columns Columns
		edit    func([]string)
	}{
		"gaps and a reference": {Columns{Weight: "w", Reference: map[string]string{"city": "Oslo"}}, noDollars},
		"rare levels":          {Columns{MinCount: 200}, noDollars},
		"complete":             {Columns{}, complete},
		"no values":            {Columns{Weight: "w", Ignore: onlyText}, noDollars},
		"numbers as words":     {Columns{}, func([]string) {}},
	} {
		t.Run(name, func(t *testing.T) {
			c.columns.Label, c.columns.Categorical = "y", []string{"city", "zip"}
			packed, encoder := surveyMessy(t, c.columns, c.edit)
			coded := checkCodedRows(t, packed, encoder)
			if coded == 0 || (coded < len(packed)) != (name == "numbers as words") {
				t.Errorf("%d of %d frames are coded", coded, len(packed))
			}
		})
	}
}

// checkCodedRows returns how many of the frames gave coded rows.
func checkCodedRows(t *testing.T, packed []*PackedFrame, encoder *Encoder) int {
	var gotRemarks, wantRemarks Remarks
	quick := encoder.NewCoder(Training, nil, nil, &gotRemarks)
	reversed := make([]uint32, encoder.Named()+1)
	for k := range reversed {
		reversed[k] = uint32(len(reversed) - k)
	}
	var u Unpacker
	var coded []*CodedRows
	var checks []func()
	for block, p := range packed {
		ends := make([]uint32, p.Len())
		got := quick.EncodePacked(p, &u, ends)
		if got == nil {
			quick.EncodeFeatures(u.Unpack(p))
		}
		want, err := encoder.NewCoder(Training, nil, nil, &wantRemarks).Encode(u.Unpack(p))
		if err != nil {
			t.Fatal(err)
		}
		if got == nil {
			continue
		}
		counts, wantCounts := make([]uint32, len(reversed)), make([]uint32, len(reversed))
		got.Count(counts)
		var wantIndices []uint32
		for _, index := range want.Indices {
			wantCounts[index]++
			wantIndices = append(wantIndices, reversed[index])
		}
		hasValues := slices.ContainsFunc(want.Values, func(x float64) bool { return x != 1 })
		if !slices.Equal(counts, wantCounts) || got.LargestIndex != slices.Max(want.Indices) || got.HasValues != hasValues {
			t.Fatalf("block %d has the counts %v up to %d, not %v", block, counts, got.LargestIndex, wantCounts)
		}
		coded = append(coded, got)
		checks = append(checks, func() {
			indices, values := putBackwards(got, ends)
			if !slices.Equal(indices, wantIndices) || !slices.Equal(values, want.Values) {
				t.Fatalf("block %d is %v and %v, not %v and %v", block, indices, values, wantIndices, want.Values)
			}
		})
	}
	for _, rows := range coded {
		rows.Renumber(reversed)
	}
	for _, check := range checks {
		check()
	}
	if fmt.Sprint(gotRemarks.Unseen, gotRemarks.Far) != fmt.Sprint(wantRemarks.Unseen, wantRemarks.Far) {
		t.Errorf("the unseen categories are %v, not %v", gotRemarks.Unseen, wantRemarks.Unseen)
	}
	return len(coded)
}

// putBackwards writes the last row first, so that a row which writes beyond its end spoils the next.
func putBackwards(rows *CodedRows, ends []uint32) ([]uint32, []float64) {
	entries, block := int(ends[len(ends)-1]), rows.Block()
	indices, values := make([]uint32, entries), make([]float64, entries)
	for i, end := range slices.Backward(ends) {
		var start uint32
		if i > 0 {
			start = ends[i-1]
		}
		if block.Put(i, indices[start:], values[start:]) != int(end-start) || int(end-start) > block.Longest {
			return nil, nil
		}
	}
	return indices, values
}
