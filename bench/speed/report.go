package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
)

// A report prints the tables, a row at a time.
type report struct {
	head     []string // of the table that is being printed
	finished []result // the rows beside a peer
	missed   []string // the rows that fail, or miss their target
}

type result struct {
	task
	outcome
}

func (r result) ratio() float64 { return r.theirs.Seconds / r.ours.Seconds }

func (r result) ratioText() string { return r.theirs.qualify(twoDigits(r.ratio())) }

func printRow(cells ...string) { fmt.Println("|", strings.Join(cells, " | "), "|") }

func printHead(cells ...string) {
	fmt.Println()
	printRow(cells...)
	fmt.Println("|" + strings.Repeat("---|", len(cells)))
}

// digits writes a number with at least so many significant digits.
func digits(x float64, count int) string {
	return fmt.Sprintf("%.*f", max(0, count-1-int(math.Floor(math.Log10(max(x, 0.01))))), x)
}

func twoDigits(x float64) string { return digits(x, 2) }

// qualify marks a figure that rests on a peer which did not reach the gap.
func (t timing) qualify(figure string) string {
	if t.reached() {
		return figure
	}
	return "over " + figure
}

func (t timing) time() string { return t.qualify(digits(t.Seconds, 3) + " s") }

var (
	peerHead = []string{"Row", "ringopt", "Peer", "Its setting", "Its time", "Ratio", "Target"}
	ownHead  = []string{"Row", "ringopt", "Passes", "L2 logistic", "Measure", "Target"}
)

// add prints a row, or that it failed.
func (r *report) add(t task, o outcome, err error) {
	if *tuneOnly {
		if err == nil && len(t.peers) > 0 {
			fmt.Printf("%s: %s, %v, %s\n", t.name, o.setting.peer.name, o.setting, o.theirs.time())
		}
		return
	}
	head := peerHead
	if len(t.peers) == 0 {
		head = ownHead
	}
	if !slices.Equal(head, r.head) {
		r.head = head
		printHead(head...)
	}
	switch {
	case err != nil:
		r.missed = append(r.missed, t.name)
		printRow(append([]string{t.name, "**failed**"}, make([]string, len(head)-2)...)...)
	case len(t.peers) > 0:
		row := result{t, o}
		r.finished = append(r.finished, row)
		printRow(t.name, o.ours.time(), o.setting.peer.name+" "+o.version, "`"+o.setting.String()+"`", o.theirs.time(), row.ratioText(),
			r.verdict(t, "%g", row.ratio() >= t.target))
	case t.countsPasses:
		passes := fmt.Sprintf("%.0f", o.ours.passes)
		printRow(t.name, o.ours.time(), passes, "", passes+" passes", r.verdict(t, "at most %g", o.ours.passes <= t.target))
	default:
		multiple := o.ours.Seconds / o.theirs.Seconds
		printRow(t.name, o.ours.time(), fmt.Sprintf("%.0f", o.ours.passes), o.theirs.time(), twoDigits(multiple)+" times as long",
			r.verdict(t, "at most %g", multiple <= t.target))
	}
}

// verdict writes a row's target, and notes if it was missed.
func (r *report) verdict(t task, format string, met bool) string {
	if t.target == 0 {
		return ""
	}
	if !met {
		r.missed = append(r.missed, t.name)
		format += ", **missed**"
	}
	return fmt.Sprintf(format, t.target)
}

// finish prints the range of the ratios, and the memory of the whole jobs.
func (r *report) finish() {
	if len(r.finished) > 0 {
		byRatio := func(a, b result) int { return cmp.Compare(a.ratio(), b.ratio()) }
		worst, best := slices.MinFunc(r.finished, byRatio), slices.MaxFunc(r.finished, byRatio)
		fmt.Printf("\nThe peer's time over ringopt's runs from %s (%s, beside %s) to %s (%s, beside %s).\n",
			worst.ratioText(), worst.name, worst.setting.peer.name, best.ratioText(), best.name, best.setting.peer.name)
	}
	if len(r.missed) > 0 {
		fmt.Printf("\nThese rows fail or miss their targets: %s.\n", strings.Join(r.missed, ", "))
	}
	jobs := slices.DeleteFunc(r.finished, func(row result) bool { return row.theirs.peakBytes == 0 })
	if len(jobs) > 0 {
		printHead("Peak memory", "ringopt", "Peer", "ringopt's over the peer's")
	}
	for _, row := range jobs {
		ours, theirs := row.ours.peakBytes, row.theirs.peakBytes
		printRow(row.name, fmt.Sprintf("%.0f MB", ours/1e6), fmt.Sprintf("%.0f MB", theirs/1e6), fmt.Sprintf("%.2f", ours/theirs))
	}
}

func printCommands(selected []task) {
	printHead("Row", "Workload", "ringopt's command")
	for _, t := range selected {
		command := "`" + strings.Join(t.command(), " ") + "`"
		if t.l1Share > 0 {
			command += fmt.Sprintf(", with `--l1` at %g of the least that leaves no weight", t.l1Share)
		}
		printRow(t.name, t.workload, command)
	}
}
