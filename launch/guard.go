package launch

import (
	"crypto/rand"
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"
	"time"
)

// A guard ends what the ranks started, even if the launcher is killed outright.
// It is a shell, in a session of its own, that reads the ranks' process groups
// from a pipe until that closes. It then kills those groups, and, where there
// is a /proc, the processes that left them but still carry the job's mark.
// A nil guard does nothing.
type guard struct {
	variable string
	orders   *os.File
	alive    *os.File // ends when the shell does
}

// envMark is inherited by all that a rank starts.
const envMark = "RINGOPT_LAUNCH_ID"

// The outer shell exits at once, so that the launcher's children are its ranks.
// A process may fork as it is killed, so the search is repeated.
const guardScript = `exec 3<&0
(
	trap '' HUP INT QUIT TERM
	ranks=
	while read -r rank group; do
		eval "group$rank=$group"
		ranks="$ranks $rank"
	done <&3
	for rank in $ranks; do
		eval "group=\$group$rank"
		[ -z "$group" ] || kill -s KILL -- "-$group"
	done
	for _ in 1 2 3 4 5 6 7 8; do
		files=$(grep -lszxF "$1" /proc/[0-9]*/environ)
		[ -n "$files" ] || break
		for file in $files; do
			file=${file#/proc/}
			kill -s KILL "${file%/environ}"
		done
	done
) &`

// startGuard returns nil on a system that cannot run one. Without a shell, a
// rank is unlikely to be a wrapper.
func startGuard() *guard {
	input, orders, err := os.Pipe()
	if err != nil {
		return nil
	}
	defer input.Close()
	alive, output, err := os.Pipe()
	if err != nil {
		orders.Close()
		return nil
	}
	defer output.Close()
	g := &guard{variable: envMark + "=" + rand.Text(), orders: orders, alive: alive}
	cmd := exec.Command("/bin/sh", "-c", guardScript, "guard", g.variable)
	cmd.Dir, cmd.Env = "/", []string{"LC_ALL=C", "PATH=/usr/bin:/bin:" + os.Getenv("PATH")}
	cmd.Stdin, cmd.Stdout, cmd.SysProcAttr = input, output, &syscall.SysProcAttr{Setsid: true}
	if cmd.Start() != nil {
		orders.Close()
		alive.Close()
		return nil
	}
	go cmd.Wait()
	return g
}

// mark returns what a rank needs in its environment.
func (g *guard) mark() []string {
	if g == nil {
		return nil
	}
	return []string{g.variable}
}

func (g *guard) watch(rank, group int) {
	if g != nil {
		fmt.Fprintln(g.orders, rank, group)
	}
}

// forget is for a group that has ended, whose number may be used again.
func (g *guard) forget(rank int) {
	if g != nil {
		fmt.Fprintln(g.orders, rank)
	}
}

// close has the guard do its work, and gives it a moment for that.
func (g *guard) close() {
	if g != nil {
		g.orders.Close()
		g.alive.SetReadDeadline(time.Now().Add(lingerFor))
		_, _ = io.Copy(io.Discard, g.alive) // it carries on if it is slow
		g.alive.Close()
	}
}
