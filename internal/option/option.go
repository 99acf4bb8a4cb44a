// Package option names options in messages. A Go program sets fields and a user
// of the command gives flags, and each should read about the kind that they use.
//
// Code below the command names an option by its [Field]. The command calls
// [UseFlags] when it starts, and from then on the same messages name flags.
package option

import (
	"fmt"
	"strings"
	"sync/atomic"
	"unicode"
)

// A Field is an option as a Go program knows it: a type and one of its fields,
// such as "Options.L2", "Columns.MinCount" or "Syntax.Header". Print it with %v.
type Field string

var usingFlags atomic.Bool

// UseFlags makes every later message of this process name flags.
func UseFlags() { usingFlags.Store(true) }

// String returns the field's name, or its flag after [UseFlags].
func (f Field) String() string {
	if usingFlags.Load() {
		return f.Flag()
	}
	return string(f)
}

// Set returns the words that give the option a value: `Columns.HashBits = 24`,
// or `--hash-bits 24` after [UseFlags].
func (f Field) Set(value any) string {
	if usingFlags.Load() {
		return fmt.Sprintf("%s %v", f.Flag(), value)
	}
	return fmt.Sprintf("%s = %#v", string(f), value)
}

// Either returns the library's wording, or the command's after [UseFlags]. It is
// for a remedy that differs by more than an option's name.
func Either(library, command string) string {
	if usingFlags.Load() {
		return command
	}
	return library
}

// irregular holds the flags that are not their field's name in lower case with hyphens.
var irregular = map[Field]string{
	"Auto.NoStandardize":      "--standardize=false",
	"Options.ClassWeights":    "--class-weight",
	"Options.NoIntercept":     "--intercept=false",
	"Options.PenaltyFactors":  "--penalty-factor",
	"Options.Settings":        "--set",
	"Options.ShardLocal":      "--shard local",
	"Options.Tolerance":       "--tol",
	"Options.Data":            "data",
	"Search.OnValidation":     "--choose-on validation",
	"Search.OneStandardError": "--choose one-se",
	"Syntax.NoTitle":          "--skip-lines 0",
}

// Flag returns the flag that sets the field: "--min-count" for "Columns.MinCount".
func (f Field) Flag() string {
	if flag, ok := irregular[f]; ok {
		return flag
	}
	name := string(f)[strings.LastIndexByte(string(f), '.')+1:]
	flag := "-"
	for _, letter := range name {
		if unicode.IsUpper(letter) {
			flag += "-"
		}
		flag += string(unicode.ToLower(letter))
	}
	return flag
}
