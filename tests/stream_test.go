package tests

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ringopt/ringopt/internal/testenv"
	"github.com/ringopt/ringopt/spmd/job"
)

func logLoss(t *testing.T, model, data string) float64 {
	return decode[map[string]float64](t, succeed(t, "", nil, ringopt, "eval", "--json", "-m", model, data))["log_loss"]
}

func TestOnePassComesCloseToTheFullFit(t *testing.T) {
	for file, test := range map[string]string{"a9a": "a9a.t", "ijcnn1": "ijcnn1.t.bz2", "cod-rna": "cod-rna.t.gz"} {
		data, test := testenv.Data(t, "sets/"+file), testenv.Data(t, "sets/"+test)
		full := train(t, data)
		best := logLoss(t, full.Path, test)
		for _, data := range []string{data, writeFile(t, byLabel(readFile(t, data))...)} {
			for _, solver := range []string{"mp-dsvrg", "mp-dane"} {
				s := train(t, "-n", "4", "--solver", solver, data)
				loss := logLoss(t, s.Path, test)
				if loss > 1.05*best || s.Status != "one-pass" || s.Passes != 1 || s.Notes != nil {
					t.Errorf("%s on %s: %s with a loss of %v, against %v; %v", solver, data, s.Status, loss, best, s.Notes)
				}
				if s.Rows != full.Rows || s.Features != full.Features || s.Nonzeros != full.Nonzeros || s.L2 != full.L2 || s.Positive != full.Positive {
					t.Errorf("%s read %+v, not %+v", solver, s.Setup, full.Setup)
				}
			}
		}
	}
}

// piped runs train on a file through a pipe, in a folder of its own.
func piped(t *testing.T, data, flags string) (outcome, string) {
	folder := t.TempDir()
	return execute(t, folder, nil, "sh", "-c", `cat "$1" | "$0" train --json -o model - `+flags, ringopt, data), filepath.Join(folder, "model")
}

func TestStreamsOfEveryKind(t *testing.T) {
	lines := survey(40_000)
	data, test, stem := writeFile(t, lines[:30_000]...), writeFile(t, lines[30_000:]...), filepath.Join(t.TempDir(), "part")
	for rank, part := range [][]string{lines[:25_000], nil, lines[25_000:30_000]} {
		if err := os.Rename(writeFile(t, part...), fmt.Sprint(stem, rank)); err != nil {
			t.Fatal(err)
		}
	}
	full := train(t, data)
	best := logLoss(t, full.Path, test)
	for flags, passes := range map[string]float64{
		data: 1, stem + "{rank}": 1, "--max-passes 3 " + data: 3, "--l2 1e-4 --batch-rows 100 " + data: 1, "--init " + full.Path + " " + data: 1,
	} {
		args := append(strings.Fields(flags), "-n", "3", "--solver", "mp-dane")
		s := train(t, args...)
		loss := logLoss(t, s.Path, test)
		if loss > 1.05*best || s.Rows != 30_000 || s.Passes != passes || readFile(t, s.Path) != readFile(t, train(t, args...).Path) {
			t.Errorf("%s: a loss of %v against %v, after %v passes of %d rows; or it does not repeat", flags, loss, best, s.Passes, s.Rows)
		}
	}
	out, model := piped(t, data, "-n 3 --solver mp-dsvrg")
	s := decode[job.Summary](t, out.stdout)
	if logLoss(t, model, test) > 1.05*best || math.Abs(*s.ProgressiveLoss/best-1) > 0.1 ||
		s.Notes != nil || !strings.Contains(out.stderr, "progressive loss") {
		t.Errorf("a pipe: %v", out)
	}
	held := decode[struct {
		Rows    float64
		Metrics map[string]float64
	}](t, succeed(t, t.TempDir(), nil, ringopt, "train", "--json", "-n", "2", "--solver", "mp-dane", "--holdout", "0.2", data))
	if held.Rows+held.Metrics["rows"] != 30_000 || math.Abs(held.Metrics["log_loss"]/best-1) > 0.1 {
		t.Errorf("a holdout: %+v", held)
	}
	out, _ = piped(t, data, "--solver mp-dane --max-passes 2")
	if out.code != 1 || !strings.Contains(out.stderr, "can be read only once") {
		t.Errorf("two passes of a pipe: %v", out)
	}
}

