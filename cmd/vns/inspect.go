package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/report"
)

func addJSONFlag(cmd *cobra.Command, asJSON *bool) {
	cmd.Flags().BoolVar(asJSON, "json", false, "print JSON")
}

func show[M proto.Message](m M, asJSON bool, asText func(io.Writer, M) error) error {
	if asJSON {
		return report.JSON(os.Stdout, m)
	}
	return asText(os.Stdout, m)
}

// A query is a command that asks the controller one thing, and prints the answer.
type query[M proto.Message] struct {
	ask   func(ctx context.Context, c *api.Client, args []string) (M, error)
	text  func(io.Writer, M) error
	good  func(M) bool                    // if not, the exit status is 1; optional
	names []func(*api.VPNStatus) []string // complete the arguments after the VPN
}

func (q query[M]) command(cmd *cobra.Command) *cobra.Command {
	var t target
	var asJSON bool
	addJSONFlag(cmd, &asJSON)
	t.addFlags(cmd)
	if cmd.ValidArgsFunction == nil {
		cmd.ValidArgsFunction = t.completeNames(q.names...)
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return t.call(cmd.Context(), func(c *api.Client) error {
			answer, err := q.ask(cmd.Context(), c, args)
			if err != nil {
				return err
			}
			if err := show(answer, asJSON, q.text); err != nil || q.good == nil || q.good(answer) {
				return err
			}
			return exitStatus(1)
		})
	}
	return cmd
}

func statusCommand() *cobra.Command {
	return query[*api.StatusResponse]{
		ask: func(ctx context.Context, c *api.Client, _ []string) (*api.StatusResponse, error) {
			return c.Status(ctx, &api.StatusRequest{})
		},
		text: report.Status, good: (*api.StatusResponse).GetHealthy,
	}.command(&cobra.Command{
		Use:               "status",
		Short:             "Show the health of routers, links and VPNs",
		Long:              "Shows the health of routers, links and VPNs. It exits 1 while a site is cut off,\nor a router is offline or failing.",
		Example:           "  vns status\n  vns status --json",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
	})
}

func routesCommand() *cobra.Command {
	return query[*api.RoutesResponse]{
		ask: func(ctx context.Context, c *api.Client, args []string) (*api.RoutesResponse, error) {
			return c.Routes(ctx, &api.RoutesRequest{Vpn: args[0], Node: args[1]})
		},
		text: report.Routes, names: []func(*api.VPNStatus) []string{(*api.VPNStatus).GetNodes},
	}.command(&cobra.Command{
		Use:   "routes VPN NODE",
		Short: "Show a node's routes",
		Long: `Shows a node's routes as its router's kernel has them. An encrypting edge has two
tables: access for the customer's packets, and transit for the encrypted ones.`,
		Example: "  vns routes acme west",
		Args:    cobra.ExactArgs(2),
	})
}

func traceCommand() *cobra.Command {
	sites := (*api.VPNStatus).GetSites
	return query[*api.TraceResponse]{
		ask: func(ctx context.Context, c *api.Client, args []string) (*api.TraceResponse, error) {
			return c.Trace(ctx, &api.TraceRequest{Vpn: args[0], From: args[1], To: args[2]})
		},
		text: report.Trace, good: (*api.TraceResponse).GetReached, names: []func(*api.VPNStatus) []string{sites, sites},
	}.command(&cobra.Command{
		Use:   "trace VPN FROM-SITE TO-SITE",
		Short: "Probe a VPN's path, hop by hop",
		Long: `Sends probes from one site's node toward another's, and shows each node that
answers, the routers crossed on the way, and the round trips. It exits 1 if the
far site is not reached.`,
		Example: "  vns trace acme hq branch",
		Args:    cobra.ExactArgs(3),
	})
}

func statsCommand() *cobra.Command {
	var interval time.Duration
	cmd := query[*api.StatsResponse]{
		ask: func(ctx context.Context, c *api.Client, args []string) (*api.StatsResponse, error) {
			request := &api.StatsRequest{IntervalMs: uint32(interval.Milliseconds())}
			if len(args) > 0 {
				request.Vpn = args[0]
			}
			return c.Stats(ctx, request)
		},
		text: report.Stats,
	}.command(&cobra.Command{
		Use:   "stats [VPN]",
		Short: "Show usage against guarantees",
		Long: `Measures each share of each link, in each direction, and shows it beside its
guarantee, and so each class and reservation. Totals count from when a share was made.`,
		Example: "  vns stats\n  vns stats acme --interval 5s",
		Args: cobra.MatchAll(cobra.MaximumNArgs(1), func(*cobra.Command, []string) error {
			if interval < 100*time.Millisecond || interval > time.Minute {
				return fmt.Errorf("--interval is %s; give from 100ms to 1m", interval)
			}
			return nil
		}),
	})
	cmd.Flags().DurationVar(&interval, "interval", time.Second, "how long to measure for")
	return cmd
}
