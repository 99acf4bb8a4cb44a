package job_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/ringopt/ringopt/spmd/job"
)

func anyDay(r *rand.Rand) time.Time { return time.Date(2021, 1, 1+r.IntN(700), 0, 0, 0, 0, time.UTC) }

// In each of these tables the best R2 is about 0.9, and a model that misreads the columns gets under 0.7.
func TestAutoFitFindsWhatAwkwardColumnsTell(t *testing.T) {
	tables := map[string]func(r *rand.Rand, noise float64) string{
		"clock,y": func(r *rand.Rand, noise float64) string {
			hour := r.IntN(24)
			return fmt.Sprintf("%02d:%02d,%.3f", hour, r.IntN(60), math.Sin(float64(hour)/4)+noise)
		},
		"seconds,y": func(r *rand.Rand, noise float64) string {
			seconds := 1_600_000_000 + r.IntN(1e7)
			return fmt.Sprintf("%d,%.3f", seconds, math.Sin(float64(seconds/3600%24)/4)+noise)
		},
		"born,age,y": func(r *rand.Rand, noise float64) string {
			age := 18 + r.IntN(60)
			return fmt.Sprintf("%d-%02d-15,%d,%.3f", 2024-age, 1+r.IntN(12), age, math.Pow(float64(age-48)/20, 2)+noise)
		},
		"when,when.hour,y": func(r *rand.Rand, noise float64) string {
			day := anyDay(r)
			return fmt.Sprintf("%s,%d,%.3f", day.Format(time.DateOnly), r.IntN(24), float64(day.Weekday()%3)+noise)
		},
		"a,a.scaled,b,y": func(r *rand.Rand, noise float64) string {
			a, b := r.NormFloat64(), r.NormFloat64()
			return fmt.Sprintf("%.3f,%.3f,%.3f,%.3f", a, r.NormFloat64(), b, a*b+noise)
		},
	}
	for header, row := range tables {
		rows := func(seed uint64) string {
			return file(t, drawn(seed, header, enoughRows, func(r *rand.Rand, _ int) string { return row(r, 0.2*r.NormFloat64()) }))
		}
		s := autoFit(t, 1, job.Options{Validate: []string{rows(2)}}, job.Auto{}, rows(1))
		if s.Metrics.Regression.R2 < 0.85 {
			t.Errorf("%s: R2 is %v after %s", header, s.Metrics.Regression.R2, s.Command)
		}
	}
}

func TestAutoFitFindsAProductOfSkewedColumns(t *testing.T) {
	data := drawn(1, "size,b,y", enoughRows, func(r *rand.Rand, _ int) string {
		size, b := math.Abs(r.NormFloat64()/r.NormFloat64()), r.NormFloat64()
		return fmt.Sprintf("%.3f,%.3f,%.4f", size, b, (1+size)*math.Exp(b+0.3*r.NormFloat64()))
	})
	s := autoFit(t, 1, job.Options{}, job.Auto{}, file(t, data))
	if s.Options.Loss != "gamma" || fmt.Sprint(s.Options.Columns.Log) != "[size]" {
		t.Errorf("the model is %s", s.Command)
	}
}

func TestAutoFitSeesADateThatOnlyOneClassHas(t *testing.T) {
	data := drawn(1, "cancelled,a,y", 300, func(r *rand.Rand, _ int) string {
		if r.IntN(2) == 0 {
			return fmt.Sprintf(",%.3f,0", r.NormFloat64())
		}
		return fmt.Sprintf("%s,%.3f,1", anyDay(r).Format(time.DateOnly), r.NormFloat64())
	})
	s := autoFit(t, 1, job.Options{}, job.Auto{}, file(t, data))
	noted(t, s.Notes, `column "cancelled" may give the label away`)
	model, constant := s.Estimate.Metrics.Classification, s.Estimate.Baseline.Classification
	if model.Accuracy != 1 || constant.AUC != 0.5 {
		t.Errorf("the estimate is %+v, and the constant's %+v", *model, *constant)
	}
}

func TestAutoFitWarnsOfWhatItCannotSettle(t *testing.T) {
	tables := map[string]func(r *rand.Rand, i int) string{
		`seems to hold numbers, but "unknown"`: func(r *rand.Rand, i int) string {
			if i%50 == 7 {
				return "unknown,1"
			}
			return fmt.Sprintf("%.6f,%.3f", r.NormFloat64(), r.NormFloat64())
		},
		"seems to hold dates, but cannot be read": func(r *rand.Rand, i int) string {
			return fmt.Sprintf("%s,%.3f", anyDay(r).Format([]string{"02/01/2006", "01/02/2006"}[i%2]), r.NormFloat64())
		},
		"flat beyond the last": func(r *rand.Rand, i int) string {
			return fmt.Sprintf("%d,%.3f", i, math.Sin(float64(i)/30)+0.3*r.NormFloat64())
		},
		"sway least squares": func(r *rand.Rand, i int) string {
			return fmt.Sprintf("%.3f,%.3f", r.NormFloat64(), r.NormFloat64()+1000*float64(i/199))
		},
		"all but exact": func(r *rand.Rand, i int) string {
			class := []string{"cat", "dog"}[i%2]
			return fmt.Sprintf("seen a %s at w%d or w%d,%s", class, r.IntN(30), r.IntN(30), class)
		},
	}
	for warning, row := range tables {
		noted(t, autoFit(t, 1, job.Options{}, job.Auto{}, file(t, drawn(1, "x,y", 200, row))).Notes, warning)
	}
}
