package tests

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ringopt/ringopt/internal/testenv"
)

func checkInstalled(t *testing.T, bin string) {
	folder := t.TempDir()
	out := succeed(t, folder, nil, filepath.Join(bin, "ringopt"), "fit", "-n", "4", "example:spam")
	wanted := []string{"bet-newton on 4 ranks", "certified gap", "rounds", "sent", "accuracy 0.9", "AUC 0.9", "spam.model", "ringopt train"}
	for _, want := range wanted {
		if !strings.Contains(out, want) {
			t.Errorf("the summary lacks %q:\n%s", want, out)
		}
	}
	readFile(t, filepath.Join(folder, "spam.model"))
}

func TestInstallFromTheCheckout(t *testing.T) {
	bin := t.TempDir()
	succeed(t, "..", []string{"GOBIN=" + bin}, "go", "install", "./cmd/ringopt")
	checkInstalled(t, bin)
}

// publish commits the working tree to a new repository, which stands in for the public
// one. It returns the environment in which the go command fetches ringopt from there,
// into a module cache of its own. Dependencies come from the usual cache where it has them.
func publish(t *testing.T) (env []string) {
	git := testenv.Program(t, "git")
	repository := t.TempDir()
	goEnv := func(name string) string { return strings.TrimSpace(succeed(t, "..", nil, "go", "env", name)) }
	downloads := filepath.Join(goEnv("GOMODCACHE"), "cache", "download")
	env = []string{
		"GOMODCACHE=" + t.TempDir(), "GOFLAGS=-modcacherw -trimpath",
		"GOPROXY=file://" + downloads + "," + goEnv("GOPROXY"), "GOSUMDB=off",
		"GOPRIVATE=github.com/ringopt", "GONOPROXY=github.com/ringopt", "GIT_ALLOW_PROTOCOL=file",
		"GIT_CONFIG_GLOBAL=" + os.DevNull, "GIT_CONFIG_COUNT=1",
		"GIT_CONFIG_KEY_0=url.file://" + repository + ".insteadOf", "GIT_CONFIG_VALUE_0=https://github.com/ringopt/ringopt",
	}
	succeed(t, "", env, git, "init", "-q", "--bare", "-b", "main", repository)
	inTree := []string{git, "--git-dir", repository, "--work-tree", ".", "-c", "user.name=test", "-c", "user.email=test@example.com"}
	succeed(t, "..", env, append(inTree, "add", "-A")...)
	succeed(t, "..", env, append(inTree, "commit", "-qm", "Snapshot")...)
	return env
}

const publishedCommand = "github.com/ringopt/ringopt/cmd/ringopt@main"

// A new module cache makes go install compile every dependency again, which takes minutes
// on a busy machine. So it only fetches and plans here (-n), and the files that it fetched
// are compiled against the usual cache.
func TestInstallFromGit(t *testing.T) {
	env := publish(t)
	bin := t.TempDir()
	succeed(t, bin, append(env, "GOBIN="+bin), "go", "install", "-n", publishedCommand)
	fetched := succeed(t, bin, env, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/ringopt/ringopt@main")
	succeed(t, strings.TrimSpace(fetched), []string{"GOBIN=" + bin}, "go", "install", "./cmd/ringopt")
	checkInstalled(t, bin)
}

func TestInstallFromGitInOneStep(t *testing.T) {
	if !testenv.Long() {
		t.Skip("it compiles every dependency again; set RINGOPT_LONG=1")
	}
	bin := t.TempDir()
	succeed(t, bin, append(publish(t), "GOBIN="+bin), "go", "install", publishedCommand)
	checkInstalled(t, bin)
	version := succeed(t, "", nil, filepath.Join(bin, "ringopt"), "--version")
	if !strings.HasPrefix(version, "ringopt v0.0.0-") {
		t.Errorf("the version is %q", version)
	}
}

// The example is copied into a module of its own, which can reach nothing internal.
func TestSolverFromAnotherModule(t *testing.T) {
	folder := t.TempDir()
	root, err := filepath.Abs("..")
	if err == nil {
		err = os.CopyFS(folder, os.DirFS("../solvers/examples/newton"))
	}
	if err == nil {
		err = os.WriteFile(filepath.Join(folder, "go.sum"), []byte(readFile(t, "../go.sum")), 0o666)
	}
	if err != nil {
		t.Fatal(err)
	}
	for _, command := range [][]string{
		{"go", "mod", "init", "example.com/newton"},
		{"go", "mod", "edit", "-require", "github.com/ringopt/ringopt@v0.0.0", "-replace", "github.com/ringopt/ringopt=" + root},
		{"go", "build", "-mod=mod"},
		{"go", "test", "-mod=mod"},
	} {
		succeed(t, folder, nil, command...)
	}
	newton := filepath.Join(folder, "newton")
	out := succeed(t, folder, nil, newton, "train", "-n", "3", "--solver", "newton-cg", "--set", "forcing=0.01", "example:spam")
	if !strings.Contains(out, "newton-cg on 3 ranks") || !strings.Contains(out, "objective   0.211648") {
		t.Error(out)
	}
	help := succeed(t, folder, nil, newton, "help", "solvers")
	if !strings.Contains(help, "forcing=0.1") {
		t.Errorf("the help lacks the solver's setting:\n%s", help)
	}
}

func TestPowerIterationExample(t *testing.T) {
	power := filepath.Join(t.TempDir(), "power")
	succeed(t, "..", nil, "go", "build", "-o", power, "./spmd/examples/power")
	value := fmt.Sprintf("agree on the eigenvalue %.3f\n", 1/math.Pow(2*math.Sin(math.Pi/4002), 2))
	out := succeed(t, "", nil, ringopt, "launch", "-n", "3", "--", power)
	for _, want := range []string{"[0] rows 1 to 333 ", "[1] rows 334 to 666 ", "[2] rows 667 to 1000 "} {
		if !strings.Contains(out, want+value) {
			t.Errorf("the output lacks %q:\n%s", want+value, out)
		}
	}
	alone := succeed(t, "", nil, power)
	if alone != "rows 1 to 1000 "+value {
		t.Errorf("without a launcher it prints %q", alone)
	}
}
