package launch

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// ssh hands its command to the user's login shell, which may be csh or fish. So
// the command is fixed, holds nothing that those read differently inside single
// quotes, and takes what varies from its input: the agent's path, or its length
// and then the agent itself.
const (
	findAgent = `IFS= read -r p; test -x "$p" || p=ringopt; exec "$p" launch --agent`
	copyAgent = `read -r n; d=$(mktemp -d "${TMPDIR:-/tmp}/ringopt.XXXXXXXX") || exit; clean() { rm -rf "$d"; }; trap clean EXIT; trap exit HUP INT PIPE TERM; ` +
		`head -c "$n" >"$d/ringopt" && chmod 700 "$d/ringopt" && "$d/ringopt" launch --agent`
)

// connectTimeout is how long a host may take to answer a connection.
func connectTimeout(peerTimeout time.Duration) time.Duration {
	return min(max(peerTimeout, 3*time.Second), 20*time.Second)
}

// A session is the ssh process that runs one host's agent.
type session struct {
	cmd            *exec.Cmd
	stdin          *os.File
	stdout, stderr *os.File
	exited         chan struct{}

	said []byte // on the standard error, before any rank started
	read chan struct{}
}

func (j Job) sshCommand(h Host, timeout time.Duration) []string {
	script := findAgent
	if j.Copy {
		script = copyAgent
	}
	if h.local() {
		return []string{"/bin/sh", "-c", script}
	}
	command := slices.Clone(j.SSH)
	if len(command) == 0 {
		command = []string{"ssh"}
	}
	// ssh keeps the first value that it gets, so the user's options win. Many
	// hosts cannot share one terminal to ask for passwords.
	command = append(command, "-T", "-o", "BatchMode=yes", "-o", fmt.Sprintf("ConnectTimeout=%.0f", connectTimeout(timeout).Seconds()))
	if h.Port != 0 {
		command = append(command, "-p", strconv.Itoa(h.Port))
	}
	return append(command, h.Name, "exec sh -c '"+script+"'")
}

func startSession(command []string, local bool) (_ *session, err error) {
	s := &session{cmd: exec.Command(command[0], command[1:]...), exited: make(chan struct{}), read: make(chan struct{})}
	var stdin, stdout, stderr *os.File
	var errs [3]error
	stdin, s.stdin, errs[0] = os.Pipe()
	s.stdout, stdout, errs[1] = os.Pipe()
	s.stderr, stderr, errs[2] = os.Pipe()
	defer stdin.Close()
	defer stdout.Close()
	defer stderr.Close()
	// In a group of its own, ssh outlives Ctrl-C and brings the ranks' last words.
	s.cmd.Stdin, s.cmd.Stdout, s.cmd.Stderr, s.cmd.SysProcAttr = stdin, stdout, stderr, attributes(true)
	if local {
		s.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // it has to clean up after a killed launcher
	}
	if err = errors.Join(errs[:]...); err == nil {
		started := make(chan error)
		go func() {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			err := s.cmd.Start()
			if started <- err; err == nil {
				_ = s.cmd.Wait() // the state says the same
				close(s.exited)
			}
		}()
		err = <-started
	}
	if err != nil {
		s.closePipes()
		return nil, fmt.Errorf("%w; install ssh, or name another command with --ssh", err)
	}
	go func() {
		defer close(s.read)
		for buffer := make([]byte, 4096); ; {
			n, err := s.stderr.Read(buffer)
			if s.said = append(s.said, buffer[:n]...); err != nil {
				return
			}
			s.said = s.said[max(0, len(s.said)-maxSaidBytes):]
		}
	}()
	return s, nil
}

const maxSaidBytes = 2 << 10

// brief sends the agent or its path, waits for it to run, and sends its orders.
// What the login shell printed before is dropped.
func (s *session) brief(agent []byte, o orders) error {
	if _, err := s.stdin.Write(agent); err != nil {
		return err
	}
	var seen []byte
	for buffer := make([]byte, 4096); !bytes.Contains(seen, []byte(greeting)); {
		n, err := s.stdout.Read(buffer)
		if err != nil {
			return err
		}
		seen = append(seen[max(0, len(seen)-len(greeting)):], buffer[:n]...)
	}
	return writeOrders(s.stdin, o)
}

// stopCollecting ends the collection of the standard error after a grace, and
// returns what ssh and the login shell have said.
func (s *session) stopCollecting(grace time.Duration) string {
	s.stderr.SetReadDeadline(time.Now().Add(grace))
	<-s.read
	s.stderr.SetReadDeadline(time.Time{})
	return strings.Join(strings.FieldsFunc(string(s.said), func(r rune) bool { return r == '\r' || r == '\n' }), "\n")
}

// postMortem explains a session that ended before its agent had connected.
func (s *session) postMortem(copied bool) error {
	said := cmp.Or(s.stopCollecting(lingerFor), "it ended with "+s.cmd.ProcessState.String())
	switch code := s.cmd.ProcessState.ExitCode(); {
	case code == 255:
		return fmt.Errorf("%s\ncheck that ssh reaches it without a password or a question", said)
	case code == 1 && strings.Contains(said, "ringopt: "):
		return errors.New(said)
	case copied:
		return fmt.Errorf("%s\nthe copy needs the same system and processor there, and a TMPDIR that has room and can run programs", said)
	}
	return fmt.Errorf("%s\ninstall this version of ringopt there, at the same path or on ssh's PATH, or pass --copy", said)
}

// end stops ssh. A shell that stands in for it is given time to clean up.
func (s *session) end() {
	s.stdin.Close()
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		select {
		case <-s.exited:
			return
		default:
			process{s.cmd.Process, true}.signal(signal)
		}
		select {
		case <-s.exited:
		case <-time.After(lingerFor):
		}
	}
}

func (s *session) closePipes() {
	for _, pipe := range []io.Closer{s.stdin, s.stdout, s.stderr} {
		pipe.Close()
	}
}
