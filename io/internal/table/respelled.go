package table

// Respelled returns a quick test for whether a name is not one of the wanted ones, and [Match] may yet pair it with one.
func Respelled(wanted []string) func(name string) bool {
	exact := make(map[string]bool, len(wanted))
	folded := make(map[string]bool, len(wanted))
	for _, name := range wanted {
		exact[name] = true
		folded[fold(name)] = true
	}
	return func(name string) bool { return !exact[name] && folded[fold(name)] }
}
