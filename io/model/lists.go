package model

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"runtime"
	"strconv"
	"strings"
	"unsafe"

	"github.com/ringopt/ringopt/internal/parallel"
)

// writeList formats a list on all cores, a piece each at a time: a million
// weights take as long to format as several passes over their data.
func writeList[T any](w io.Writer, key string, list []T, appendItem func([]byte, T) []byte) error {
	const pieceItems = 1 << 14
	_, err := fmt.Fprintf(w, ",\n  %q: [", key)
	pieces := make([][]byte, min(runtime.GOMAXPROCS(0), 1+len(list)/pieceItems))
	for first := 0; first < len(list) && err == nil; first += len(pieces) * pieceItems {
		parallel.Do(len(pieces), func(k int) {
			text, lo := pieces[k][:0], first+k*pieceItems
			for i := lo; i < min(lo+pieceItems, len(list)); i++ {
				if i > 0 {
					text = append(text, ',')
				}
				text = appendItem(text, list[i])
			}
			pieces[k] = text
		})
		for k := 0; k < len(pieces) && err == nil; k++ {
			_, err = w.Write(pieces[k])
		}
	}
	if err == nil {
		_, err = io.WriteString(w, "]")
	}
	return err
}

func appendWeight(text []byte, w float64) []byte { return strconv.AppendFloat(text, w, 'g', -1, 64) }

func appendName(text []byte, name string) []byte {
	if strings.ContainsFunc(name, func(r rune) bool { return r < '0' || r > '9' }) {
		quoted, _ := json.Marshal(name) // a string always marshals
		return append(text, quoted...)
	}
	return append(append(append(text, '"'), name...), '"')
}

// decodeQuickly reads a model that is laid out just as Encode left it, several
// times as fast as a general decoder. It returns nil for any other text.
func decodeQuickly(data []byte) *document {
	head, rest, _ := bytes.Cut(data, []byte(",\n  \"features\": [\""))
	names, rest, _ := bytes.Cut(rest, []byte("\"],\n  \"weights\": ["))
	weights, whole := bytes.CutSuffix(rest, []byte("]\n}\n"))
	var d document
	if !whole || json.Unmarshal(append(head[:len(head):len(head)], '}'), &d) != nil {
		return nil
	}
	// The last task lists the names, and the others each read a piece of the weights.
	pieces, firsts := make([][]byte, min(runtime.GOMAXPROCS(0), 1+len(weights)>>18)), []int{0}
	for k := range pieces {
		at := len(weights) / (len(pieces) - k)
		next := bytes.IndexByte(weights[at:], ',')
		if pieces[k] = weights; next >= 0 {
			pieces[k], weights = weights[:at+next], weights[at+next+1:]
		}
		firsts = append(firsts, firsts[k]+bytes.Count(pieces[k], []byte(","))+1)
	}
	d.Weights = make([]float64, firsts[len(pieces)])
	parallel.Do(len(pieces)+1, func(k int) {
		if k == len(pieces) {
			d.Features = splitNames(string(names), len(d.Weights))
			return
		}
		at := firsts[k]
		for text := range strings.SplitSeq(unsafe.String(unsafe.SliceData(pieces[k]), len(pieces[k])), ",") {
			weight, err := strconv.ParseFloat(text, 64)
			if d.Weights[at], at = weight, at+1; err != nil {
				d.Weights[at-1] = math.NaN()
			}
		}
	})
	if d.Format != format || d.Version < 1 || d.Version > Version || d.check() != nil || d.Checksum != d.checksum() {
		return nil
	}
	return &d
}

// splitNames cuts a list of JSON strings that lacks its first and last quote. A
// name that it gets wrong fails the checksum.
func splitNames(list string, count int) []string {
	names := make([]string, 0, count)
	for more := true; more; {
		end := strings.IndexByte(list, '"')
		if more = end >= 0 && end+3 <= len(list); !more {
			end = len(list)
		}
		if names = append(names, list[:end]); strings.IndexByte(list[:end], '\\') >= 0 {
			_ = json.Unmarshal([]byte(`"`+list[:end]+`"`), &names[len(names)-1])
		}
		list = list[min(end+3, len(list)):]
	}
	return names
}
