package tests

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/ringopt/ringopt/internal/testenv"
)

// A server is a running "ringopt serve".
type server struct {
	*exec.Cmd
	address string
}

// startServer serves a model on a free port, which it learns from the server's first line.
func startServer(t *testing.T, model string, flags ...string) *server {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), ringopt, append([]string{"serve", "-m", model, "--listen", "0"}, flags...)...)
	stderr, err := cmd.StderrPipe()
	noError(t, err)
	noError(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	line, _ := bufio.NewReader(stderr).ReadString('\n')
	port, ok := strings.CutPrefix(strings.TrimSpace(line), "listening on http://127.0.0.1:")
	if !ok {
		t.Fatalf("the server says %q", line)
	}
	return &server{cmd, "127.0.0.1:" + port}
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A connection sends requests by hand, so that nothing is retried or reconnected unseen.
type connection struct {
	net.Conn
	reader *bufio.Reader
}

func (s *server) connect(t *testing.T) connection {
	t.Helper()
	c, err := net.Dial("tcp", s.address)
	noError(t, err)
	t.Cleanup(func() { c.Close() })
	noError(t, c.SetDeadline(time.Now().Add(hang)))
	return connection{c, bufio.NewReader(c)}
}

func requestText(route, body string) string {
	return fmt.Sprintf("%s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s", route, len(body), body)
}

// exchange sends text, and returns the answer's status and body, or else 0 and an error's text.
func (c connection) exchange(text string) (int, string) {
	if _, err := io.WriteString(c, text); err != nil {
		return 0, err.Error()
	}
	response, err := http.ReadResponse(c.reader, nil)
	if err != nil {
		return 0, err.Error()
	}
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return 0, err.Error()
	}
	return response.StatusCode, strings.TrimSpace(string(body))
}

func (s *server) ask(t *testing.T, route, body string) (int, string) {
	c := s.connect(t)
	defer c.Close()
	return c.exchange(requestText(route, body))
}

// awaitMetric waits until /metrics has a line.
func (s *server) awaitMetric(t *testing.T, line string) {
	t.Helper()
	for start := time.Now(); ; time.Sleep(20 * time.Millisecond) {
		_, metrics := s.ask(t, "GET /metrics", "")
		if slices.Contains(strings.Split(metrics, "\n"), line) {
			return
		}
		if time.Since(start) > time.Minute {
			t.Fatalf("%s is not among\n%s", line, metrics)
		}
	}
}

// checkServeAgrees compares the server's answer for some JSON rows with predict's for a file, to the last digit.
func checkServeAgrees(t *testing.T, s *server, model, file string, rows []string) {
	t.Helper()
	lines := strings.Split(strings.TrimSpace(succeed(t, "", nil, ringopt, "predict", "--margin", "-m", model, file)), "\n")
	status, body := s.ask(t, "POST /predict", "{\"rows\": [\n"+strings.Join(rows, ",\n")+"]}")
	if status != http.StatusOK {
		t.Fatalf("status %d: %s", status, body)
	}
	got, names := decode[struct{ Predictions []map[string]any }](t, body).Predictions, strings.Split(lines[0], ",")
	if len(got) != len(lines)-1 {
		t.Fatalf("%d predictions for %d rows", len(got), len(lines)-1)
	}
	for i, line := range lines[1:] {
		for k, want := range strings.Split(line, ",") {
			x, isNumber := got[i][names[k]].(float64)
			if len(got[i]) != len(names) || isNumber && x != toNumber(t, want) || !isNumber && got[i][names[k]] != want {
				t.Fatalf("for %s serve gives %v, and predict %s", rows[i], got[i], line)
			}
		}
	}
}

func nestedModel(t *testing.T) string {
	var lines []string
	for i := range 60 {
		bonus := []string{"", `, "bonus": 2`, `, "bonus": null`}[i%3]
		lines = append(lines, fmt.Sprintf(`{"y": "%s", "first_age": %d, "vip": %t, "home": {"city": "%s", "at": [%d, %d]}%s}`+"\n",
			[]string{"no", "yes"}[i%7%2], 20+i, i%4 == 0, []string{"Oslo", "Lima", "7"}[i%5%3], i%6, i%11, bonus))
	}
	return train(t, "--label", "y", writeFile(t, lines...)).Path
}

const nestedRow = `{"first_age": 30, "vip": true, "home": {"city": "Oslo", "at": [1, 2]}}`

