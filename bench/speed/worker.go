package main

import (
	"bufio"
	"bytes"
	"context"
	_ "embed"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"
)

var (
	//go:embed peer.py
	pythonScript []byte
	//go:embed peer.R
	rScript []byte
)

// A worker is a Python or R process that serves many runs, so that it imports and reads only once.
//
// A request is a line of KEY=VALUE pairs with tabs between them. The worker prints "ready" when it starts
// its clock, and then a line that starts with "done" and has its answer.
type worker struct {
	program string
	script  []byte
	path    string // where the script is written

	// These are set while the process lives.
	process  *exec.Cmd
	kill     context.CancelFunc
	requests io.Writer
	answers  *bufio.Scanner
	stderr   bytes.Buffer
}

func (w *worker) start(ctx context.Context) error {
	if err := os.WriteFile(w.path, w.script, 0o666); err != nil {
		return err
	}
	ctx, w.kill = context.WithCancel(ctx)
	process := exec.CommandContext(ctx, w.program, w.path)
	// These variables may hold OpenBLAS to an older processor's kernels.
	process.Env = slices.DeleteFunc(os.Environ(), func(pair string) bool {
		return strings.HasPrefix(pair, "OPENBLAS_CORETYPE=") || strings.HasPrefix(pair, "OPENBLAS_L2_SIZE=")
	})
	// R forks to use the cores, so the worker has a process group of its own.
	process.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	process.Cancel = func() error { return syscall.Kill(-process.Process.Pid, syscall.SIGKILL) }
	w.stderr.Reset()
	process.Stderr = &w.stderr
	requests, err := process.StdinPipe()
	if err != nil {
		return err
	}
	answers, err := process.StdoutPipe()
	if err != nil {
		return err
	}
	if err := process.Start(); err != nil {
		return err
	}
	w.process, w.requests, w.answers = process, requests, bufio.NewScanner(answers)
	return nil
}

func (w *worker) stop() {
	if w.process != nil {
		w.kill()
		_ = w.process.Wait() // it was killed
		w.process = nil
	}
}

// ask returns the answer to a request. If the worker's clock passes allowed, the error is [context.DeadlineExceeded].
func (w *worker) ask(ctx context.Context, allowed time.Duration, request map[string]any) (string, error) {
	if w.process == nil {
		if err := w.start(ctx); err != nil {
			return "", err
		}
	}
	var pairs []string
	for key, value := range request {
		pairs = append(pairs, fmt.Sprintf("%s=%v", key, value))
	}
	fmt.Fprintln(w.requests, strings.Join(pairs, "\t")) // a worker that has died gives no answer
	if _, ok := w.await("ready"); !ok {
		return "", w.failure()
	}
	// Starting a worker again takes longer than this grace, which also covers what a peer does after its clock has stopped.
	const grace = time.Second
	timer := time.AfterFunc(allowed+grace, w.kill)
	answer, ok := w.await("done")
	if !timer.Stop() {
		w.stop()
		return "", context.DeadlineExceeded
	}
	if !ok {
		return "", w.failure()
	}
	return answer, nil
}

// await returns the rest of the next line that starts with a word.
func (w *worker) await(word string) (rest string, ok bool) {
	for w.answers.Scan() {
		if rest, ok := strings.CutPrefix(w.answers.Text(), word); ok {
			return strings.TrimSpace(rest), true
		}
	}
	return "", false
}

func (w *worker) failure() error {
	w.stop()
	return fmt.Errorf("%s has ended:\n%s", w.program, w.stderr.Bytes())
}
