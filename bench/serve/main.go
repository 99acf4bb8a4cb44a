// Serve measures the rate at which ringopt serve answers requests of one row, beside an empty handler of net/http.
//
//	go run ./bench/serve
//
// Both servers are processes of their own, and get the same requests over loopback. The clients share
// the machine with them, so the table also gives each server's processor time for a request.
package main

import (
	"bufio"
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ringopt/ringopt/bench/internal/harness"
)

var (
	connections = flag.Int("connections", 32, "clients, each of which waits for its answer")
	length      = flag.Duration("time", 2*time.Second, "the length of a run")
	runs        = flag.Int("runs", 3, "runs of each server, of which the median counts")
	beEmpty     = flag.Bool("empty", false, "be the empty server")
)

func main() {
	flag.Parse()
	if *beEmpty {
		fmt.Fprintln(os.Stderr, serveEmpty())
		os.Exit(1)
	}
	harness.Main(compare)
}

const announcement = "listening on http://"

func serveEmpty() error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	fmt.Fprintf(os.Stderr, "%s%s\n", announcement, listener.Addr())
	return http.Serve(listener, http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
}

func compare(ringopt, scratch string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	fmt.Println("\n| Columns | Empty, requests/s | ringopt, requests/s | Ratio | Empty, CPU µs | ringopt, CPU µs |")
	fmt.Println("|---|---|---|---|---|---|")
	for _, columns := range []int{10, 40} {
		rows := makeRows(columns)
		data, model := filepath.Join(scratch, "rows.jsonl"), filepath.Join(scratch, "model")
		if err := os.WriteFile(data, []byte(strings.Join(rows, "\n")), 0o666); err != nil {
			return err
		}
		if _, _, err := harness.Run(time.Minute, ringopt, "train", "--label", "y", "-o", model, data); err != nil {
			return err
		}
		var rates, costs [2][]float64
		for range *runs {
			for k, command := range [][]string{{self, "-empty"}, {ringopt, "serve", "-m", model, "--listen", "0"}} {
				rate, cost, err := measure(command, rows)
				if err != nil {
					return err
				}
				rates[k], costs[k] = append(rates[k], rate), append(costs[k], cost)
			}
		}
		empty, ours := harness.Median(rates[0]), harness.Median(rates[1])
		fmt.Printf("| %d | %.0f | %.0f | %.2f | %.1f | %.1f |\n",
			columns, empty, ours, ours/empty, harness.Median(costs[0]), harness.Median(costs[1]))
	}
	return nil
}

// makeRows returns JSON rows with a label, whose columns are numbers and categories in turn.
func makeRows(columns int) (rows []string) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		row := fmt.Appendf(nil, `{"y":%d`, random.IntN(2))
		for k := range columns / 2 {
			row = fmt.Appendf(row, `,"number%d":%.3f,"category%[1]d":"level%[3]d"`, k, random.NormFloat64(), random.IntN(100))
		}
		rows = append(rows, string(row)+"}")
	}
	return rows
}

// measure starts a server, and returns its requests per second and its microseconds of processor time for each.
func measure(command, rows []string) (rate, cost float64, err error) {
	server := exec.Command(command[0], command[1:]...)
	stderr, err := server.StderrPipe()
	if err == nil {
		err = server.Start()
	}
	if err != nil {
		return 0, 0, err
	}
	line, _ := bufio.NewReader(stderr).ReadString('\n') // a server that fails gives no address
	address := strings.TrimPrefix(strings.TrimSpace(line), announcement)
	var requests [][]byte
	for _, row := range rows {
		body := `{"rows":[` + row + `]}`
		const form = "POST /predict HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s"
		requests = append(requests, fmt.Appendf(nil, form, len(body), body))
	}
	var answers atomic.Int64
	var clients errgroup.Group
	end := time.Now().Add(*length)
	for range *connections {
		clients.Go(func() error { return ask(address, requests, end, &answers) })
	}
	err = clients.Wait()
	_ = server.Process.Kill() // it may have ended
	_ = server.Wait()
	used := server.ProcessState.UserTime() + server.ProcessState.SystemTime()
	count := float64(answers.Load())
	return count / length.Seconds(), float64(used.Microseconds()) / count, err
}

// ask sends requests until a time. It does without net/http's client, which costs more than either server.
func ask(address string, requests [][]byte, end time.Time, answers *atomic.Int64) error {
	connection, err := net.Dial("tcp", address)
	if err != nil {
		return err
	}
	defer connection.Close()
	reader := bufio.NewReader(connection)
	for time.Now().Before(end) {
		if _, err := connection.Write(requests[rand.IntN(len(requests))]); err != nil {
			return err
		}
		if err := skipAnswer(reader); err != nil {
			return err
		}
		answers.Add(1)
	}
	return nil
}

func skipAnswer(reader *bufio.Reader) error {
	line, err := reader.ReadSlice('\n')
	if err == nil && !bytes.HasPrefix(line, []byte("HTTP/1.1 200")) {
		return fmt.Errorf("the server answers %s", line)
	}
	size := 0
	for err == nil && len(line) > len("\r\n") {
		line, err = reader.ReadSlice('\n')
		if digits, ok := bytes.CutPrefix(line, []byte("Content-Length: ")); ok {
			size, err = strconv.Atoi(string(bytes.TrimSpace(digits)))
		}
	}
	if err == nil {
		_, err = reader.Discard(size)
	}
	return err
}
