package main

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"

	"github.com/ringopt/ringopt/bench/internal/harness"
)

// timeGrowth times fit on generated tables, each with ten times the rows of the one before.
func (b bench) timeGrowth() error {
	fmt.Println("| Rows | Seconds | Times the last |\n|---|---|---|")
	var last float64
	for size := 1000; size <= 1_000_000; size *= 10 {
		rows := max(int(*share*float64(size)), 20)
		path := filepath.Join(b.scratch, "growth.csv")
		if err := os.WriteFile(path, generate(rows), 0o666); err != nil {
			return err
		}
		_, seconds, err := harness.Run(*limit, b.ringopt, "fit", path, "--quiet", "-o", os.DevNull)
		if err != nil {
			return err
		}
		growth := ""
		if last > 0 {
			growth = fmt.Sprintf("%.1f", seconds/last)
		}
		fmt.Printf("| %d | %.2f | %s |\n", rows, seconds, growth)
		last = seconds
	}
	return nil
}

// generate returns clicks that depend on a curve, two crosses and a code, beside columns of noise.
func generate(rows int) []byte {
	random := rand.New(rand.NewPCG(uint64(*seed), 0))
	var text bytes.Buffer
	text.WriteString("a,b,c,d,e,site,device,code,y\n")
	for range rows {
		a, b, c := random.NormFloat64(), random.NormFloat64(), random.NormFloat64()
		site, device, code := random.IntN(12), random.IntN(4), random.IntN(300)
		margin := math.Sin(2*a) + b*c/2 + math.Sin(float64(site*(device+1))) + math.Sin(float64(code*code))/2 - 1
		clicked := random.Float64() < 1/(1+math.Exp(-margin))
		fmt.Fprintf(&text, "%.3f,%.3f,%.3f,%.3f,%.3f,s%d,d%d,%d,%t\n",
			a, b, c, random.Float64(), random.ExpFloat64(), site, device, code, clicked)
	}
	return text.Bytes()
}
