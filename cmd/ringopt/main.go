// Ringopt fits regularised linear models on one core, one machine or a cluster.
package main

import "github.com/ringopt/ringopt/cmd/cli"

func main() { cli.Main() }
