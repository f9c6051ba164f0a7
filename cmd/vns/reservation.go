package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/report"
	"github.com/vns-router/vns/vpn"
)

func reserveCommand() *cobra.Command {
	var rate string
	var delay, lasts time.Duration
	request := new(api.ReserveRequest)
	check := func(cmd *cobra.Command, _ []string) error {
		var share vpn.Share
		if err := cmd.ValidateRequiredFlags(); err != nil {
			return err
		} else if err := share.UnmarshalText([]byte(rate)); err != nil {
			return fmt.Errorf("--rate %w", err)
		}
		switch {
		case share.Part != 0:
			return errors.New("--rate can't be a percentage, since hops differ; write it like 1Mbit")
		case cmd.Flags().Changed("delay") && delay <= 0:
			return fmt.Errorf("--delay is %v; give one like 5ms, or leave it out", delay)
		case cmd.Flags().Changed("for") && lasts < time.Second || lasts > 10*365*24*time.Hour:
			return fmt.Errorf("--for is %v; give from 1s to 87600h, or leave it out", lasts)
		}
		request.Rate, request.DelayMs, request.Seconds = float64(share.Rate), float64(delay)/float64(time.Millisecond), uint32(lasts.Seconds())
		_, err := request.Class(9000) // the controller knows the real size
		return err
	}
	cmd := query[*api.Reservation]{
		ask: func(ctx context.Context, c *api.Client, args []string) (*api.Reservation, error) {
			request.Vpn = args[0]
			return c.Reserve(ctx, request)
		},
		text: func(w io.Writer, r *api.Reservation) error { _, err := fmt.Fprintln(w, r.Id); return err },
	}.command(&cobra.Command{
		Use:   "reserve VPN --from SITE --to SITE --match MATCH --rate RATE",
		Short: "Reserve bandwidth for a flow",
		Long: `Reserves a part of a VPN's own bandwidth, in one direction, on every hop between two
sites. It prints the reservation's id once all have admitted it, or else names the hop
that refused. The rate counts tunnel headers: up to 145 bytes a packet.`,
		Example: `  vns reserve acme --from hq --to branch --match protocol=udp,port=5004 --rate 1Mbit
  vns reserve acme --from hq --to branch --match dscp=ef --rate 1Mbit --delay 5ms --packet 400 --for 1h`,
		Args: cobra.MatchAll(cobra.ExactArgs(1), check),
	})
	f := cmd.Flags()
	f.StringVar(&request.From, "from", "", "the `site` that sends")
	f.StringVar(&request.To, "to", "", "the `site` that receives")
	f.StringVar(&request.Match, "match", "", "which packets, with the keys of a class's `match`, or all")
	f.StringVar(&rate, "rate", "", "the `rate` to guarantee")
	f.DurationVar(&delay, "delay", 0, "the longest that a packet waits on each hop")
	f.Uint32Var(&request.Packet, "packet", 0, "the size in `bytes` for which the delay holds (default: the largest)")
	f.DurationVar(&lasts, "for", 0, "release it after this long")
	for _, name := range []string{"from", "to", "match", "rate"} {
		_ = cmd.MarkFlagRequired(name) // it exists
	}
	return cmd
}

func reservationsCommand() *cobra.Command {
	return query[*api.ReservationsResponse]{
		ask: func(ctx context.Context, c *api.Client, args []string) (*api.ReservationsResponse, error) {
			return c.Reservations(ctx, &api.ReservationsRequest{Vpn: args[0]})
		},
		text: report.Reservations,
	}.command(&cobra.Command{
		Use:     "reservations VPN",
		Short:   "List a VPN's reservations",
		Long:    "Lists a VPN's reservations, with the hops that hold each, and counts the RSVP\nmessages that its nodes have dropped.",
		Example: "  vns reservations acme",
		Args:    cobra.ExactArgs(1),
	})
}

func releaseCommand() *cobra.Command {
	return query[*api.ReleaseResponse]{
		ask: func(ctx context.Context, c *api.Client, args []string) (*api.ReleaseResponse, error) {
			return c.Release(ctx, &api.ReleaseRequest{Vpn: args[0], Id: args[1]})
		},
		text: func(w io.Writer, _ *api.ReleaseResponse) error { _, err := fmt.Fprintln(w, "Released."); return err },
	}.command(&cobra.Command{
		Use:     "release VPN ID",
		Short:   "End a reservation",
		Long:    "Ends a reservation. Its packets go on, in the class that they had before.",
		Example: "  vns release acme r1-48213",
		Args:    cobra.ExactArgs(2),
	})
}
