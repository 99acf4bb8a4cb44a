package cli

import (
	"fmt"
	"math"
	"os"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/ringopt/ringopt/internal/words"
	"github.com/ringopt/ringopt/solvers/method"
	"github.com/ringopt/ringopt/spmd/job"
)

// barCells is the length of a progress bar.
const barCells = 16

// A progress shows a run on standard error. A terminal gets one line that is redrawn,
// and a file or pipe gets a few plain lines. A nil progress shows nothing.
type progress struct {
	width     int // of the terminal; 0 if there is none
	tolerance float64
	rows      int64
	lastShown time.Time
	// slowLoad tells a file or pipe that loading is under way, once that has taken a while.
	slowLoad *time.Timer
}

func newProgress(tolerance float64) *progress {
	p := &progress{tolerance: tolerance}
	if !isTerminal(os.Stderr) || os.Getenv("TERM") == "dumb" {
		p.slowLoad = time.AfterFunc(3*time.Second, func() { say("reading the data...") })
		return p
	}
	width, _, err := term.GetSize(int(os.Stderr.Fd()))
	if err != nil || width < 2 {
		width = 80
	}
	p.width = width
	p.redraw("reading the data...")
	return p
}

func (p *progress) onTerminal() bool { return p.width > 0 }

// redraw replaces the terminal's last line.
func (p *progress) redraw(line string) {
	const eraseLine = "\r\x1b[K"
	fmt.Fprint(os.Stderr, eraseLine+line[:min(len(line), p.width-1)])
}

// clear erases the terminal's line, so that other text can be printed.
func (p *progress) clear() {
	switch {
	case p == nil:
	case p.onTerminal():
		p.redraw("")
	default:
		p.slowLoad.Stop()
	}
}

// due reports whether to show an iteration, and if so notes the time. A terminal is redrawn up
// to 20 times a second. A file gets iterations 0, 1, 2, 4, 8 and so on, and one every 5 seconds.
func (p *progress) due(iteration int) bool {
	if p == nil {
		return false
	}
	elapsed := time.Since(p.lastShown)
	due := elapsed >= 50*time.Millisecond
	if !p.onTerminal() {
		isPowerOfTwo := iteration&(iteration-1) == 0
		due = isPowerOfTwo || elapsed >= 5*time.Second
	}
	if due {
		p.lastShown = time.Now()
	}
	return due
}

func (p *progress) showLine(line string) {
	if p.onTerminal() {
		p.redraw(printable(line))
	} else {
		say("%s", line)
	}
}

// showLoaded says what was read, and what will be fitted.
func (p *progress) showLoaded(setup job.Setup) {
	if p == nil {
		return
	}
	p.rows = setup.Rows
	p.clear()
	if setup.Label != "" {
		say("detected %s; the label is column %s", setup.Input, setup.Label)
	}
	if setup.Resumes {
		say("resuming from the checkpoint")
	}
	fitting := fmt.Sprintf("fitting the %s loss with %s", setup.Loss, setup.Solver)
	if setup.Streaming {
		say("%s, as the rows are read", fitting)
	} else {
		say("read %s in %s; %s", words.Count(setup.Rows, "row"), words.Seconds(setup.LoadSeconds), fitting)
	}
}

func (p *progress) showIteration(now method.Progress) {
	if !p.due(now.Iteration) {
		return
	}
	state := fmt.Sprintf("gap %.1e", now.Gap)
	if now.BatchRows < p.rows {
		state = "on " + words.Count(now.BatchRows, "row")
	} else if math.IsNaN(now.Gap) {
		state = "gap unknown"
	}
	if !p.onTerminal() {
		say("iteration %-4d passes %-7.2f rounds %-5d objective %-14.9g %s", now.Iteration, now.Passes, now.Rounds, now.Value, state)
		return
	}
	// The bar fills on a logarithmic scale, from a gap of 1 down to the tolerance.
	filled := 0
	if now.Gap < 1 {
		filled = int(min(max(barCells*math.Log(now.Gap)/math.Log(p.tolerance), 0), barCells))
	}
	p.redraw(fmt.Sprintf("%s %s  objective %.7g  pass %.1f  round %d", bar(filled), state, now.Value, now.Passes, now.Rounds))
}

// showBatch shows the progress of a streaming solver.
func (p *progress) showBatch(now job.StreamProgress) {
	if !p.due(now.Batches) {
		return
	}
	line := fmt.Sprintf("minibatch %-5d progressive loss %-11.6g rounds %-6d %s",
		now.Batches, now.Loss, now.Rounds, words.Count(now.Rows, "row"))
	if now.Passes > 0 {
		line += fmt.Sprintf(", %.2f passes", now.Passes)
	}
	p.showLine(line)
}

// showFits shows the progress of a cross-validation.
func (p *progress) showFits(done, total int) {
	if !p.due(done) {
		return
	}
	line := fmt.Sprintf("fit %d of %d", done, total)
	if p.onTerminal() {
		line = bar(barCells*done/total) + " " + line
	}
	p.showLine(line)
}

// showStep shows what a search for a model is doing.
func (p *progress) showStep(step string) {
	if p == nil {
		return
	}
	p.clear()
	p.showLine(step)
}

func bar(filled int) string { return fmt.Sprintf("[%-*s]", barCells, strings.Repeat("=", filled)) }
