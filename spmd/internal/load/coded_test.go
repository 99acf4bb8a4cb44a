package load

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/io/dataset"
)

// A table that is read with its encoder has no coded blocks, and the same seed gives it the same order.
func TestCodedBlocksGiveTheShardOfOrdinaryOnes(t *testing.T) {
	type table struct {
		rows, words, levels, threads int
		number                       func(i int) string
		isDense                      bool
	}
	gaps := func(i int) string { return []string{"", "0", "1", fmt.Sprint(i % 1000)}[i%4] }
	for name, c := range map[string]table{
		"sparse, side by side":      {rows: 150_000, words: 14, levels: 30, threads: 3, number: gaps},
		"long rows, on all threads": {rows: 3_000, words: 40, levels: 30, threads: 4, number: gaps},
		"some blocks not coded": {rows: 20_000, words: 3, levels: 30, threads: 2, number: func(i int) string {
			return strings.Repeat("$", i/19_000) + fmt.Sprint(i%9)
		}},
		"ones":               {rows: 5_000, words: 3, levels: 30, threads: 1, number: func(i int) string { return fmt.Sprint(i % 2) }},
		"dense":              {rows: 5_000, words: 3, levels: 2, threads: 2, number: gaps, isDense: true},
		"dense of few bytes": {rows: 45_000, words: 50, levels: 2, threads: 2, number: func(i int) string { return "7" }, isDense: true},
		"too many to count":  {rows: 60_000, words: 3, levels: 1 << 30, threads: 2, number: gaps},
	} {
		text := []byte("y")
		columns := dataset.Columns{Label: "y"}
		for j := range c.words {
			columns.Categorical = append(columns.Categorical, fmt.Sprint("c", j))
			text = fmt.Append(text, ",c", j)
		}
		text = append(text, ",x\n"...)
		for i := range c.rows {
			text = fmt.Append(text, i)
			for j := range c.words {
				text = append(text, ",w"...)
				text = strconv.AppendUint(text, hash(1, uint64(i), uint64(j))%uint64(c.levels), 36)
			}
			text = fmt.Append(text, ",", c.number(i), "\n")
		}
		path := filepath.Join(t.TempDir(), "data.csv")
		os.WriteFile(path, text, 0o666)
		err := memory.Run(t.Context(), 1, func(ctx context.Context, comm *collective.Comm) error {
			return compareCoded(ctx, comm, path, dataset.Options{Columns: columns, Threads: c.threads}, c.isDense)
		})
		if err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func compareCoded(ctx context.Context, comm *collective.Comm, path string, options dataset.Options, isDense bool) error {
	coded, err := readWith(ctx, comm, path, options)
	if err != nil {
		return err
	}
	if _, err := coded.Fit(ctx, comm, 0); err != nil {
		return err
	}
	if !slices.ContainsFunc(coded.blocks, func(b *block) bool { return b.coded != nil }) {
		return errors.New("no block is coded")
	}
	ordinary, err := readWith(ctx, comm, path, dataset.Options{Encoder: coded.plan.Input.Encoder(), Threads: 1})
	if err != nil {
		return err
	}
	got, gotErr := coded.Encode(ctx, comm, number)
	want, wantErr := ordinary.Encode(ctx, comm, number)
	if err := errors.Join(gotErr, wantErr); err != nil {
		return err
	}
	isBytes := func(s *Shard) bool { return s.X.Expanded() != s.X }
	if got.X.IsDense() != isDense || isBytes(got) != isBytes(want) || got.Nonzeros != want.Nonzeros {
		return fmt.Errorf("the matrix has another form, or %d nonzeros and not %d", got.Nonzeros, want.Nonzeros)
	}
	if !slices.Equal(got.Labels, want.Labels) || !slices.Equal(got.Indices, want.Indices) || !slices.Equal(got.Columns, want.Columns) {
		return errors.New("the rows or the columns are in another order")
	}
	for i := range got.X.Rows() {
		columns, values := got.X.Row(i)
		wantColumns, wantValues := want.X.Row(i)
		if !slices.Equal(columns, wantColumns) || !slices.Equal(values, wantValues) {
			return fmt.Errorf("row %d is %v and %v, not %v and %v", i, columns, values, wantColumns, wantValues)
		}
	}
	return nil
}
