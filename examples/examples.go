// Package examples has the network files of this folder, for `vns example`.
package examples

import "embed"

// Files has them with their delegates' bundles, and the far sides of their BGP sessions.
//
//go:embed *.yaml bird frr babeld bgp abilene
var Files embed.FS
