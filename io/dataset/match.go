package dataset

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/internal/option"
	"github.com/ringopt/ringopt/io/internal/table"
)

// A matching pairs the columns of files of one layout with the job's columns. The job's
// are the model's if there is an encoder, and otherwise the first file's.
type matching struct {
	// The embedded layout is the file's own, with the names of its constants added to Names.
	*Layout
	own *Layout
	// jobNames gives the job's name for a column of the file, or "" if the job has no use
	// for it. A column that is not listed keeps its own name.
	jobNames map[string]string
	// kept has the job's names for the columns that Options.Keep asks for.
	kept []string
	// weight is the job's name for the column that weighs scored rows, or "".
	weight string
}

// added returns the names of the file's constants.
func (m *matching) added() []string { return m.Names[len(m.own.Names):] }

// fits reports whether the matching also serves a file with this layout and these constants.
func (m *matching) fits(l *Layout, added []string) bool {
	sameColumns := m.Header == l.Header && m.Open == l.Open && slices.Equal(m.own.Names, l.Names) && slices.Equal(m.added(), added)
	sameSyntax := m.Format == l.Format && reflect.DeepEqual(m.Dialect, l.Dialect)
	sameGaps := maps.Equal(m.Unreadable, l.Unreadable) && slices.Equal(m.Saved.Columns.Ignore, l.Saved.Columns.Ignore)
	return sameColumns && sameSyntax && sameGaps && maps.Equal(m.Vectors, l.Vectors)
}

func (m *matching) jobName(fileName string) string {
	if name, ok := m.jobNames[fileName]; ok {
		return name
	}
	return fileName
}

// match pairs a source's columns, and those added to it, with the job's. It checks that the needed ones are there.
func (in *Input) match(s *Source, added []string) (*matching, error) {
	layout := s.Layout
	layout.Names = slices.Concat(s.Names, added)
	m := &matching{Layout: &layout, own: &s.Layout}
	var err error
	if in.options.Encoder != nil {
		err = m.matchModel(in.options.Encoder, in.use != table.Predicting)
	} else if s != in.first {
		err = m.matchFirst(in.first, in.Schema)
	}
	if err != nil {
		return nil, err
	}
	if err := in.checkVectors(m.Layout); err != nil {
		return nil, err
	}
	if err := in.chooseKept(m); err != nil {
		return nil, err
	}
	return m, in.checkValuesAreThere(m)
}

// matchPartitions starts to pair columns where the file or the job has no header. Partition columns have
// names even so, and go by those. It returns the other columns of both, which go by position.
func (m *matching) matchPartitions(jobNames []string, jobHasHeader bool) (fileRest, jobRest []string) {
	m.jobNames = table.Match(namedColumns(m.Names, m.Header), namedColumns(jobNames, jobHasHeader))
	if jobHasHeader && len(m.own.Names) == len(jobNames) && len(namedColumns(m.own.Names, false)) == 0 {
		clear(m.jobNames) // the file has every column itself
	}
	taken := slices.Collect(maps.Values(m.jobNames))
	jobRest = slices.DeleteFunc(slices.Clone(jobNames), func(name string) bool {
		return slices.Contains(taken, name) || !jobHasHeader && !isPosition(name)
	})
	for k, name := range m.Names {
		isPartition := k >= len(m.own.Names) || !m.Header && !isPosition(name)
		switch {
		case m.jobNames[name] != "":
		case !isPartition:
			fileRest = append(fileRest, name)
		case slices.Contains(jobNames, name):
			m.jobNames[name] = ""
		}
	}
	return fileRest, jobRest
}

// namedColumns returns the names that are more than positions.
func namedColumns(names []string, hasHeader bool) []string {
	if hasHeader {
		return names
	}
	return slices.DeleteFunc(slices.Clone(names), isPosition)
}

// matchByPosition gives some of the file's columns some of the job's names, in order.
func (m *matching) matchByPosition(fileNames, jobNames []string) {
	for k, fileName := range fileNames {
		m.jobNames[fileName] = ""
		if k < len(jobNames) {
			m.jobNames[fileName] = jobNames[k]
		}
	}
}

// missing returns those of the job's names that no column of the file has, or may yet have.
func (m *matching) missing(names []string) []string {
	matched := map[string]bool{}
	for _, name := range m.jobNames {
		matched[name] = true
	}
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return matched[name] || m.mayAppearLater(name) })
}

