package main

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"github.com/ringopt/ringopt/bench/internal/workload"
	"github.com/ringopt/ringopt/internal/storage/storagetest"
)

// waiting are the flags of a job that waits for its last row. A solver that is named takes no head start.
var waiting = []string{"--solver", "bet-newton"}

// slowSources prints the table of jobs whose source takes as long to send the data as the waiting job takes to solve.
func (b bench) slowSources() error {
	fmt.Println("\n| Workload | Solve | Slow source | Over twice the solve | Without a head start | Local file | Without a head start |")
	fmt.Println("|---|---|---|---|---|---|---|")
	for _, name := range items(*slow) {
		if err := b.slowRow(name); err != nil {
			return err
		}
	}
	return nil
}

func (b bench) slowRow(name string) error {
	path, err := workload.Path(name, *share)
	if err != nil {
		return err
	}
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	local, err := b.alternate(append([]string{path}, waiting...), []string{path})
	if err != nil {
		return err
	}
	solve := local[0].solveSeconds
	files := storagetest.Throttle(http.FileServer(http.Dir(filepath.Dir(path))), float64(info.Size())/solve)
	server, trust, err := storagetest.NewTLSServer(files, b.scratch)
	if err != nil {
		return err
	}
	defer server.Close()
	variable, value, _ := strings.Cut(trust, "=")
	if err := os.Setenv(variable, value); err != nil {
		return err
	}
	url := server.URL + "/" + filepath.Base(path)
	remote, err := b.alternate(append([]string{url}, waiting...), []string{url})
	if err != nil {
		return err
	}
	fmt.Printf("| %s | %.2f s | %.2f s | %.2f | %.2f s | %.2f s | %.2f s |\n", name, solve,
		remote[1].seconds, remote[1].seconds/(2*solve), remote[0].seconds, local[1].seconds, local[0].seconds)
	return nil
}
