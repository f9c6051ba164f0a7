package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/diff"
	"github.com/vns-router/vns/internal/report"
	"github.com/vns-router/vns/vpn"
)

func checkCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "check FILE",
		Short: "Validate a network file, and admit its VPNs",
		Long: `Reports every mistake in a network file, and every link that can't carry what is
asked of it. It needs no root, controller or network.`,
		Example:           "  vns check network.yaml",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeNetworkFile,
		RunE: func(_ *cobra.Command, args []string) error {
			file, err := readNetworkFile(args[0])
			var n *vpn.Network
			if err == nil {
				n, err = file.compile()
			}
			if asJSON {
				return errors.Join(err, report.CheckJSON(os.Stdout, err))
			}
			if err == nil {
				_, err = fmt.Printf("%s is valid: %s\n", args[0], report.Size(n))
			}
			return err
		},
	}
	addJSONFlag(cmd, &asJSON)
	return cmd
}

func planCommand() *cobra.Command {
	var t target
	var offline, rebalance, asJSON bool
	cmd := &cobra.Command{
		Use:   "plan FILE",
		Short: "Show what applying a file would change",
		Long: `Shows what would be added, changed and removed, what traffic that would
interrupt, and each link's load before and after. It changes nothing.`,
		Example:           "  vns plan network.yaml\n  vns plan --offline --json network.yaml",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeNetworkFile,
		RunE: func(cmd *cobra.Command, args []string) error {
			file, err := readNetworkFile(args[0])
			if err != nil {
				return err
			}
			if offline {
				n, err := file.compile()
				if err != nil {
					return err
				}
				return show(diff.Describe(0, new(vpn.Network), n), asJSON, report.Plan)
			}
			err = t.call(cmd.Context(), func(c *api.Client) error {
				plan, err := c.Plan(cmd.Context(), file.request(rebalance))
				if err != nil {
					return err
				}
				return show(plan, asJSON, report.Plan)
			})
			if errors.Is(err, errNoController) {
				err = fmt.Errorf("%w, or give --offline to start from an empty network", err)
			}
			return file.withErrors(err)
		},
	}
	cmd.Flags().BoolVar(&offline, "offline", false, "start from an empty network, and ask no controller")
	addRebalanceFlag(cmd, &rebalance)
	addJSONFlag(cmd, &asJSON)
	t.addFlags(cmd)
	return cmd
}
