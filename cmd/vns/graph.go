package main

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/text/unicode/norm"

	"github.com/vns-router/vns/internal/diff"
	"github.com/vns-router/vns/internal/graph"
)

func graphCommand() *cobra.Command {
	var chosen string
	cmd := &cobra.Command{
		Use:   "graph FILE",
		Short: "Draw a network file as SVG",
		Long: `Draws the routers and links, with each link's bandwidth and how much of it is
reserved. Routers that have a location are placed by it. It needs no root,
controller or network.`,
		Example:           "  vns graph network.yaml >network.svg\n  vns graph network.yaml --vpn bank >bank.svg",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeNetworkFile,
		RunE: func(_ *cobra.Command, args []string) error {
			file, err := readNetworkFile(args[0])
			if err != nil {
				return err
			}
			n, err := file.compile()
			if err != nil {
				return err
			}
			t := diff.Topology(0, n, norm.NFC.String(chosen))
			if chosen != "" && t.Vpn == nil {
				return fmt.Errorf("%s has no vpn %q; `vns plan --offline %[1]s` lists those that it has", args[0], chosen)
			}
			title := strings.TrimSuffix(filepath.Base(args[0]), filepath.Ext(args[0]))
			if title == "-" {
				title = "network"
			}
			_, err = fmt.Print(graph.SVG(title, t))
			return err
		},
	}
	cmd.Flags().StringVar(&chosen, "vpn", "", "also draw this VPN's nodes, virtual links and sites")
	return cmd
}