func TestServeReadsRowsAsPredictDoes(t *testing.T) {
	model := nestedModel(t)
	s := startServer(t, model, "--margin")
	respelled := []string{`{"First Age": 30, "VIP": false, "home": {"City": 7, "at": [1, 2]}}`}
	plain := []string{
		nestedRow,
		`{"first_age": null, "vip": false, "home": null, "bonus": null, "y": "maybe"}`,
		`{"bonus": "1,200", "vip": 1, "home.city": "Rome", "home": {"at": null}, "first_age": "NA", "other": [1]}`,
		`{"first_age": 1e3, "First_Age": 5, "vip": "true", "home": {"city": 7.0, "at": [NaN, 0]}}`,
	}
	for _, rows := range [][]string{plain, respelled, plain, respelled, slices.Repeat(plain, 1000)} {
		checkServeAgrees(t, s, model, writeFile(t, strings.Join(rows, "\n")), rows)
	}

	model = train(t, writeFile(t, "+1 1:1 5:2\n", "-1 2:1\n", "+1 1:2\n", "-1 5:1 2:3\n")).Path
	rows := []string{`{"5": 0.5, "1": true, "99": 1}`, `"2:3 5:1"`, `"-1 1:1"`, `{}`}
	checkServeAgrees(t, startServer(t, model, "--margin"), model, writeFile(t, "1:1 5:0.5\n", "2:3 5:1\n", "1:1\n", "0\n"), rows)
	_, body := startServer(t, model, "--threshold", "0").ask(t, "POST /predict", `{"rows": ["2:30"]}`)
	if !strings.HasPrefix(body, `{"predictions":[{"prediction":1,"probability":`) {
		t.Errorf("with a threshold of 0 the answer is %s", body)
	}
}

func TestServeRefusesBadRequests(t *testing.T) {
	table := startServer(t, nestedModel(t), "--max-request", "1000", "--timeout", "1s")
	indexed := startServer(t, train(t, "--loss", "poisson", writeFile(t, "9 1:1\n", "1 2:1\n")).Path)
	second := func(from, to string) string {
		return `{"rows": [` + nestedRow + "," + strings.Replace(nestedRow, from, to, 1) + "]}"
	}
	for _, c := range []struct {
		server      *server
		route, body string
		status      int
		want        string
	}{
		{table, "POST /predict", `{"rows": []}`, 200, `{"predictions":[]}`},
		{table, "POST /predict", ``, 400, "empty or cut short"},
		{table, "POST /predict", `{"rows": [{"a": x}]}`, 400, "not valid"},
		{table, "POST /predict", nestedRow, 400, "no list called"},
		{table, "POST /predict", `{"rows": [], "margin": true}`, 400, "other keys"},
		{table, "POST /predict", `{"rows": [[1]]}`, 400, "rows[0]: it is not a JSON object"},
		{table, "POST /predict", second("30", `"old"`), 400, `rows[1]: column \"first_age\" holds numbers`},
		{table, "POST /predict", second(`"vip": true,`, ""), 400, `rows[1]: the row lacks \"vip\"`},
		{table, "POST /predict", second("30", `1, "first_age": 2`), 400, "appears twice"},
		{table, "POST /predict", second("30", "1e999"), 400, "not a finite number"},
		{table, "POST /predict", strings.Repeat(" ", 1001), 413, "--max-request"},
		{table, "GET /predict", "", 405, "takes POST"},
		{table, "GET /", "", 404, "/healthz"},
		{table, "GET /healthz", "", 200, `"status":"ok"`},
		{indexed, "POST /predict", `{"rows": [{"age": 1}]}`, 400, "not an index"},
		{indexed, "POST /predict", `{"rows": [{"1": null}]}`, 400, "no missing values"},
		{indexed, "POST /predict", `{"rows": ["1:1", "", "2:1"]}`, 400, "rows[1]: it is blank"},
		{indexed, "POST /predict", `{"rows": ["1:1\n2:1"]}`, 400, "one line"},
		{indexed, "POST /predict", `{"rows": [{}, {"1": 1e9}]}`, 400, "rows[1]: the values overflow"},
	} {
		status, body := c.server.ask(t, c.route, c.body)
		if status != c.status || !strings.Contains(body, c.want) {
			t.Errorf("%s %.200s gives %d %s", c.route, c.body, status, body)
		}
	}
	endless := "POST /predict HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n7d0\r\n" + strings.Repeat(" ", 2000)
	for text, want := range map[string]int{endless: 413, strings.TrimSuffix(requestText("POST /predict", "{}"), "}"): 408} {
		status, body := table.connect(t).exchange(text)
		if status != want {
			t.Errorf("in place of %d, the answer is %d %s", want, status, body)
		}
	}
	table.awaitMetric(t, `ringopt_requests_total{code="400"} 9`)
}

// lineModels returns the contents of two binary models, which predict 1 and 2 for lineRequest when that is rounded.
// They are wide enough that opening one leaves most of it unread.
func lineModels(t *testing.T) (models [2][]byte) {
	var far strings.Builder
	for index := range 20_000 {
		fmt.Fprintf(&far, " %d:1", 2_000_000+index)
	}
	for k := range models {
		data := writeFile(t, fmt.Sprintf("%d 3000000:1\n", k+1), "1"+far.String()+"\n")
		path := train(t, "--loss", "squared", "--l2", "1e-6", "--intercept=false", "--model-format", "binary", data).Path
		models[k] = []byte(readFile(t, path))
	}
	return models
}

