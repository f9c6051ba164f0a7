// Package version says which release this program is.
package version

import "runtime/debug"

// stamp is set by the Makefile, since Go can be told to ignore git.
var stamp string

// This returns the module's version, which comes from its tag or commit.
func This() string {
	if stamp != "" {
		return stamp
	} else if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "v0.0.0-unknown"
}
