package cli

import (
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/job/dropin"
)

// errHelp tells that the arguments ask for the help.
var errHelp = errors.New("help")

// A legacyLine reads a command line as LIBLINEAR's programs do: options come first,
// only their first letter counts, and a value is the number that it begins with. It
// warns where that may not be what was meant.
type legacyLine struct {
	rest     []string
	flag     string // the latest
	quiet    bool
	threads  int
	warnings []string
	err      error
}

func (l *legacyLine) fail(format string, args ...any) {
	if l.err == nil {
		l.err = fmt.Errorf(format, args...)
	}
}

func (l *legacyLine) warn(format string, args ...any) {
	l.warnings = append(l.warnings, fmt.Sprintf(format, args...))
}

// next returns the letter of the next option that is not common to both programs,
// or 0 after the last.
func (l *legacyLine) next() byte {
	for l.err == nil && len(l.rest) > 0 && len(l.rest[0]) > 1 && l.rest[0][0] == '-' {
		l.flag, l.rest = l.rest[0], l.rest[1:]
		letter := l.flag[1]
		switch {
		case l.flag == "--help" || l.flag == "-h":
			l.err = errHelp
			return 0
		case len(l.flag) > 2 && letter != 'w':
			l.warn("%s is read as %s; an option is one letter, with a space before its value", l.flag, l.flag[:2])
		}
		switch letter {
		case 'q':
			l.quiet = true
		case 'm':
			if l.threads = l.whole(l.value()); l.threads < 1 {
				l.fail("-m is %d; give 1 or more threads", l.threads)
			}
		case 0:
			l.unknown()
		default:
			return letter
		}
	}
	return 0
}

func (l *legacyLine) unknown() { l.fail("there is no option %s", l.flag) }

func (l *legacyLine) value() (text string) {
	if len(l.rest) == 0 {
		l.fail("%s has no value; give one after it", l.flag)
		return "0"
	}
	text, l.rest = l.rest[0], l.rest[1:]
	return text
}

// leading returns the number that text begins with, or 0, as C's atof does.
func (l *legacyLine) leading(text, pattern string) float64 {
	text = strings.TrimSpace(text)
	x, _ := strconv.ParseFloat(regexp.MustCompile(pattern).FindString(text), 64) // 0, or an infinity that is refused later
	if all, err := strconv.ParseFloat(text, 64); math.IsNaN(all - all) {
		l.fail("%s has %q, which is not a finite number; give one", l.flag, text)
	} else if err != nil || all != x {
		l.warn("in %s, %q is read as %v", l.flag, text, x)
	}
	return x
}

func (l *legacyLine) number() float64 {
	return l.leading(l.value(), `^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?`)
}

func (l *legacyLine) whole(text string) int {
	x := l.leading(text, `^[+-]?\d+`)
	if x < math.MinInt32 || x > math.MaxInt32 {
		l.fail("%s has %s, which does not fit in 32 bits; give a smaller number", l.flag, text)
		return 0
	}
	return int(x)
}

func (l *legacyLine) positive() float64 {
	x := l.number()
	if x <= 0 {
		l.fail("%s is %v; give a number above 0", l.flag, x)
	}
	return x
}

// paths returns what follows the options: at least and at most so many.
func (l *legacyLine) paths(least, most int, names string) []string {
	if len(l.rest) < least {
		l.fail("name %s, after the options", names)
	}
	if len(l.rest) > most {
		l.warn("%s is ignored; options go before the files", strings.Join(l.rest[most:], " "))
	}
	paths := make([]string, most)
	for k := range copy(paths, l.rest) {
		if paths[k] == "" {
			l.fail("a file's name is empty; name %s", names)
		} else if k > 0 && paths[k][0] == '-' {
			l.warn("%s is taken for a file's name; options go before the files", paths[k])
		}
	}
	return paths
}

// trainOptions reads the arguments of liblinear-train.
func (l *legacyLine) trainOptions() dropin.Options {
	o, solverGiven := dropin.Defaults(), false
	for letter := l.next(); letter != 0; letter = l.next() {
		switch letter {
		case 's':
			o.Solver, solverGiven = l.whole(l.value()), true
		case 'c':
			o.C = l.positive()
		case 'e':
			o.Epsilon = l.positive()
		case 'p':
			if o.P = l.number(); o.P < 0 {
				l.fail("-p is %v; give a number from 0 up", o.P)
			}
		case 'n':
			l.number()
			l.warn("-n is the nu of -s 21, and changes nothing; for several ranks, use ringopt launch -n N")
		case 'B':
			o.Bias = l.number()
		case 'R':
			o.FreeBias = true
		case 'w':
			l.classWeight(&o)
		case 'v':
			if o.Folds = l.whole(l.value()); o.Folds < 2 {
				l.fail("-v is %d; give 2 or more folds", o.Folds)
			}
		case 'C':
			o.Search = true
		default:
			l.unknown()
		}
	}
	if o.Search && !solverGiven {
		o.Solver = 2
		l.warn("-C does not go with the default solver, so it uses -s 2")
	}
	paths := l.paths(1, 2, "the data to train on")
	if o.Data, o.Output, o.Threads = paths[0], paths[1], l.threads; o.Output == "" && o.Data == dataset.Stdin {
		o.Output = modelName(o.Data)
	} else if o.Output == "" {
		o.Output = filepath.Base(o.Data) + ".model"
	}
	if l.err == nil {
		l.err = o.Check()
	}
	return o
}

func (l *legacyLine) classWeight(o *dropin.Options) {
	label, weight := int32(l.whole(l.flag[2:])), l.number()
	if weight < 0 {
		l.fail("%s is %v; give a weight from 0 up", l.flag, weight)
	}
	if earlier, repeated := o.Weights[label]; repeated {
		weight *= earlier
	} else if o.Weights == nil {
		o.Weights = map[int32]float64{}
	}
	o.Weights[label] = weight
}

// predictOptions reads the arguments of liblinear-predict.
func (l *legacyLine) predictOptions() (o dropin.PredictOptions) {
	for letter := l.next(); letter != 0; letter = l.next() {
		if letter == 'b' {
			o.Probabilities = l.whole(l.value()) != 0
		} else {
			l.unknown()
		}
	}
	paths := l.paths(3, 3, "the data, the model and the output")
	o.Data, o.Model, o.Output, o.Threads = paths[0], paths[1], paths[2], l.threads
	return o
}
