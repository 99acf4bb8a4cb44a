package table

import (
	"fmt"
	"slices"
	"strings"

	"github.com/ringopt/ringopt/io/internal/terms"
)

// This file turns Columns.Terms into the list of added terms.

// addTerms lists the terms that the options ask for: by kind in the order of the table
// of terms, and then as the user gave them. A term that is asked for twice is listed once.
func (s *Schema) addTerms() error {
	if err := s.checkTerms(); err != nil {
		return err
	}
	listed := map[string]bool{}
	for _, kind := range terms.Table {
		requests, err := s.requestsFor(kind)
		if err != nil {
			return err
		}
		for _, request := range requests {
			request.Earlier = s.added
			entries, err := kind.Entries(request)
			if err != nil {
				return fmt.Errorf("%s, for %s: %w", termOption(kind.Name), List(request.Columns), err)
			}
			for _, entry := range entries {
				if listed[entry.Name()] {
					continue
				}
				listed[entry.Name()] = true
				if err := s.addTerm(kind, entry); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// requestsFor finds the columns of a kind's specs. If several specs name a column, the first setting counts.
func (s *Schema) requestsFor(kind *terms.Kind) (requests []terms.Request, _ error) {
	positions := map[string]int{}
	for _, spec := range s.Terms[kind.Name] {
		if kind.Joins {
			request, err := s.joinedRequest(kind, spec)
			if err != nil {
				return nil, err
			}
			requests = append(requests, request)
			continue
		}
		setting := ""
		if kind.Plan != nil {
			spec, setting = s.cutSuffix(spec, '=', func(string) bool { return true })
		}
		names, err := s.selectInputs(kind, spec)
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			at, ok := positions[name]
			if !ok {
				positions[name] = len(requests)
				requests = append(requests, terms.Request{Columns: []string{name}, Settings: []string{setting}})
			} else if requests[at].Settings[0] == "" {
				requests[at].Settings[0] = setting
			}
		}
	}
	return requests, nil
}

// cutSuffix splits a spec at its last mark, if what follows is wanted and the whole spec is no column.
func (s *Schema) cutSuffix(spec string, mark byte, isWanted func(string) bool) (columns, suffix string) {
	at := strings.LastIndexByte(spec, mark)
	if at <= 0 || !isWanted(spec[at+1:]) || findColumn(s.Names, spec) >= 0 {
		return spec, ""
	}
	return spec[:at], spec[at+1:]
}

// joinedRequest reads a spec such as city:when.hour.
func (s *Schema) joinedRequest(kind *terms.Kind, spec string) (request terms.Request, _ error) {
	for _, factor := range s.splitFactors(kind, spec) {
		column, part := s.cutPart(kind, factor)
		names, err := s.selectInputs(kind, column)
		whole, unknownPart := s.cutSuffix(column, '.', func(string) bool { return kind.Parts != "" })
		if err != nil && unknownPart != "" && findColumn(s.Names, whole) >= 0 {
			return request, fmt.Errorf("%s asks for %s of the column %s, which is no part; give one of %s",
				termOption(kind.Name), Quote(unknownPart), Quote(whole), kind.Parts)
		}
		if err != nil {
			return request, err
		}
		if len(names) == 0 {
			return request, s.errNoColumn(termOption(kind.Name), column)
		}
		if len(names) > 1 {
			return request, errManyColumns(termOption(kind.Name), column, names)
		}
		request.Columns = append(request.Columns, names[0])
		request.Settings = append(request.Settings, part)
	}
	if len(request.Columns) < 2 {
		return request, errOneColumn(kind.Name, spec)
	}
	return request, nil
}

func (s *Schema) cutPart(kind *terms.Kind, factor string) (column, part string) {
	if kind.HasPart == nil {
		return factor, ""
	}
	return s.cutSuffix(factor, '.', kind.HasPart)
}

// splitFactors cuts a spec at its colons, except for those within the name of a column.
func (s *Schema) splitFactors(kind *terms.Kind, spec string) (factors []string) {
	isColumn := func(factor string) bool {
		column, _ := s.cutPart(kind, factor)
		return slices.Contains(s.Names, column)
	}
	for pieces := strings.Split(spec, ":"); len(pieces) > 0; {
		taken := len(pieces)
		for taken > 1 && !isColumn(strings.Join(pieces[:taken], ":")) {
			taken--
		}
		factors = append(factors, strings.Join(pieces[:taken], ":"))
		pieces = pieces[taken:]
	}
	return factors
}

func errOneColumn(kind, spec string) error {
	return fmt.Errorf("%s has %s, which is one column; join two or more, as in A:B", termOption(kind), Quote(spec))
}

// selectInputs returns the columns that a spec stands for. A range passes over those that
// give no features. A key of a sparse table may come later, so Fit checks that it did.
func (s *Schema) selectInputs(kind *terms.Kind, spec string) ([]string, error) {
	names := Select(s.Names, spec)
	if len(names) == 1 && s.Sparse {
		// A list or an object has a name of its own if it is null somewhere. It stands for its members.
		members := nestedIn(s.Names, names[0])
		if len(members) > 0 {
			names = members
		}
	}
	switch {
	case len(names) > 1:
		return s.without(names, special|isCluster|ignored), nil
	case len(names) == 1:
		return names, nil
	case s.Sparse:
		return []string{spec}, nil
	}
	return nil, s.errNoColumn(termOption(kind.Name), spec)
}

// addTerm lists a term, and gives its columns the roles that it needs.
func (s *Schema) addTerm(kind *terms.Kind, entry terms.Entry) error {
	for k, name := range entry.Columns {
		reads, replaces := kind.Uses(&entry, k)
		gives, excludes := inTerm, role(0)
		switch reads {
		case NumberType:
			gives, excludes = inTerm|numeric, categorical
		case TextType:
			gives, excludes = inTerm|categorical, numeric|logged
		}
		if replaces {
			gives |= replaced
		}
		had := s.role(name)
		if had.hasAny(special|ignored) || had.isOnlyCluster() {
			return errBoth(optionWith(had), termOption(kind.Name), name)
		}
		if had.hasAny(excludes) {
			return fmt.Errorf("%s needs the column %s to have the type %s, and another option gives it a different type; keep one",
				termOption(kind.Name), Quote(name), reads)
		}
		s.roles[name] |= gives
	}
	s.added = append(s.added, entry)
	return nil
}

// termReading names the option of an added term that reads a column.
func (s *Schema) termReading(column string) string {
	k := slices.IndexFunc(s.added, func(entry terms.Entry) bool { return slices.Contains(entry.Columns, column) })
	return termOption(s.added[k].Kind)
}
