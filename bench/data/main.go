// Command data builds workloads in the cache folder, and prints their paths.
//
//	go run ./bench/data -seed 2 genes panel
package main

import (
	"flag"
	"fmt"
	"log"

	"github.com/ringopt/ringopt/bench/internal/workload"
)

func main() {
	share := flag.Float64("share", 1, "the share of the rows to write")
	seed := flag.Uint64("seed", 1, "the seed of the generated workloads")
	flag.Parse()
	log.SetFlags(0)
	if flag.NArg() == 0 {
		log.Fatalf("name one or more of %v", workload.Names())
	}
	for _, name := range flag.Args() {
		path, err := workload.Seeded(name, *share, *seed)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(path)
	}
}
