//go:build man

package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"github.com/vns-router/vns/internal/version"
)

// Only the package's build needs this, so the program carries no Markdown library.
func init() {
	buildCommands = append(buildCommands, &cobra.Command{
		Use: "man DIR", Hidden: true, Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			cmd.Root().DisableAutoGenTag = true
			return doc.GenManTree(cmd.Root(), &doc.GenManHeader{Section: "1", Source: "VNS " + version.This(), Manual: "VNS"}, args[0])
		},
	})
}
