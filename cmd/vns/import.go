package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/importer"
	"github.com/vns-router/vns/vpn"
)

func importCommand() *cobra.Command {
	var as, bandwidth string
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Turn another tool's topology into a network file",
		Long: `Reads GraphML, GML, an Emulab NS file or a containerlab topology, and prints it
as routers and links, or as a "vpns:" section with one VPN whose nodes VNS
places. It warns of what it drops or guesses. An NS file needs tclsh.`,
		Example: `  vns import Abilene.graphml >network.yaml
  vns import dumbbell.ns --as vpn --bandwidth 5Mbit >>network.yaml`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			render := (*importer.Graph).Network
			switch as {
			case "network":
			case "vpn":
				render = func(g *importer.Graph, rate vpn.Rate) ([]byte, []string, error) {
					text, warnings := g.VPN(rate)
					return text, warnings, nil
				}
			default:
				return usageError{fmt.Errorf("--as can't be %q; write network or vpn", as)}
			}
			var share vpn.Share
			if cmd.Flags().Changed("bandwidth") {
				if err := share.UnmarshalText([]byte(bandwidth)); err != nil {
					return usageError{fmt.Errorf("--bandwidth %w", err)}
				} else if share.Rate == 0 {
					return usageError{fmt.Errorf("--bandwidth %v is a percentage; write a rate, such as 10Mbit", share)}
				} else if as == "network" && share.Rate <= importer.ControlRate {
					return usageError{fmt.Errorf("--bandwidth %v leaves nothing to reserve; a link needs more than the %v that it keeps for control traffic", share, importer.ControlRate)}
				}
			}
			data, err := readSource(args[0])
			if err != nil {
				return err
			}
			g, err := importer.Read(cmd.Context(), args[0], data)
			if err != nil {
				return err
			}
			text, warnings, err := render(g, share.Rate)
			if err != nil {
				return err
			}
			for _, line := range append(g.Warnings, warnings...) {
				fmt.Fprintln(os.Stderr, line)
			}
			_, err = os.Stdout.Write(text)
			return err
		},
	}
	cmd.Flags().StringVar(&as, "as", "network", "what to print: `network` or vpn")
	cmd.Flags().StringVar(&bandwidth, "bandwidth", "", "every link's `RATE` (default: the file's, or else "+importer.LinkRate.String()+", or "+importer.VirtualLinkRate.String()+" in a VPN)")
	return cmd
}