// mayAppearLater reports whether later rows may bring a column that detection did not
// see. Rows of JSON may bring any key, and a Parquet list may have more items.
func (l *Layout) mayAppearLater(name string) bool {
	isListItem := strings.HasSuffix(strings.TrimRight(name, "0123456789"), ".")
	return l.Sparse && (l.Format != Parquet || isListItem || l.mayBeInVector(name))
}

// matchFirst pairs the file's columns with those of the first file.
func (m *matching) matchFirst(first *Source, schema *Schema) error {
	if !m.Header || !first.Header {
		fileRest, jobRest := m.matchPartitions(schema.Names, first.Header)
		if len(fileRest) != len(jobRest) || m.Sparse || first.Sparse {
			return fmt.Errorf("it has %d columns, and %v has %d, and no header matches them; give every file the same columns",
				len(fileRest), first.File, len(jobRest))
		}
		m.matchByPosition(fileRest, jobRest)
	} else {
		m.jobNames = table.Match(m.Names, schema.Names)
	}
	// A column without a name is called by its position, and files may differ in those.
	dispensable := func(name string) bool { return schema.Kind(name) == table.Skip || isPosition(name) }
	missing := slices.DeleteFunc(m.missing(schema.Names), dispensable)
	if len(missing) > 0 {
		return fmt.Errorf("it lacks the columns %s, which %v has; give every file the same columns, or %s",
			table.List(missing), first.File, option.Either("list these in "+ignoreOption.String(), ignoreOption.String()+" these"))
	}
	extra := slices.DeleteFunc(slices.Clone(m.Names), func(name string) bool {
		_, matched := m.jobNames[name]
		return matched || dispensable(name) || first.mayAppearLater(name) || m.mayAppearLater(name)
	})
	if len(extra) > 0 {
		return fmt.Errorf("it has the columns %s, which %v lacks; give every file the same columns", table.List(extra), first.File)
	}
	return nil
}

// matchModel pairs the file's columns with a model's: by name if both have names, and
// otherwise by position.
func (m *matching) matchModel(e *Encoder, needsLabel bool) error {
	if m.Sparse || m.Header && e.Header {
		m.jobNames = e.Match(m.Names)
	} else if err := m.matchModelByPosition(e); err != nil {
		return err
	}
	missing := m.missing(e.Required())
	if len(missing) > 0 {
		return fmt.Errorf("it lacks the columns %s, which the model needs; its own are %s", table.List(missing), table.List(m.Names))
	}
	if needsLabel && len(m.missing([]string{e.Label()})) > 0 {
		return fmt.Errorf("it lacks the label's column, %s; add that, or use predict for rows without labels", table.Quote(e.Label()))
	}
	return nil
}

// matchModelByPosition takes a file with one column fewer than the model to have no label.
func (m *matching) matchModelByPosition(e *Encoder) error {
	fileNames, names := m.matchPartitions(e.Names(), e.Header)
	width := len(fileNames)
	// Without a header, a separator at the end of each row looks like an empty last column.
	// Such a column does not count, in the training data or in this file.
	trainedWithEmptyLast := !e.Header && len(names) > 0 && e.Columns[len(names)-1].Type == table.EmptyType
	if trainedWithEmptyLast {
		names = names[:len(names)-1]
	}
	if m.Open && (trainedWithEmptyLast || width == len(names)+1) {
		width--
	}
	switch {
	case width == len(names):
	case width == len(names)-1 && slices.Contains(names, e.Label()):
		names = slices.DeleteFunc(names, func(name string) bool { return name == e.Label() })
	case e.Header:
		return fmt.Errorf("it has %d columns and no header that names the model's, which are %s; "+
			"add a header, or give those %d, or all but the label", width, table.List(names), len(names))
	default:
		return fmt.Errorf("it has %d columns, and the training data had %d and no header; give the same, or all but the label",
			width, len(names))
	}
	m.matchByPosition(fileNames, names)
	return nil
}

