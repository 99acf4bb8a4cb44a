package table

import (
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// Fold returns one spelling for the names that differ only in letter case and in
// what joins their words, or in the # that makes a header a comment.
func Fold(name string) string {
	return strings.Map(func(r rune) rune {
		if r == '_' || r == '-' || unicode.IsSpace(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFKC.String(strings.TrimPrefix(name, "# ")))
}

// Match pairs names with wanted ones: those that are equal, and then those that
// fold alike, where that leaves no choice. It returns the wanted name for each
// that it paired.
func Match(names, wanted []string) map[string]string {
	pairs, free := make(map[string]string, len(names)), make(map[string]bool, len(wanted))
	for _, name := range wanted {
		free[name] = true
	}
	for _, fold := range []func(string) string{strings.Clone, strings.ToLower, Fold} {
		ours, theirs := map[string][]string{}, map[string][]string{}
		for name := range free {
			theirs[fold(name)] = append(theirs[fold(name)], name)
		}
		for _, name := range names {
			if _, paired := pairs[name]; !paired && len(free) > 0 {
				ours[fold(name)] = append(ours[fold(name)], name)
			}
		}
		for folded, these := range ours {
			if those := theirs[folded]; len(these) == 1 && len(those) == 1 {
				pairs[these[0]] = those[0]
				delete(free, those[0])
			}
		}
	}
	return pairs
}

// parents yields what a dotted name is nested in, from the inside out.
func parents(name string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for at := strings.LastIndexByte(name, '.'); at > 0 && yield(name[:at]); {
			at = strings.LastIndexByte(name[:at], '.')
		}
	}
}

// Select returns the names that a flag's value stands for: a name, a number from
// 1, a range of either, or all that are nested in a name.
func Select(names []string, spec string) []string {
	find := func(spec string) int {
		spec = Normal(spec)
		if at := slices.Index(names, spec); at >= 0 {
			return at
		}
		if number, err := strconv.Atoi(spec); err == nil && number >= 1 && number <= len(names) {
			return number - 1
		}
		return slices.Index(names, Match([]string{spec}, names)[spec])
	}
	if at := find(spec); at >= 0 {
		return names[at : at+1]
	}
	from, to, isRange := strings.Cut(spec, "..")
	if !isRange && strings.Trim(spec, "0123456789") == "-" {
		from, to, isRange = strings.Cut(spec, "-")
	}
	if isRange {
		if lo, hi := find(from), find(to); lo >= 0 && hi >= 0 {
			return names[min(lo, hi) : max(lo, hi)+1]
		}
	}
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !strings.HasPrefix(name, spec+".") })
}

// List returns some names for a message.
func List(names []string) string {
	const most = 30
	quoted := make([]string, min(len(names), most))
	for k := range quoted {
		if quoted[k] = names[k]; strings.ContainsAny(names[k], `,;"`) || len(names[k]) > 40 {
			quoted[k] = Quote(names[k])
		}
	}
	if len(names) > most {
		return fmt.Sprintf("%s and %d more, up to %s", strings.Join(quoted, ", "), len(names)-most, Quote(names[len(names)-1]))
	}
	return strings.Join(quoted, ", ")
}

// IndexName names a first column that has no name, as pandas does.
const IndexName = "Unnamed: 0"

// isIndex reports whether a data frame wrote the column for its own row numbers.
func isIndex(name string) bool {
	return strings.EqualFold(name, IndexName) || strings.HasPrefix(name, IndexName+".") || strings.HasPrefix(name, "__index_level_")
}

// wordsInID end in "id" by chance.
var wordsInID = strings.Fields("aid acid avoid bid covid fluid grid humid hybrid liquid lipid mid oid rapid rigid solid valid")

// isID reports whether a name is like id, user_id or PassengerId.
func isID(name string) bool {
	lower := strings.ToLower(name)
	switch last := lower[strings.LastIndexAny(lower, " _.-")+1:]; {
	case last == "id" || last == "uuid" || last == "guid" || strings.HasPrefix(lower, "id_"):
		return true
	case !strings.HasSuffix(last, "id"):
		return false
	}
	camel := strings.HasSuffix(name, "Id") || strings.HasSuffix(name, "ID") && name != strings.ToUpper(name)
	return camel || !slices.ContainsFunc(wordsInID, func(word string) bool { return strings.HasSuffix(lower, word) })
}
