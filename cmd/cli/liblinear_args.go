package cli

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/ringopt/ringopt/internal/storage"
	"github.com/ringopt/ringopt/io/dataset"
	"github.com/ringopt/ringopt/spmd/job/dropin"
)

// errHelp tells that the arguments ask for the help.
var errHelp = errors.New("help")

// The parts of a word that C's atof and atoi read.
const (
	numberPrefix  = `^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?`
	integerPrefix = `^[+-]?\d+`
)

// A liblinearArgs reads a command line as LIBLINEAR's programs do: options come first,
// only their first letter counts, and a value is the number that it begins with. It
// collects warnings where that may not be what the user meant.
type liblinearArgs struct {
	rest   []string // the words that are still to be read
	option string   // the option that is being read, as it was typed

	// Both programs take -q and -m.
	quiet   bool
	threads int

	warnings []string
	err      error // the first one
}

func (a *liblinearArgs) fail(format string, args ...any) {
	if a.err == nil {
		a.err = fmt.Errorf(format, args...)
	}
}

func (a *liblinearArgs) warn(format string, args ...any) {
	a.warnings = append(a.warnings, fmt.Sprintf(format, args...))
}

func (a *liblinearArgs) failUnknownOption() { a.fail("there is no option %s", a.option) }

// nextOption returns the next option's letter, or 0 after the last option or an error.
// It deals with the options that both programs take, and does not return those.
func (a *liblinearArgs) nextOption() byte {
	for a.err == nil && len(a.rest) > 0 && len(a.rest[0]) > 1 && a.rest[0][0] == '-' {
		a.option = a.rest[0]
		a.rest = a.rest[1:]
		if a.option == "--help" || a.option == "-h" {
			a.err = errHelp
			return 0
		}
		letter := a.option[1]
		if len(a.option) > 2 && letter != 'w' {
			a.warn("%s is read as %s; an option is one letter, with a space before its value", a.option, a.option[:2])
		}
		switch letter {
		case 'q':
			a.quiet = true
		case 'm':
			a.threads = a.nextInteger()
			if a.threads < 1 {
				a.fail("-m is %d; give 1 or more threads", a.threads)
			}
		case 0:
			a.failUnknownOption()
		default:
			return letter
		}
	}
	return 0
}

// nextValue returns the word after the option.
func (a *liblinearArgs) nextValue() string {
	if len(a.rest) == 0 {
		a.fail("%s has no value; give one after it", a.option)
		return "0"
	}
	value := a.rest[0]
	a.rest = a.rest[1:]
	return value
}

func (a *liblinearArgs) nextNumber() float64 { return a.parsePrefix(a.nextValue(), numberPrefix) }

func (a *liblinearArgs) nextInteger() int { return a.parseInteger(a.nextValue()) }

func (a *liblinearArgs) nextPositive() float64 {
	x := a.nextNumber()
	if x <= 0 {
		a.fail("%s is %v; give a number above 0", a.option, x)
	}
	return x
}

// parsePrefix returns the number at the start of text, or 0 if there is none, as C does.
func (a *liblinearArgs) parsePrefix(text, pattern string) float64 {
	text = strings.TrimSpace(text)
	prefix := regexp.MustCompile(pattern).FindString(text)
	x, _ := strconv.ParseFloat(prefix, 64) // on an error it is 0, or an infinity that is refused later
	whole, err := strconv.ParseFloat(text, 64)
	if math.IsNaN(whole) || math.IsInf(whole, 0) {
		a.fail("%s has %q, which is not a finite number; give one", a.option, text)
	} else if err != nil || whole != x {
		a.warn("in %s, %q is read as %v", a.option, text, x)
	}
	return x
}

func (a *liblinearArgs) parseInteger(text string) int {
	x := a.parsePrefix(text, integerPrefix)
	if x < math.MinInt32 || x > math.MaxInt32 {
		a.fail("%s has %s, which does not fit in 32 bits; give a smaller number", a.option, text)
		return 0
	}
	return int(x)
}

