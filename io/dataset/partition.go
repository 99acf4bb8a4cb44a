package dataset

import (
	"encoding/hex"
	"maps"
	"net/url"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/internal/storage"
	"github.com/ringopt/ringopt/io/internal/table"
)

// Hive, Spark and others leave a partition column out of a table's files. They write the rows that
// have one value in it to a folder called key=value. This file reads such names.

// A Partition is what the place of a file says of its rows. Its fields hold pairs of a key and a
// value, each written as in the query of a URL, and an empty value is a missing one.
type Partition struct {
	// Named has the pairs in the part of the path that a pattern spelled out.
	// Found has those below that, and then those in a table's log.
	Named, Found string
	// Log is the path of the log that lists the file, if there is one.
	Log string
}

// partitionOf returns the partition of a file that was found in or below a folder.
func partitionOf(e entry, folder string) Partition {
	below, err := filepath.Rel(folder, filepath.Dir(e.path))
	if err != nil {
		below = ""
	}
	absolute, err := storage.Abs(folder)
	if err != nil {
		absolute = folder
	}
	named, found := pairsInPath(absolute), pairsInPath(below)
	for _, key := range slices.Sorted(maps.Keys(e.values)) {
		found = append(found, table.Constant{Name: table.Normal(key), Text: e.values[key]})
	}
	return Partition{Named: encodePairs(named), Found: encodePairs(found), Log: e.log}
}

// pairsInPath returns the pairs that the folders in a path stand for.
func pairsInPath(path string) (pairs []table.Constant) {
	for name := range strings.SplitSeq(path, string(filepath.Separator)) {
		key, value, ok := strings.Cut(name, "=")
		key = table.Normal(unescape(key))
		if !ok || isPosition(key) {
			continue
		}
		// The second is how DuckDB wrote a null before it took up Hive's name.
		if value == "__HIVE_DEFAULT_PARTITION__" || value == "NULL" {
			value = ""
		}
		pairs = append(pairs, table.Constant{Name: key, Text: unescape(value)})
	}
	return pairs
}

// isPosition reports whether a name has only digits, as that of a column without a header has.
func isPosition(name string) bool { return strings.Trim(name, "0123456789") == "" }

// unescape replaces each %XX with its byte. As in Hive, any other % stands for itself.
func unescape(name string) string {
	var plain []byte
	for at := 0; at < len(name); at++ {
		c := name[at]
		if c == '%' && at+2 < len(name) {
			if decoded, err := hex.DecodeString(name[at+1 : at+3]); err == nil {
				c = decoded[0]
				at += 2
			}
		}
		plain = append(plain, c)
	}
	return string(plain)
}

func encodePairs(pairs []table.Constant) string {
	var encoded []string
	for _, pair := range pairs {
		encoded = append(encoded, url.QueryEscape(pair.Name)+"="+url.QueryEscape(pair.Text))
	}
	return strings.Join(encoded, "&")
}

func decodePairs(encoded string) (pairs []table.Constant) {
	for pair := range strings.SplitSeq(strings.ReplaceAll(encoded, "+", " "), "&") {
		if key, value, ok := strings.Cut(pair, "="); ok {
			pairs = append(pairs, table.Constant{Name: unescape(key), Text: unescape(value)})
		}
	}
	return pairs
}

// pairs returns all pairs, from the outermost folder inwards.
func (p Partition) pairs() []table.Constant {
	return append(decodePairs(p.Named), decodePairs(p.Found)...)
}

// values returns the value of each key. Of two pairs with one key, the later one counts.
func (p Partition) values() map[string]string {
	values := map[string]string{}
	for _, pair := range p.pairs() {
		values[pair.Name] = pair.Text
	}
	return values
}
