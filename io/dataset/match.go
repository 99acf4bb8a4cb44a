package dataset

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/io/internal/table"
)

// A shape is how one layout's columns are matched to the job's.
type shape struct {
	*Layout
	rename map[string]string
	keep   []string
}

func (h *shape) fits(l *Layout) bool {
	return h.Format == l.Format && h.Header == l.Header && h.Open == l.Open && slices.Equal(h.Names, l.Names) && reflect.DeepEqual(h.Dialect, l.Dialect) &&
		maps.Equal(h.Unreadable, l.Unreadable) && slices.Equal(h.Saved.Columns.Ignore, l.Saved.Columns.Ignore)
}

// match pairs a source's columns with the job's.
func (in *Input) match(s *Source) (h *shape, err error) {
	h = &shape{Layout: &s.Layout}
	if e := in.options.Encoder; e != nil {
		err = h.matchModel(e, in.use != table.Predicting)
	} else if s != in.first {
		err = h.matchFirst(in.first, in.Schema)
	}
	if err == nil {
		err = in.chooseKept(h)
	}
	if err == nil {
		err = in.checkUnread(h)
	}
	return h, err
}

// checkUnread refuses a file that names a needed column, and cannot give its values.
func (in *Input) checkUnread(h *shape) error {
	dropped := map[string]bool{}
	for _, name := range h.Saved.Columns.Ignore {
		dropped[name] = true
	}
	for _, name := range h.Names {
		if kind, bad := h.Unreadable[name]; bad && in.needs(h, name) {
			return fmt.Errorf("column %s has the type %s, and only numbers, booleans, strings and lists of numbers are read; convert it, or leave it out with --ignore %s",
				table.Quote(name), kind, strings.Join(slices.Sorted(maps.Keys(h.Unreadable)), ","))
		}
		gone := dropped[name]
		for at := range len(name) {
			gone = gone || h.Sparse && name[at] == '.' && dropped[name[:at]]
		}
		if gone && in.needs(h, name) {
			return fmt.Errorf("column %s is needed, and --ignore left it out when this cache was made; convert the data again, and keep that column", table.Quote(name))
		}
	}
	return nil
}

// needs reports whether the job uses a file's column.
func (in *Input) needs(h *shape, own string) bool {
	name, kind := in.request(h)(own)
	if e := in.options.Encoder; kind != table.Skip && in.Schema == nil && !slices.Contains(h.keep, name) {
		return (!e.Sparse || h.rename[own] != "") && !slices.Contains(e.Names(table.WeightType), name)
	}
	return kind != table.Skip
}

func (h *shape) byPosition(names []string) {
	h.rename = map[string]string{}
	for k, name := range h.Names {
		if h.rename[name] = ""; k < len(names) {
			h.rename[name] = names[k]
		}
	}
}

// lacks returns the wanted names that none of the file's is matched to. Rows of
// JSON, and lists, may yet bring any.
func (h *shape) lacks(wanted []string) []string {
	has := map[string]bool{}
	for _, name := range h.rename {
		has[name] = true
	}
	return slices.DeleteFunc(slices.Clone(wanted), func(name string) bool { return has[name] || h.mayLack(name) })
}

func (l *Layout) mayLack(name string) bool {
	return l.Sparse && (l.Format != Parquet || strings.HasSuffix(strings.TrimRight(name, "0123456789"), "."))
}

func (h *shape) matchFirst(first *Source, schema *Schema) error {
	if !h.Header || !first.Header {
		if len(h.Names) != len(first.Names) || h.Sparse || first.Sparse {
			return fmt.Errorf("it has %d columns, and %v has %d, and no header matches them; give every file the same columns", len(h.Names), first.File, len(first.Names))
		}
		h.byPosition(first.Names)
		return nil
	}
	needed := func(name string) bool {
		return schema.Kind(name) != table.Skip && strings.Trim(name, "0123456789") != ""
	}
	h.rename = table.Match(h.Names, first.Names)
	if missing := slices.DeleteFunc(h.lacks(first.Names), func(name string) bool { return !needed(name) }); len(missing) > 0 {
		return fmt.Errorf("it lacks the columns %s, which %v has; give every file the same columns, or --ignore these", table.List(missing), first.File)
	}
	extra := slices.DeleteFunc(slices.Clone(h.Names), func(name string) bool {
		return h.rename[name] != "" || !needed(name) || first.mayLack(name) || h.mayLack(name)
	})
	if len(extra) > 0 {
		return fmt.Errorf("it has the columns %s, which %v lacks; give every file the same columns", table.List(extra), first.File)
	}
	return nil
}

