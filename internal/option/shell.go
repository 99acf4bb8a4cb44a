package option

import (
	"slices"
	"strings"
	"unicode"
)

// Shell returns a value as the user must type it in a POSIX shell: in single quotes,
// unless it has no character that a shell would act on.
func Shell(value string) string {
	isSpecial := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("%+,-./:=@_", r)
	}
	// zsh takes a word that starts with = for the name of a command.
	if value != "" && value[0] != '=' && !strings.ContainsFunc(value, isSpecial) {
		return value
	}
	return "'" + strings.ReplaceAll(value, "'", `'\''`) + "'"
}

// List writes names as a line of CSV, which is how a flag takes a list.
func List(names []string) string {
	fields := slices.Clone(names)
	for k, name := range fields {
		if strings.ContainsAny(name, ",\"\r\n") {
			fields[k] = `"` + strings.ReplaceAll(name, `"`, `""`) + `"`
		}
	}
	return strings.Join(fields, ",")
}

// ShellItem is [Shell] for one name that goes to a flag which takes a list.
func ShellItem(name string) string { return Shell(List([]string{name})) }