// Whichever class comes first, the weights point to the positive one.
func TestASortedPipeGetsAWarning(t *testing.T) {
	lines := byLabel(strings.Join(survey(20_000), ""))
	for range 2 {
		out, model := piped(t, writeFile(t, lines...), "-n 2 --solver mp-dane")
		auc := decode[map[string]float64](t, succeed(t, "", nil, ringopt, "eval", "--json", "-m", model, writeFile(t, lines...)))["auc"]
		s := decode[job.Summary](t, out.stdout)
		if !strings.Contains(out.stderr, "sorted by label") || s.Positive != "1" || auc < 0.6 {
			t.Errorf("an AUC of %v after %v", auc, out)
		}
		slices.Reverse(lines)
	}
}

func TestALateBadLineLeavesAPartialModel(t *testing.T) {
	lines := survey(30_000)
	test := writeFile(t, lines[:2000]...)
	for bad, cause := range map[string]string{"1 1:2 3\n": "no colon", "7 1:2\n": "third class"} {
		lines[28_765] = bad
		for _, ranks := range []string{"1", "3"} {
			out, model := piped(t, writeFile(t, lines...), "--solver mp-dsvrg -q -n "+ranks)
			_, err := os.Stat(model)
			if out.code != 1 || !strings.HasPrefix(out.stderr, "ringopt: standard input:28766: ") || !strings.Contains(out.stderr, cause) ||
				strings.Count(out.stderr, "\n") != 1 || err == nil || logLoss(t, model+".partial", test) > 0.6 {
				t.Error(out)
			}
		}
	}
}

// The first minibatches have no positive row.
func TestARareClass(t *testing.T) {
	lines, random := []string(nil), rand.New(rand.NewPCG(1, 2))
	for i := range 120_000 {
		x, label := random.NormFloat64(), 0
		if i > 3000 && random.Float64()*(1+math.Exp(8-1.5*x)) < 1 {
			label = 1
		}
		lines = append(lines, fmt.Sprintf("%d 1:%.4f 2:%.4f\n", label, x, random.NormFloat64()))
	}
	data, test := writeFile(t, lines[:60_000]...), writeFile(t, lines[60_000:]...)
	best := logLoss(t, train(t, data).Path, test)
	for _, flags := range []string{"--solver mp-dane", "--solver mp-dsvrg -n 3 --l2 0"} {
		_, model := piped(t, data, flags)
		if logLoss(t, model, test) > 1.1*best {
			t.Errorf("%s: a loss of %v, against %v", flags, logLoss(t, model, test), best)
		}
	}
}

func TestOddStreamsEnd(t *testing.T) {
	out := execute(t, t.TempDir(), nil, ringopt, "train", "--solver", "mp-dane", "--max-passes", "1e9", writeFile(t, "# none\n"))
	if out.code != 1 || !strings.Contains(out.stderr, "no rows") {
		t.Error(out)
	}
	s := train(t, "--solver", "mp-dane", "--batch-rows", fmt.Sprint(math.MaxInt), "example:spam")
	if s.Iterations != 1 {
		t.Errorf("%d minibatches", s.Iterations)
	}
	// The test holds this pipe open, and stops writing to it.
	pipe := filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	for _, ranks := range []string{"1", "2"} {
		p := start(t, nil, ringopt, "train", "-n", ranks, "--solver", "mp-dane", "-o", "model", pipe)
		writer, err := os.OpenFile(pipe, os.O_WRONLY, 0)
		if err != nil {
			t.Fatal(err)
		}
		writer.WriteString(strings.Join(survey(9000), ""))
		p.await("minibatch 2 ")
		time.Sleep(300 * time.Millisecond)
		p.cmd.Process.Signal(syscall.SIGTERM)
		p.ends(hang, 3, "model.partial")
		writer.Close()
	}
}

func TestAnEndlessStreamCanBeStopped(t *testing.T) {
	row, pipe := writeFile(t, survey(2000)...), filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	start(t, nil, "sh", "-c", `exec >"$1"; while cat "$0"; do :; done`, row, pipe)
	p := start(t, nil, ringopt, "train", "-n", "2", "--solver", "mp-dane", "-o", "model", pipe)
	p.await("minibatch 8 ")
	p.cmd.Process.Signal(syscall.SIGINT)
	p.ends(hang, 3, "(?m)^interrupted ")
	loss := logLoss(t, filepath.Join(p.cmd.Dir, "model.partial"), row)
	if loss > 0.6 {
		t.Errorf("the loss is %v", loss)
	}
}
