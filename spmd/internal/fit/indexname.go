package fit

import "github.com/ringopt/ringopt/spmd/internal/settings"

// NamesAnIndex reports whether a name in a rule stands for one of some rising indices.
func NamesAnIndex(name string, indices []uint64) bool {
	span, ok := parseSpan(name)
	first, end := within(indices, span)
	return name == settings.AllFeatures || ok && first < end
}
