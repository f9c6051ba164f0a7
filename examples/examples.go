// Package examples has the network files of this folder, for `vns example`.
package examples

import "embed"

// Files has them with their delegates' bundles.
//
//go:embed *.yaml bird frr babeld
var Files embed.FS
