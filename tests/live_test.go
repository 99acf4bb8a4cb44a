package tests

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"os/exec"
	"strings"
	"testing"
	"time"
)

// startPredict runs "ringopt predict" between two pipes. It is killed if it hangs.
func startPredict(t *testing.T, model string) (*exec.Cmd, io.WriteCloser, *bufio.Reader) {
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, ringopt, "predict", "-m", model, "-")
	cmd.Stderr = new(strings.Builder)
	in, err := cmd.StdinPipe()
	noError(t, err)
	out, err := cmd.StdoutPipe()
	noError(t, err)
	noError(t, cmd.Start())
	return cmd, in, bufio.NewReader(out)
}

func cityModel(t *testing.T) string {
	return train(t, writeFile(t, "y,age,city\n", "1.5,30,Oslo\n", "2.5,,Lima\n", "0.5,50,Oslo\n", "4,20,Lima\n")).Path
}

func TestPredictAnswersEachLineAsItArrives(t *testing.T) {
	table, indexed := cityModel(t), train(t, writeFile(t, "+1 1:1\n", "-1 2:1\n")).Path
	// Each piece completes one row, and the next is sent only when that is answered.
	for name, c := range map[string]struct {
		model  string
		pieces []string
	}{
		"CSV":        {table, []string{"age,city\n30,Oslo\n", "41,Lima\n5", "2,\"Os\nlo\"\n", ",\n", "7,Lima\n"}},
		"CRLF":       {table, []string{"A title\r\ncity;age\r\nOslo;30\r\nLi", "ma;2\r\n", "\r\nLima;3\r\n"}},
		"no header":  {table, []string{"NA,Oslo\n", "41,Lima\n"}},
		"JSON Lines": {table, []string{"{\"age\": 3, \"city\": null}\n{\"age\"", ": 4, \"city\": \"Oslo\"}\n"}},
		"LIBSVM":     {indexed, []string{"1:1\n", "-1\n", "# nothing\n+1 2:4\n"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			want := succeed(t, "", nil, ringopt, "predict", "-m", c.model, writeFile(t, c.pieces...))
			cmd, in, out := startPredict(t, c.model)
			var got string
			for k, piece := range c.pieces {
				for part := range strings.Lines(piece) {
					_, err := io.WriteString(in, part)
					noError(t, err)
					time.Sleep(250 * time.Millisecond) // so that predict sees a pause at every line
				}
				for strings.Count(got, "\n") < k+2 {
					line, err := out.ReadString('\n')
					if err != nil {
						t.Fatalf("%q got no answer: %v %s", piece, cmd.Wait(), cmd.Stderr)
					}
					got += line
				}
			}
			in.Close()
			rest, _ := io.ReadAll(out)
			noError(t, cmd.Wait())
			if got+string(rest) != want {
				t.Errorf("the pipe gives\n%s%s\nand the file\n%s", got, rest, want)
			}
		})
	}
}

func TestPredictReadsAHaltingPipeAsAFile(t *testing.T) {
	model, plain := cityModel(t), []byte("age,city\n")
	for i := range 100_000 {
		plain = fmt.Appendf(plain, "%d,%s\n", i%97, []string{"Oslo", "\"Li\nma\"", "Lima"}[i%3])
	}
	want := succeed(t, "", nil, ringopt, "predict", "-m", model, writeFile(t, string(plain)))
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	_, err := packer.Write(plain)
	noError(t, err)
	noError(t, packer.Close())
	for _, data := range [][]byte{plain, packed.Bytes()} {
		cmd, in, out := startPredict(t, model)
		go func() {
			defer in.Close()
			for size := 1; len(data) > 0; size = min(2*size+1, len(data)) {
				_, _ = in.Write(data[:size]) // a failure shows in the output
				data = data[size:]
				time.Sleep(25 * time.Millisecond)
			}
		}()
		got, _ := io.ReadAll(out)
		if err := cmd.Wait(); err != nil || string(got) != want {
			t.Errorf("the pipe gives %d bytes in place of %d: %v %s", len(got), len(want), err, cmd.Stderr)
		}
	}
}
