package tests

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ringopt/ringopt/spmd/job"
)

// longRows writes LIBSVM rows that take 100 bytes each in a matrix. Those with the label 0 come first.
func longRows(t *testing.T, rows int) string {
	random := rand.New(rand.NewPCG(1, 2))
	var text []byte
	for row := range rows {
		label := 2 * row / rows
		text = fmt.Append(text, label)
		for field := range 8 {
			text = fmt.Appendf(text, " %d:%d", 1+10*field+random.IntN(9+label), random.IntN(300))
		}
		text = append(text, '\n')
	}
	return writeFile(t, string(text))
}

func wantSameOptimum(t *testing.T, name any, got, want job.Summary) {
	t.Helper()
	if got.Status != "converged" || got.Gap == nil || got.Rows != want.Rows || math.Abs(*got.Objective / *want.Objective - 1) > 1e-6 {
		t.Errorf("%v: %s at %v on %d rows, and in memory %v on %d", name, got.Status, *got.Objective, got.Rows, *want.Objective, want.Rows)
	}
	if got.SpilledBytes == 0 || want.SpilledBytes != 0 {
		t.Errorf("%v: %d bytes were on disk with a limit, and %d without", name, got.SpilledBytes, want.SpilledBytes)
	}
}

func TestSpilledRowsStayWithinTheLimit(t *testing.T) {
	path, folder := longRows(t, 600_000), t.TempDir()
	whole := train(t, path)
	limited := []string{path, "--threads", "2", "--memory", "70M", "--spill-dir", folder}
	spilled := train(t, limited...)
	wantSameOptimum(t, "ridge", spilled, whole)
	if spilled.RankPeakRSSBytes > 70e6 || whole.RankPeakRSSBytes < 100e6 || spilled.DiskPasses < 2 || spilled.DiskPasses > 3*spilled.Passes {
		t.Errorf("%d bytes with the limit, in %v passes over the disk; %d without", spilled.RankPeakRSSBytes, spilled.DiskPasses,
			whole.RankPeakRSSBytes)
	}
	if readFile(t, train(t, limited...).Path) != readFile(t, spilled.Path) {
		t.Error("a second run wrote another model")
	}

	wantRefusal(t, withMemory(t, "80M", "train", "-q", path), "--memory 60M")
	wantSuccess(t, withMemory(t, "80M", "train", "-q", path, "--memory", "60M"))
	wantRefusal(t, withMemory(t, "", "train", "-q", path, "--memory", "60M", "--solver", "saga"), "at random", "leave out --solver")
	wantRefusal(t, withMemory(t, "", "train", "-q", wideRows(t, 40_000, 2, 50), "--loss", "multinomial", "--memory", "60M"),
		"even with its rows on disk", "40,000 features in 50 classes", "raise --memory")
}

func TestALimitOnMemoryAddsNoThread(t *testing.T) {
	limited, whole := train(t, "example:spam", "--memory", "60M"), train(t, "example:spam")
	if limited.Threads != whole.Threads {
		t.Errorf("%d threads with a limit, and %d without", limited.Threads, whole.Threads)
	}
}

func TestSpilledRowsReachTheSameOptimum(t *testing.T) {
	rows := longRows(t, 60_000)
	random := rand.New(rand.NewPCG(3, 4))
	lines := []string{"label,x,city,w\n"}
	for range 150_000 {
		class := random.IntN(3)
		x := random.NormFloat64() + float64(class)
		lines = append(lines, fmt.Sprintf("%s,%.3f,c%d,%d\n", []string{"red", "green", "blue"}[class], x, random.IntN(9+class), 1+random.IntN(3)))
	}
	table := writeFile(t, lines...)
	cache := filepath.Join(t.TempDir(), "rows.ring")
	succeed(t, "", nil, ringopt, "convert", rows, "-o", cache)
	for _, args := range [][]string{
		{rows, "--l1", "0.01"},
		{rows, "--loss", "hinge", "--l2", "100"},
		{rows, "--loss", "squared", "--lower", "all=0"},
		{cache, "--loss", "poisson"},
		{table, "--loss", "multinomial", "--weight", "w", "--holdout", "0.1"},
		{table, "--label", "x", "--loss", "huber", "--group-l1", "0.001", "-n", "2"},
	} {
		wantSameOptimum(t, args, train(t, append(args, "--memory", "50M")...), train(t, args...))
	}
}

func TestAFullSpillDiskIsAClearError(t *testing.T) {
	path, folder := longRows(t, 100_000), t.TempDir()
	// To the program, a limit on the size of files is a disk without room.
	command := fmt.Sprintf("ulimit -f 1000; exec %s train -q %s --memory 50M --spill-dir %s", ringopt, path, folder)
	for _, ranks := range []string{"", " -n 2 --transport tcp"} {
		o := execute(t, t.TempDir(), nil, "sh", "-c", command+ranks)
		if o.code != 1 || !strings.Contains(o.stderr, folder+" has no room") || !strings.Contains(o.stderr, "--spill-dir") {
			t.Errorf("%.600v", o)
		}
	}
	for message, flags := range map[string][]string{
		"cannot hold":   {"--memory", "1G", "--spill-dir", filepath.Join(folder, "absent")},
		"at least 50":   {"--memory", "60"},
		"is not a size": {"--memory", "1Gx"},
		"give that too": {"--spill-dir", folder},
	} {
		o := execute(t, t.TempDir(), nil, append([]string{ringopt, "train", path}, flags...)...)
		if o.code == 0 || !strings.Contains(o.stderr, message) {
			t.Errorf("%v: %.600v", flags, o)
		}
	}
}

func TestSpillFilesVanishAfterAKill(t *testing.T) {
	folder := t.TempDir()
	command := exec.Command(ringopt, "train", "-q", "-", "-o", filepath.Join(t.TempDir(), "model"), "--memory", "50M", "--spill-dir", folder)
	input, err := command.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	// The input stays open, so the job waits with its rows on disk.
	rows := readFile(t, longRows(t, 100_000))
	mapsFiles := false
	for deadline := time.Now().Add(hang); !mapsFiles && err == nil && time.Now().Before(deadline); {
		_, err = input.Write([]byte(rows))
		mapsFiles = strings.Contains(readFile(t, fmt.Sprintf("/proc/%d/maps", command.Process.Pid)), folder)
	}
	_ = command.Process.Kill()
	_ = command.Wait()
	left, err := os.ReadDir(folder)
	if !mapsFiles || err != nil || len(left) > 0 {
		t.Errorf("files were mapped: %v; left behind: %v, %v", mapsFiles, left, err)
	}
}
