package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"time"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/report"
	"github.com/vns-router/vns/internal/rpc"
)

func eventsCommand() *cobra.Command {
	var request api.EventsRequest
	var follow, asJSON bool
	cmd := action(&cobra.Command{
		Use:   "events",
		Short: "Show what failed, when, and which VPNs it touched",
		Long: `Shows links that went down, came up or were held down for flapping, routers whose
daemon fell silent, and drills. Routers keep theirs while the controller is away.
With --follow and --json it prints one event a line.`,
		Example:           "  vns events\n  vns events --follow",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
	}, func(ctx context.Context, c *api.Client, _ []string) error {
		events, err := c.Events(ctx, &request)
		if err != nil {
			return err
		} else if follow {
			return followEvents(ctx, c, events, asJSON)
		}
		return show(events, asJSON, report.Events)
	})
	cmd.Flags().BoolVarP(&follow, "follow", "f", false, "go on printing new ones, until interrupted")
	cmd.Flags().Uint32Var(&request.Limit, "limit", 0, "start with only the last `N`")
	addJSONFlag(cmd, &asJSON)
	return cmd
}

// followEvents outlasts the controller's absence, which is when events matter most.
func followEvents(ctx context.Context, c *api.Client, events *api.EventsResponse, asJSON bool) (err error) {
	for request, away := (&api.EventsRequest{Wait: true}), false; ; {
		for _, e := range events.GetEvents() {
			request.After = max(request.After, e.Id)
			if err := report.Event(os.Stdout, e, asJSON); err != nil {
				return err
			}
		}
		switch events, err = c.Events(ctx, request); {
		case ctx.Err() != nil:
			return nil
		case err == nil:
			away = false
		case rpc.Refused(err) && connect.CodeOf(err) != connect.CodeUnavailable:
			return err
		default:
			if !away {
				fmt.Fprintln(os.Stderr, "The controller does not answer; still trying")
			}
			away = true
			time.Sleep(time.Second)
		}
	}
}

func linkCommand() *cobra.Command {
	var request api.SetLinkRequest
	nodes := (*api.VPNStatus).GetNodes
	states := func(*api.VPNStatus) []string { return []string{api.Down, api.Up} }
	cmd := query[*api.SetLinkResponse]{
		ask: func(ctx context.Context, c *api.Client, args []string) (*api.SetLinkResponse, error) {
			request.Vpn, request.Between, request.State = args[0], args[1:3], args[3]
			return c.SetLink(ctx, &request)
		},
		text: report.LinkSet, names: []func(*api.VPNStatus) []string{nodes, nodes, states},
	}.command(&cobra.Command{
		Use:   "link VPN NODE NODE down|up",
		Short: "Fail one virtual link for a drill, or mend it",
		Long: `Takes one virtual link down as a failure would, and no other. It stays down,
through restarts and reboots, until it is mended or removed.`,
		Example: "  vns link acme west east down\n  vns link acme west east up",
		Args: cobra.MatchAll(cobra.ExactArgs(4), func(_ *cobra.Command, args []string) error {
			if !slices.Contains(states(nil), args[3]) {
				return fmt.Errorf("a virtual link can't be %q; write down or up", args[3])
			}
			return nil
		}),
	})
	cmd.Flags().Uint32Var(&request.Index, "index", 0, "pick the `N`th of several virtual links between the nodes, in file order")
	return cmd
}