// paths returns the words after the options, padded with empty ones to a length of most.
// what describes the required ones, for a message.
func (a *liblinearArgs) paths(required, most int, what string) []string {
	if len(a.rest) < required {
		a.fail("name %s, after the options", what)
	}
	if len(a.rest) > most {
		a.warn("%s is ignored; options go before the files", strings.Join(a.rest[most:], " "))
	}
	paths := make([]string, most)
	given := copy(paths, a.rest)
	for k, path := range paths[:given] {
		if path == "" {
			a.fail("a file's name is empty; name %s", what)
		} else if k > 0 && path[0] == '-' {
			a.warn("%s is taken for a file's name; options go before the files", path)
		}
	}
	return paths
}

// trainOptions reads the arguments of liblinear-train.
func (a *liblinearArgs) trainOptions() dropin.Options {
	o := dropin.Defaults()
	solverGiven := false
	for letter := a.nextOption(); letter != 0; letter = a.nextOption() {
		solverGiven = solverGiven || letter == 's'
		a.readTrainOption(letter, &o)
	}
	if o.Search && !solverGiven {
		o.Solver = 2
		a.warn("-C does not go with the default solver, so it uses -s 2")
	}
	o.Threads = a.threads
	paths := a.paths(1, 2, "the data to train on")
	o.Data, o.Output = paths[0], paths[1]
	if o.Output == "" {
		o.Output = storage.Base(o.Data) + ".model"
		if o.Data == dataset.Stdin {
			o.Output = defaultOutput(o.Data, ".model")
		}
	}
	if a.err == nil {
		a.err = o.Check()
	}
	return o
}

func (a *liblinearArgs) readTrainOption(letter byte, o *dropin.Options) {
	switch letter {
	case 's':
		o.Solver = a.nextInteger()
	case 'c':
		o.C = a.nextPositive()
	case 'e':
		o.Epsilon = a.nextPositive()
	case 'p':
		o.P = a.nextNumber()
		if o.P < 0 {
			a.fail("-p is %v; give a number from 0 up", o.P)
		}
	case 'n':
		a.nextNumber()
		a.warn("-n is the nu of -s 21, and changes nothing; for several ranks, use ringopt launch -n N")
	case 'B':
		o.Bias = a.nextNumber()
	case 'R':
		o.FreeBias = true
	case 'w':
		a.readClassWeight(o)
	case 'v':
		o.Folds = a.nextInteger()
		if o.Folds < 2 {
			a.fail("-v is %d; give 2 or more folds", o.Folds)
		}
	case 'C':
		o.Search = true
	default:
		a.failUnknownOption()
	}
}

// readClassWeight reads -wLABEL WEIGHT. Several weights for one label are multiplied.
func (a *liblinearArgs) readClassWeight(o *dropin.Options) {
	label := int32(a.parseInteger(a.option[2:]))
	weight := a.nextNumber()
	if weight < 0 {
		a.fail("%s is %v; give a weight from 0 up", a.option, weight)
	}
	if earlier, ok := o.Weights[label]; ok {
		weight *= earlier
	}
	if o.Weights == nil {
		o.Weights = map[int32]float64{}
	}
	o.Weights[label] = weight
}

// predictOptions reads the arguments of liblinear-predict.
func (a *liblinearArgs) predictOptions() dropin.PredictOptions {
	probabilities := false
	for letter := a.nextOption(); letter != 0; letter = a.nextOption() {
		if letter == 'b' {
			probabilities = a.nextInteger() != 0
		} else {
			a.failUnknownOption()
		}
	}
	paths := a.paths(3, 3, "the data, the model and the output")
	return dropin.PredictOptions{Data: paths[0], Model: paths[1], Output: paths[2], Probabilities: probabilities, Threads: a.threads}
}