func (h *shape) matchModel(e *Encoder, labelled bool) error {
	if h.Sparse || h.Header && e.Header {
		h.rename = e.Match(h.Names)
	} else if err := h.matchWidth(e, e.Names()); err != nil {
		return err
	}
	if missing := h.lacks(e.Required()); len(missing) > 0 {
		return fmt.Errorf("it lacks the columns %s, which the model needs; its own are %s", table.List(missing), table.List(h.Names))
	}
	if labelled && len(h.lacks([]string{e.Label()})) > 0 {
		return fmt.Errorf("it lacks the label's column, %s; add that, or use predict for rows without labels", table.Quote(e.Label()))
	}
	return nil
}

// matchWidth matches by position. One column fewer means no label.
func (h *shape) matchWidth(e *Encoder, names []string) error {
	width := len(h.Names)
	if last := e.Columns[len(names)-1]; last.Type == table.EmptyType && !e.Header {
		if names = names[:len(names)-1]; h.Open {
			width--
		}
	} else if h.Open && width == len(names)+1 {
		width--
	}
	switch width {
	case len(names):
	case len(names) - 1:
		names = slices.DeleteFunc(names, func(name string) bool { return name == e.Label() })
	default:
		if e.Header {
			return fmt.Errorf("it has %d columns and no header that names the model's, which are %s; add a header, or give those %d, or all but the label", width, table.List(names), len(names))
		}
		return fmt.Errorf("it has %d columns, and the training data had %d and no header; give the same, or all but the label", width, len(names))
	}
	h.byPosition(names)
	return nil
}

func (h *shape) name(own string) string {
	if name, renamed := h.rename[own]; renamed {
		return name
	}
	return own
}

func (in *Input) chooseKept(h *shape) error {
	theirs := make([]string, len(h.Names))
	for k, own := range h.Names {
		theirs[k] = h.name(own)
	}
	var titles []string
	for _, spec := range in.options.Keep {
		names := table.Select(h.Names, spec)
		if len(names) == 1 && h.Sparse {
			// A list or an object has a name of its own only because it is null somewhere.
			whole := names[0] + "."
			if members := slices.DeleteFunc(slices.Clone(h.Names), func(name string) bool { return !strings.HasPrefix(name, whole) }); len(members) > 0 {
				names = members
			}
		}
		if len(names) == 0 {
			names = table.Select(theirs, spec)
		} else if h.Header {
			titles = append(titles, names...)
		}
		if len(names) == 0 {
			return fmt.Errorf("--keep names %s, which is not a column; the columns are %s", table.Quote(spec), table.List(h.Names))
		}
		for _, name := range names {
			if slices.Contains(h.Names, name) {
				name = h.name(name)
			}
			h.keep = append(h.keep, name)
		}
		titles = append(titles, h.keep[len(titles):]...)
	}
	if in.Kept == nil {
		in.Kept = titles
	} else if len(titles) != len(in.Kept) {
		return errors.New("--keep stands for other columns here than in the first file; give each by its name")
	}
	return nil
}

// request tells a parser which columns are wanted, and how.
func (in *Input) request(h *shape) table.Request {
	return func(own string) (string, table.Kind) {
		switch name, e := h.name(own), in.options.Encoder; {
		case name == "":
			return "", table.Skip
		case slices.Contains(h.keep, name):
			return name, table.Text
		case e == nil:
			return name, in.Schema.Kind(name)
		case in.use == table.Predicting && name == e.Label():
			return name, table.Skip
		default:
			return name, e.Kind(name)
		}
	}
}
