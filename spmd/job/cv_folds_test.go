package job_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/ringopt/ringopt/collective"
	"github.com/ringopt/ringopt/collective/memory"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/job"
)

func searchFolds(t *testing.T, ranks int, options job.Options, search job.Search, data string) (result *job.CrossValidation, first error) {
	options.Data, options.Tolerance, options.Threads = []string{data}, 1e-12, 1
	memory.Run(t.Context(), ranks, func(ctx context.Context, comm *collective.Comm) error {
		r, err := job.CrossValidate(ctx, comm, options, search)
		if comm.Rank() == 0 {
			result, first = r, err
		}
		return err
	})
	return result, first
}

// heldOutLoss trains on some rows, and returns the squared loss on others.
func heldOutLoss(t *testing.T, header string, training, scored []string, l2 float64) float64 {
	write := func(rows []string) string { return file(t, header+"\n"+strings.Join(rows, "\n")+"\n") }
	options := job.Options{L2: &job.Penalty{Value: l2}, Validate: []string{write(scored)}, Columns: dataset.Columns{Ignore: []string{"key"}}}
	rmse := train(t, 1, options, write(training)).Metrics.Regression.RMSE
	return rmse * rmse / 2
}

// keyedRows returns 120 rows in parts of 30, whose slope differs from part to part.
func keyedRows(key func(i int) string) (rows []string) {
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 120 {
		x := random.NormFloat64()
		rows = append(rows, fmt.Sprintf("%s,%g,%g", key(i), x, float64(1+i/30)*x+random.NormFloat64()))
	}
	return rows
}

func shuffledFile(t *testing.T, rows []string) string {
	order := rand.New(rand.NewPCG(3, 4)).Perm(len(rows))
	return file(t, lines("key,x,y", len(rows), func(i int) string { return rows[order[i]] }))
}

func TestFoldsByAColumnMatchFitsByHand(t *testing.T) {
	day := func(i int) string { return time.Date(2023, 12, 1+i, 0, 0, 0, 0, time.UTC).Format("2/1/2006") }
	for name, c := range map[string]struct {
		search  job.Search
		key     func(i int) string
		forward bool
	}{
		"fold":     {job.Search{Fold: "key"}, func(i int) string { return fmt.Sprint("f", i/30) }, false},
		"long ids": {job.Search{Group: "key", Folds: 4}, func(i int) string { return fmt.Sprint("9007199254740992000", i/30) }, false},
		"numbers":  {job.Search{Time: "key", Folds: 3}, func(i int) string { return fmt.Sprint(i - 50) }, true},
		"dates":    {job.Search{Time: "1", Folds: 3}, day, true},
		"ties":     {job.Search{Time: "key", Folds: 9}, func(i int) string { return fmt.Sprint(2020 + i/30) }, true},
	} {
		rows := keyedRows(c.key)
		c.search.Steps, c.search.MinRatio = 3, 1e-4
		for _, ranks := range []int{1, 3} {
			result, err := searchFolds(t, ranks, job.Options{}, c.search, shuffledFile(t, rows))
			if err != nil {
				t.Fatal(name, err)
			}
			step := result.Path[2]
			var sum, folds float64
			for start := 0; start < 120; start += 30 {
				training := rows[:start:start]
				if !c.forward {
					training = append(training, rows[start+30:]...)
				}
				if len(training) > 0 {
					sum += heldOutLoss(t, "key,x,y", training, rows[start:start+30], step.L2)
					folds++
				}
			}
			if math.Abs(step.LossMean-sum/folds) > 1e-5 || result.Folds != int(folds) || result.Features != 1 {
				t.Errorf("%s on %d ranks: the loss is %v on %d folds of %d features, want %v on %v of 1",
					name, ranks, step.LossMean, result.Folds, result.Features, sum/folds, folds)
			}
		}
	}
}

func TestGroupsKeepACategoryFromScoringOnItself(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	data := file(t, lines("user,x,y", 400, func(i int) string {
		return fmt.Sprintf("u%d,%g,%g", i%40, random.NormFloat64(), 3*math.Sin(float64(i%40*i%40*7))+0.1*random.NormFloat64())
	}))
	options := job.Options{Columns: dataset.Columns{Categorical: []string{"user"}}, Holdout: 0.1}
	loss := func(ranks int, search job.Search) float64 {
		result, err := searchFolds(t, ranks, options, search, data)
		if err != nil {
			t.Fatal(err)
		}
		return result.Path[result.Best].LossMean
	}
	byGroup := job.Search{Group: "user", Steps: 8, MinRatio: 1e-5}
	dealt, grouped := loss(1, job.Search{Steps: 8, MinRatio: 1e-5}), loss(1, byGroup)
	if grouped < 10*dealt || math.Abs(loss(3, byGroup)-grouped) > 1e-6 {
		t.Errorf("the loss is %v by group, %v so on three ranks, and %v on random folds", grouped, loss(3, byGroup), dealt)
	}
}

func TestThePenaltyIsChosenOnValidationRows(t *testing.T) {
	rows := keyedRows(func(int) string { return "k" })
	training, scored := rows[60:], rows[:30]
	options := job.Options{Validate: []string{shuffledFile(t, scored)}, Columns: dataset.Columns{Ignore: []string{"key"}}}
	for _, ranks := range []int{1, 3} {
		result, err := searchFolds(t, ranks, options, job.Search{OnValidation: true, Steps: 20}, shuffledFile(t, training))
		if err != nil {
			t.Fatal(err)
		}
		// The slope is 3.5 in the training rows and 1 in the others, so a strong penalty is best.
		best := result.Path[result.Best]
		want := heldOutLoss(t, "key,x,y", training, scored, best.L2)
		if math.Abs(best.LossMean-want) > 1e-5 || best.L2 < 1 || result.Rows != 60 || result.L2 != best.L2 {
			t.Errorf("on %d ranks, %d rows give the loss %v at l2 %v, want %v", ranks, result.Rows, best.LossMean, best.L2, want)
		}
	}
}

func TestFoldsThatCannotBeMadeAreRefused(t *testing.T) {
	const table = "key,x,y\n1,1,0.5\n2,2,1.5\n3,4,0.7\n4,3,2\n"
	for _, c := range []struct {
		search      job.Search
		data, cause string
	}{
		{job.Search{Group: "who"}, table, `--group names "who", which is not a column`},
		{job.Search{Group: "y"}, table, "both --label and --group"},
		{job.Search{Group: "key", Time: "x"}, table, "each make the folds"},
		{job.Search{Fold: "key", Folds: 3}, table, "leave out --folds"},
		{job.Search{OnValidation: true}, table, "give --validate or --holdout"},
		{job.Search{Group: "key"}, table + ",1,1\n", `:6: the column "key" is empty`},
		{job.Search{Time: "key"}, table + "soon,1,1\n", `:6: the column "key" of --time has "soon"`},
		{job.Search{Time: "key"}, "key,x,y\n1,1,0.5\n1,2,1.5\n1,3,1\n", "the same time in every row"},
		{job.Search{Time: "key"}, "key,x,y\n1,1,a\n2,2,a\n3,3,b\n", "every class has appeared"},
		{job.Search{Fold: "key"}, "key,x,y\n1,1,0.5\n1,2,1.5\n1,3,1\n", "the same value in every row"},
		{job.Search{Group: "1"}, "1 1:2\n0 1:3\n", "no columns for --group"},
	} {
		for _, ranks := range []int{1, 3} {
			_, err := searchFolds(t, ranks, job.Options{}, c.search, file(t, c.data))
			fails(t, err, c.cause)
		}
	}
}
