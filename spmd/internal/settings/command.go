package settings

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/ringopt/ringopt/internal/labelflag"
	"github.com/ringopt/ringopt/internal/option"
)

// This file writes options as a command line.

// commandSeed is the seed that the command uses unless it is given one.
const commandSeed = 1

// Command returns the line that makes ringopt train with some options, quoted for a POSIX shell. It has all
// that bears on the model, and the file to write that to. It leaves out the limit on time, and rows in memory.
func Command(o *Options, ranks int) string {
	var data, flags []string
	for _, path := range o.Data {
		if strings.HasPrefix(path, "-") && path != "-" {
			path = "./" + path
		}
		data = append(data, path)
	}
	for _, r := range table {
		flags = append(flags, r.flags(o)...)
	}
	if ranks > 1 {
		flags = append(flags, "--ranks", strconv.Itoa(ranks))
	}
	words := slices.Concat([]string{"ringopt", "train"}, data, flags)
	for k, word := range words {
		words[k] = option.Shell(word)
	}
	return strings.Join(words, " ")
}

// flags returns the words that give the row's option its value. There are none for a default.
func (r row) flags(o *Options) []string {
	if strings.HasPrefix(string(r.field), "Search.") {
		return nil
	}
	flag, value := r.field.Flag(), fieldOf(o, nil, r.field)
	switch r.field {
	case "Options.Data", "Options.Rows", "Options.MaxTime", "Options.SkipModel",
		"Options.Trace", "Options.Checkpoint", "Options.CheckpointEvery":
		return nil
	case "Options.Seed":
		if o.Seed == commandSeed {
			return nil
		}
		return []string{flag, fmt.Sprint(o.Seed)}
	case "Options.Validate":
		return repeatFlag(flag, o.Validate)
	case "Options.LabelMap":
		return repeatFlag(flag, listPairs(o.LabelMap, labelPair))
	case "Options.ClassWeights":
		return repeatFlag(flag, o.ClassWeights.items())
	case "Options.Settings":
		return repeatFlag(flag, listPairs(o.Settings, func(key, value string) string { return option.List([]string{key + "=" + value}) }))
	case "Columns.Reference":
		return repeatFlag(flag, listPairs(o.Columns.Reference, func(column, level string) string { return column + "=" + level }))
	case "Columns.Terms":
		return termFlags(o.Columns.Terms)
	}
	isDefault := value.IsZero() || r.zeroMeans != nil && r.text(o, nil) == fmt.Sprint(r.zeroMeans)
	if isDefault || value.Kind() == reflect.Func {
		return nil
	}
	switch value := value.Interface().(type) {
	case bool:
		return strings.Fields(flag) // some have their value with them
	case []string:
		return []string{flag, option.List(value)}
	case map[string]float64:
		return repeatFlag(flag, listFeatureValues(value))
	}
	return []string{flag, fmt.Sprint(value.Interface())}
}

func labelPair(from, to string) string { return labelflag.Quote(from) + "=" + labelflag.Quote(to) }

func repeatFlag(flag string, values []string) (words []string) {
	for _, value := range values {
		words = append(words, flag, value)
	}
	return words
}

func listPairs[V any](pairs map[string]V, write func(key string, value V) string) (items []string) {
	for _, key := range slices.Sorted(maps.Keys(pairs)) {
		items = append(items, write(key, pairs[key]))
	}
	return items
}

func (c ClassWeights) items() []string {
	items := listPairs(c.ByLabel, func(label string, weight float64) string { return fmt.Sprint(labelflag.Quote(label), "=", weight) })
	if c.Balanced {
		items = append(items, "balanced")
	}
	return items
}

// listFeatureValues has an item for each value, with all the names that have it.
func listFeatureValues(values map[string]float64) (items []string) {
	names := map[float64][]string{}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		names[values[name]] = append(names[values[name]], name)
	}
	for _, value := range slices.Sorted(maps.Keys(names)) {
		items = append(items, fmt.Sprint(option.List(names[value]), "=", value))
	}
	return items
}

func termFlags(terms map[string][]string) (words []string) {
	for _, kind := range slices.Sorted(maps.Keys(terms)) {
		if len(terms[kind]) > 0 {
			words = append(words, "--"+kind, option.List(terms[kind]))
		}
	}
	return words
}
