package csv

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/ringopt/ringopt/io/internal/table"
)

// describeBlocks parses each block with one parser, and returns the rows and the errors as text.
func describeBlocks(blocks []string, separator byte, useCache bool) string {
	kinds := map[string]table.Kind{"a": table.Text, "b": table.Text, "c": table.Skip, "d": table.Auto, "e": table.Text}
	outline := table.Outline{Names: []string{"a", "b", "c", "d", "e"}}
	p := NewParser(&Dialect{Separator: separator}, &outline, func(name string) (string, table.Kind) { return name, kinds[name] })
	if !useCache {
		for k := range p.columns {
			p.columns[k].cachedRun, p.columns[k].numberRun = 0, 0
		}
	}
	var f table.Frame
	var description strings.Builder
	for _, block := range blocks {
		f.KeepWords = useCache
		if err := p.Parse([]byte(block), &f); err != nil {
			fmt.Fprintln(&description, err)
			continue
		}
		for _, cell := range f.Cells {
			fmt.Fprintf(&description, "%q ", f.Spell(cell))
		}
		fmt.Fprintln(&description, f.Lines, f.Multiline)
	}
	return description.String()
}

func checkCache(t *testing.T, blocks []string, separator byte) {
	with, without := describeBlocks(blocks, separator, true), describeBlocks(blocks, separator, false)
	if with != without {
		t.Fatalf("%q gives\n%s\nand without the cache\n%s", blocks, with, without)
	}
}

func TestTheWordCacheChangesNothing(t *testing.T) {
	values := []string{
		"", "x", " x", "x ", `"x"`, `"x,y"`, `"x""y"`, `"x" y`, "\"x\ny\"", "x\vy", "x\x00", "é", "1", "01",
		"seven77", "eight888", "eight889", "fifteen56789012", "sixteen567890123", "sixteen567890124",
	}
	random := rand.New(rand.NewPCG(1, 2))
	for _, separator := range []string{",", "\t", ";"} {
		blocks := make([]string, 300)
		for k := range blocks {
			for range random.IntN(30) {
				fields := make([]string, 5)
				if random.IntN(100) == 0 {
					fields = make([]string, 1+random.IntN(7))
				}
				for field := range fields {
					fields[field] = strings.ReplaceAll(values[random.IntN(len(values))], ",", separator)
				}
				blocks[k] += strings.Join(fields, separator) + []string{"\n", "\r\n"}[random.IntN(2)]
			}
		}
		checkCache(t, blocks, separator[0])
	}
}

func FuzzWordCache(f *testing.F) {
	f.Add("a,\"b\",c,1,e\na,\"b\",c,1,e", "a,\"b,\",c,1, e\r\n", byte(','))
	f.Fuzz(func(t *testing.T, first, second string, separator byte) {
		if strings.IndexByte(usualSeparators, separator) >= 0 {
			checkCache(t, []string{first, second, first}, separator)
		}
	})
}
