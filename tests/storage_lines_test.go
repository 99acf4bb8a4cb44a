package tests

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ringopt/ringopt/internal/storage/storagetest"
)

// The first lines of a file do not tell how long the others are.
func TestLongLinesAreFetchedOnce(t *testing.T) {
	for _, c := range []struct{ shortRows, longRows, features int }{{0, 100, 12_000}, {1000, 1000, 1400}} {
		var entries []byte
		for j := range c.features {
			entries = fmt.Appendf(entries, " %d:0.%06d", j+1, j)
		}
		rows := strings.Repeat("0 1:1\n", c.shortRows) + strings.Repeat(fmt.Sprintf("0%s\n1%[1]s\n", entries), c.longRows/2)
		path, folder := writeFile(t, rows), t.TempDir()
		server := storagetest.NewFaults(http.FileServer(http.Dir(filepath.Dir(path))), 0)
		url, trust := storagetest.ServeTLS(t, server)
		for model, data := range map[string]string{"local": path, "remote": url + "/" + filepath.Base(path)} {
			succeed(t, folder, []string{trust}, ringopt, "train", data, "-q", "-n", "4", "--solver", "lbfgs", "--max-rounds", "3", "-o", model)
		}
		ratio := float64(server.Served.Load()) / float64(len(rows))
		if ratio > 1.1 || readFile(t, folder+"/remote") != readFile(t, folder+"/local") {
			t.Errorf("%+v: the models differ, or fetching %.2f times the data is too much", c, ratio)
		}
	}
}

func TestAnUnknownSchemeIsNamedAlone(t *testing.T) {
	o := execute(t, t.TempDir(), nil, ringopt, "train", "s3a://key:"+storagetest.SecretKey+"@bucket/rows?x")
	mustFail(t, o, "s3a://", "write s3://")
}
