package main

import (
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/machine"
	"github.com/vns-router/vns/internal/report"
)

func doctorCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "doctor",
		Short:   "Say what this machine lacks",
		Long:    "Tries each feature that a router, delegates and a lab need, and says how to get\nthose that are missing. It exits 1 if this machine can't be a router.",
		Example: "  sudo vns doctor",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			checks := machine.Examine()
			err := report.Checks(os.Stdout, checks, asJSON)
			if err == nil && slices.ContainsFunc(checks, func(c machine.Check) bool { return !c.OK && c.For == "router" }) {
				return exitStatus(1)
			}
			return err
		},
	}
	addJSONFlag(cmd, &asJSON)
	return cmd
}
