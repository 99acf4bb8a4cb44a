package main

import (
	"encoding/json"
	"fmt"
	"os"

	"github.com/ringopt/ringopt/bench/internal/harness"
	"github.com/ringopt/ringopt/bench/internal/hosts"
	"github.com/ringopt/ringopt/bench/internal/workload"
)

// checkEncryption prints the time of a solve that sends much, between two hosts, with and without encryption.
func (b bench) checkEncryption() error {
	share := 1.0
	if *brief {
		share = 0.02
	}
	path, err := workload.Path("clicks", share)
	if err != nil {
		return err
	}
	fmt.Println("\nSeconds to solve clicks on 2 hosts, in plaintext | encrypted | their ratio:")
	for _, link := range []struct {
		name           string
		bytesPerSecond float64
	}{{"1 Gbit/s", 1e9 / 8}, {"as fast as loopback", 0}} {
		cluster, err := hosts.NewPair(link.bytesPerSecond)
		if err != nil {
			return err
		}
		plain, encrypted, err := b.timeBothWays(cluster, path)
		cluster.Close()
		if err != nil {
			return err
		}
		fmt.Printf("| %s | %.3f | %.3f | %.2f |\n", link.name, plain, encrypted, encrypted/plain)
	}
	return nil
}

func (b bench) timeBothWays(cluster *hosts.Hosts, path string) (plain, encrypted float64, _ error) {
	times := map[bool][]float64{}
	for k := range 2 * *runs {
		plaintext := k%2 == 0
		flag := fmt.Sprint("--plaintext=", plaintext)
		out, err := cluster.Train(b.ringopt, b.scratch, path, "--json", "--quiet", "--threads", "1", "-o", os.DevNull, flag)
		if err != nil {
			return 0, 0, err
		}
		var run result
		if err := json.Unmarshal(out, &run); err != nil {
			return 0, 0, err
		}
		times[plaintext] = append(times[plaintext], run.Solve)
	}
	return harness.Median(times[true]), harness.Median(times[false]), nil
}