// chooseKept finds the columns that Options.Keep asks for. Each item of that may
// use the file's names, or else the job's.
func (in *Input) chooseKept(m *matching) error {
	jobNames := make([]string, len(m.Names))
	for k, fileName := range m.Names {
		jobNames[k] = m.jobName(fileName)
	}
	// A column's title is the name that the file's header gives it, or else the job's.
	var titles []string
	for _, spec := range in.options.Keep {
		names := m.selectColumns(spec)
		fromHeader := len(names) > 0 && m.Header
		if len(names) == 0 {
			names = table.Select(jobNames, spec)
		}
		if len(names) == 0 {
			return fmt.Errorf("%v names %s, which is not a column; the columns are %s",
				in.options.keepField(), table.Quote(spec), table.List(m.Names))
		}
		for _, name := range names {
			jobName := name
			if slices.Contains(m.Names, name) {
				jobName = m.jobName(name)
			}
			m.kept = append(m.kept, jobName)
			if fromHeader {
				titles = append(titles, name)
			} else {
				titles = append(titles, jobName)
			}
		}
	}
	if in.Kept == nil {
		in.Kept = titles
	} else if len(titles) != len(in.Kept) {
		return fmt.Errorf("%v stands for other columns here than in the first file; give each by its name", in.options.keepField())
	}
	return nil
}

// selectColumns returns the file's names for the columns that spec stands for.
func (m *matching) selectColumns(spec string) []string {
	names := table.Select(m.Names, spec)
	if len(names) != 1 || !m.Sparse {
		return names
	}
	// A list or an object is a column itself only because it is null in some row. What is
	// meant is its members.
	prefix := names[0] + "."
	members := slices.DeleteFunc(slices.Clone(m.Names), func(name string) bool { return !strings.HasPrefix(name, prefix) })
	if len(members) > 0 {
		return members
	}
	return names
}

// checkValuesAreThere refuses a file that lists a needed column, but cannot give its values.
func (in *Input) checkValuesAreThere(m *matching) error {
	ignored := map[string]bool{}
	for _, name := range m.Saved.Columns.Ignore {
		ignored[name] = true
	}
	for _, name := range m.Names {
		typeName, isUnreadable := m.Unreadable[name]
		if isUnreadable && in.needs(m, name) {
			all := slices.Sorted(maps.Keys(m.Unreadable))
			return fmt.Errorf("column %s has the type %s, and only numbers, booleans, strings, times and lists of numbers are read; "+
				"convert it, or leave it out with %s",
				table.Quote(name), typeName, option.Either(ignoreOption.Set(all), ignoreOption.Set(strings.Join(all, ","))))
		}
		leftOut := ignored[name] || m.Sparse && isMemberOfAny(name, ignored)
		if leftOut && in.needs(m, name) {
			return fmt.Errorf("column %s is needed, and %v left it out when this cache was made; convert the data again, and keep that column",
				table.Quote(name), ignoreOption)
		}
	}
	return nil
}

// isMemberOfAny reports whether a dotted name, such as a.b.c, lies within one of the parents.
func isMemberOfAny(name string, parents map[string]bool) bool {
	for at := range len(name) {
		if name[at] == '.' && parents[name[:at]] {
			return true
		}
	}
	return false
}

// needs reports whether the job cannot do without a column of the file.
func (in *Input) needs(m *matching, fileName string) bool {
	name, kind := in.request(m)(fileName)
	if kind == table.Skip {
		return false
	}
	if in.Schema != nil || slices.Contains(m.kept, name) {
		return true
	}
	// A model does without its weights, and without keys that it has never seen.
	e := in.options.Encoder
	unknownKey := e.Sparse && m.jobNames[fileName] == ""
	return !unknownKey && !slices.Contains(e.Names(table.WeightType), name)
}

// request tells a parser which columns are wanted, and how to read them.
func (in *Input) request(m *matching) table.Request {
	return func(fileName string) (string, table.Kind) {
		name := m.jobName(fileName)
		encoder := in.options.Encoder
		switch {
		case name == "":
			return "", table.Skip
		case slices.Contains(m.kept, name):
			return name, table.Text
		case encoder == nil:
			return name, in.Schema.Kind(name)
		case name == m.weight && encoder.Kind(name) == table.Skip:
			return name, table.Auto
		case in.Schema == nil && slices.Contains(m.added(), fileName) && m.jobNames[fileName] == "":
			return name, table.Skip // and not a key that the model has never seen
		case in.use == table.Predicting && name == encoder.Label():
			return name, table.Skip
		}
		return name, encoder.Kind(name)
	}
}
