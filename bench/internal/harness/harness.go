// Package harness holds what the benchmark programs share.
package harness

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Main builds ringopt in a scratch folder, describes the machine, and runs body.
func Main(body func(ringopt, scratch string) error) {
	if err := run(body); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(body func(ringopt, scratch string) error) error {
	scratch, err := os.MkdirTemp("", "ringopt-bench")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	ringopt := filepath.Join(scratch, "ringopt")
	if _, _, err := Run(time.Hour, "go", "build", "-o", ringopt, "github.com/ringopt/ringopt/cmd/ringopt"); err != nil {
		return err
	}
	fmt.Println(Machine())
	return body(ringopt, scratch)
}

// Machine describes the processor and the compiler.
func Machine() string { return Processor() + ", " + runtime.Version() }

// Processor gives the processor's name and its number of cores.
func Processor() string {
	cpu := runtime.GOARCH
	info, _ := os.ReadFile("/proc/cpuinfo") // absent on other systems
	match := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info)
	if match != nil {
		cpu = string(match[1])
	}
	return fmt.Sprintf("%s, %d cores", cpu, runtime.NumCPU())
}

// Version returns the version of an installed Debian package.
func Version(name string) string {
	out, _, err := Run(time.Minute, "dpkg-query", "-W", "-f=${Version}", name)
	if err != nil {
		return "of unknown version"
	}
	return string(out)
}

// Run runs a command for at most limit, and returns its output and wall time.
func Run(limit time.Duration, command ...string) (stdout []byte, seconds float64, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Stderr = &stderr
	cmd.WaitDelay = time.Second
	start := time.Now()
	stdout, err = cmd.Output()
	if err != nil {
		if ctx.Err() != nil {
			err = ctx.Err()
		}
		err = fmt.Errorf("%s: %w\n%s", strings.Join(command, " "), err, stderr.Bytes())
	}
	return stdout, time.Since(start).Seconds(), err
}

// Watch runs a command for at most limit, and returns its wall time and its peak
// memory, which is 0 off Linux. It polls, since the figure that the system gives
// for an ended child includes its parent's memory.
func Watch(limit time.Duration, command ...string) (seconds, peakBytes float64, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Stderr = os.Stderr
	ended := make(chan error)
	start := time.Now()
	if err := cmd.Start(); err != nil {
		return 0, 0, err
	}
	go func() { ended <- cmd.Wait() }()
	highWater := regexp.MustCompile(`VmHWM:\s*(\d+)`)
	ticks := time.Tick(10 * time.Millisecond)
	for {
		select {
		case err := <-ended:
			if err != nil {
				err = fmt.Errorf("%s: %w", strings.Join(command, " "), cmp.Or(ctx.Err(), err))
			}
			return time.Since(start).Seconds(), peakBytes, err
		case <-ticks:
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", cmd.Process.Pid)) // it may have ended
			match := highWater.FindSubmatch(status)
			if match != nil {
				kibibytes, _ := strconv.ParseFloat(string(match[1]), 64) // it is digits
				peakBytes = 1024 * kibibytes
			}
		}
	}
}

// Median returns the middle value, or the mean of the middle two.
func Median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}
