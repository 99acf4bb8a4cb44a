package terms

import (
	"iter"
	"strings"
)

// A Request is what a user wrote for one added term, with its columns found.
type Request struct {
	Kind    string
	Columns []string
	// Settings has an entry for each column, which may be empty. It is what follows the = in COLUMNS=SETTING,
	// or for a kind that joins columns, what follows the point in COLUMN.PART.
	Settings []string
	// Earlier has the terms of the kinds that come earlier in the Table.
	Earlier []Entry
}

// Entries returns the terms that a request stands for. They have learned nothing yet.
func (k *Kind) Entries(request Request) ([]Entry, error) {
	request.Kind = k.Name
	if k.Plan == nil {
		return []Entry{{Kind: k.Name, Columns: request.Columns}}, nil
	}
	return k.Plan(request)
}

// Uses returns what a term asks of one of its columns, as Reads and Replaces say it.
func (k *Kind) Uses(entry *Entry, column int) (reads Type, replaces bool) {
	if k.Needs != nil {
		return k.Needs(entry, column)
	}
	return k.Reads, k.Replaces
}

// settingWords yields the words of a setting such as words1+chars3.
func settingWords(setting string) iter.Seq[string] {
	return strings.FieldsFuncSeq(strings.ToLower(setting), func(r rune) bool { return r == '+' || r == ' ' })
}