var lineRequest = requestText("POST /predict", `{"rows": [{"3000000": 1}]}`)

// lineAnswer returns 1 or 2 for the model that has answered, and otherwise what went wrong.
func lineAnswer(status int, body string) string {
	var x float64
	if _, err := fmt.Sscanf(body, `{"predictions":[{"prediction":%g}]}`, &x); err != nil {
		return fmt.Sprint(status, " ", body)
	}
	return fmt.Sprintf("%.0f", x)
}

func TestServeKeepsItsModelUntilAWholeOneComes(t *testing.T) {
	models, path := lineModels(t), filepath.Join(t.TempDir(), "model")
	noError(t, os.WriteFile(path, models[0], 0o666))
	s := startServer(t, path)
	c := s.connect(t)
	expect := func(metric, model string) {
		t.Helper()
		s.awaitMetric(t, metric)
		got := lineAnswer(c.exchange(lineRequest))
		if got != model {
			t.Fatalf("after %s, the answer is %s and not %s", metric, got, model)
		}
	}
	flipped := slices.Clone(models[1])
	flipped[len(flipped)*3/4] ^= 1
	for k, damaged := range [][]byte{flipped, models[1][:len(models[1])/2], nil} {
		noError(t, os.WriteFile(path, damaged, 0o666)) // in place
		expect(fmt.Sprint("ringopt_reload_failures_total ", k+1), "1")
	}
	noError(t, os.Remove(path))
	expect("ringopt_reload_failures_total 4", "1")
	status, health := s.ask(t, "GET /healthz", "")
	if status != http.StatusOK || !strings.Contains(health, "reload_error") {
		t.Errorf("with a stale model, /healthz gives %d %s", status, health)
	}
	noError(t, os.WriteFile(path, models[1], 0o666))
	expect("ringopt_model_stale 0", "2")
	noError(t, s.Process.Signal(syscall.SIGHUP))
	expect("ringopt_reloads_total 2", "2")
}

func TestServeHoldsItsConnectionsAcrossReloads(t *testing.T) {
	connections, reloads, between, pace := 20, 3, time.Duration(0), 10*time.Millisecond
	if testenv.Long() {
		connections, reloads, between, pace = 500, 10, 6*time.Second, 500*time.Millisecond
	}
	models, path := lineModels(t), filepath.Join(t.TempDir(), "model")
	noError(t, os.WriteFile(path, models[0], 0o666))
	s := startServer(t, path)
	var clients sync.WaitGroup
	var isOver atomic.Bool
	var answers atomic.Int64
	defer clients.Wait()
	defer isOver.Store(true)
	for k := range connections {
		c := s.connect(t)
		clients.Go(func() {
			for time.Sleep(pace * time.Duration(k) / time.Duration(connections)); !isOver.Load(); time.Sleep(pace) {
				got := lineAnswer(c.exchange(lineRequest))
				if got != "1" && got != "2" {
					t.Errorf("connection %d got %s", k, got)
					return
				}
				answers.Add(1)
			}
		})
	}
	for k := 1; k <= reloads; k++ {
		time.Sleep(between)
		if k%2 == 0 {
			noError(t, os.WriteFile(path, models[0], 0o666))
		} else {
			noError(t, os.WriteFile(path+".new", models[1], 0o666))
			noError(t, os.Rename(path+".new", path))
		}
		s.awaitMetric(t, fmt.Sprint("ringopt_reloads_total ", k))
		got := lineAnswer(s.connect(t).exchange(lineRequest))
		if got != fmt.Sprint(1+k%2) {
			t.Errorf("after reload %d the answer is %s", k, got)
		}
	}
	t.Logf("%d answers on %d connections", answers.Load(), connections)
}

func TestServeFinishesARequestAfterSIGTERM(t *testing.T) {
	s := startServer(t, nestedModel(t))
	c, body := s.connect(t), `{"rows": [`+nestedRow+`]}`
	// The server's "100 Continue" shows that the request has begun.
	header := fmt.Sprintf("POST /predict HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n", len(body))
	status, answer := c.exchange(header)
	if status != http.StatusContinue {
		t.Fatalf("the header gets %d %s", status, answer)
	}
	s.connect(t).exchange(requestText("GET /healthz", "")) // this connection then stays idle
	noError(t, s.Process.Signal(syscall.SIGTERM))
	time.Sleep(time.Second)
	status, answer = c.exchange(body)
	if status != http.StatusOK {
		t.Errorf("the request gets %d %s", status, answer)
	}
	noError(t, s.Wait())
}
