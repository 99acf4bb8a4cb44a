package tests

import (
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/ringopt/ringopt/internal/testenv"
)

func TestTheGuideToClicks(t *testing.T) {
	t.Parallel()
	followGuide(t, "../docs/clicks.md")
}

func TestTheGuideToText(t *testing.T) {
	t.Parallel()
	if _, err := os.Stat("/usr/share/wordnet/data.noun"); err != nil {
		testenv.Missing(t, "needs Debian's wordnet-base")
	}
	followGuide(t, "../docs/text.md")
}

// followGuide runs a guide's indented lines as a script. That must print each line that the guide has between fences.
// Figures may differ by a twentieth, or by 0.01, since a search can end a little differently on another processor.
func followGuide(t *testing.T, path string) {
	guide := readFile(t, path)
	script := strings.Join(regexp.MustCompile(`(?m)^    .*$`).FindAllString(guide, -1), "\n")
	output := succeed(t, t.TempDir(), []string{"PATH=" + filepath.Dir(ringopt) + ":" + os.Getenv("PATH")}, "sh", "-ec", script)

	figure := regexp.MustCompile(`\d+(,\d\d\d)*(\.\d+)?`)
	wordsOf := func(line string) []string { return strings.Fields(figure.ReplaceAllString(line, "#")) }
	isClose := func(a, b string) bool {
		x, y := toNumber(t, strings.ReplaceAll(a, ",", "")), toNumber(t, strings.ReplaceAll(b, ",", ""))
		return math.Abs(x-y) <= max(x/20, 0.01)
	}
	excerpts := regexp.MustCompile("(?s)```text\n(.*?)```").FindAllStringSubmatch(guide, -1)
	if len(excerpts) == 0 {
		t.Fatal("the guide shows no output")
	}
	for _, excerpt := range excerpts {
		for shown := range strings.Lines(excerpt[1]) {
			matches := func(line string) bool {
				return slices.Equal(wordsOf(shown), wordsOf(line)) &&
					slices.EqualFunc(figure.FindAllString(shown, -1), figure.FindAllString(line, -1), isClose)
			}
			if !slices.ContainsFunc(strings.Split(output, "\n"), matches) {
				t.Errorf("the guide shows %q, and its commands do not", shown)
			}
		}
	}
	if t.Failed() {
		t.Log(output)
	}
}
