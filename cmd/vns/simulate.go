package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/experiment"
	"github.com/vns-router/vns/internal/simulate"
)

func simulateCommand() *cobra.Command {
	var results resultWriter
	cmd := &cobra.Command{
		Use:   "simulate FILE",
		Short: "Play an experiment on virtual time, with no kernel",
		Long: `Play an experiment file on virtual time, and report paths, delays and convergence.
It needs no root, lab or controller, and the same file always gives the same result.

Failure detection, link state, spf and rip are the routers' own code. The routing of
ospf and babel, and the throughput of TCP and UDP, are models, and the result says so.
It exits 1 on a missed expectation.`,
		Example: `  vns simulate examples/abilene/experiment.yaml
  vns simulate --json --out /tmp/cut cut.yaml | jq .convergence`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			e, err := readExperiment(args[0], experiment.Options{})
			if err != nil {
				return err
			}
			if err := simulate.Check(e); err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			if err := results.prepare(args[0]); err != nil {
				return err
			}
			r, err := simulate.Run(cmd.Context(), e)
			if err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			return results.finish(cmd, r)
		},
	}
	results.addFlags(cmd, "-simulation")
	return cmd
}
