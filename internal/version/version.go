// Package version says which ringopt this program was built from.
package version

import "runtime/debug"

const module = "github.com/ringopt/ringopt"

// String returns the module's version, or "devel" where Go recorded none.
func String() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append(info.Deps, &info.Main) {
			if m.Path == module && m.Version != "" && m.Version != "(devel)" {
				return m.Version
			}
		}
	}
	return "devel"
}
