package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/report"
)

func captureCommand() *cobra.Command {
	var request api.CaptureRequest
	var duration time.Duration
	var file string
	t := target{isBulk: true}
	cmd := &cobra.Command{
		Use:   "capture VPN NODE",
		Short: "Capture a node's packets, for Wireshark",
		Long: `Writes the packets of a node's sites and virtual links as pcapng, until it is
interrupted, or for an hour. The virtual links of an encrypted VPN show ciphertext.
It takes up to 2 MB and 10,000 packets a second, and says how many it has dropped.`,
		Example: "  vns capture bank west | wireshark -k -i -\n  vns capture bank west --site hq --count 100 -w hq.pcapng",
		Args:    cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			request.Vpn, request.Node, request.Seconds = args[0], args[1], duration.Seconds()
			if err := request.Check(); err != nil {
				return usageError{err}
			} else if file == "-" && isTerminal(os.Stdout) {
				return usageError{errors.New("a capture is no text for a terminal; give -w FILE, or pipe it to `wireshark -k -i -` or `tshark -r -`")}
			}
			return t.call(cmd.Context(), func(c *api.Client) error { return capture(cmd.Context(), c, &request, file) })
		},
		ValidArgsFunction: t.completeNames(func(v *api.VPNStatus) []string { return v.Nodes }),
	}
	t.addFlags(cmd)
	flags := cmd.Flags()
	flags.StringVarP(&file, "write", "w", "-", "the `FILE` to write, or - for standard output")
	flags.StringSliceVar(&request.Sites, "site", nil, "capture only at this `SITE`, and at any others that are named")
	flags.StringSliceVar(&request.Neighbours, "neighbour", nil, "likewise, on the virtual links to this `NODE`")
	flags.Uint32VarP(&request.Count, "count", "c", 0, "stop after `N` packets")
	flags.DurationVar(&duration, "duration", 0, "stop after this `TIME`, such as 10s (default 1h, the most)")
	flags.Uint32VarP(&request.Snaplen, "snaplen", "s", 0, "keep only the first `BYTES` of each packet")
	return cmd
}

// capture makes the file only once packets are being captured, so a refusal spoils no earlier one.
func capture(ctx context.Context, c *api.Client, request *api.CaptureRequest, file string) error {
	out := os.Stdout
	var last *api.CaptureResponse
	err := c.Capture(ctx, request, func(m *api.CaptureResponse) (err error) {
		if last == nil && file != "-" {
			if out, err = os.OpenFile(file, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600); err != nil {
				return err
			}
		}
		if _, err = out.Write(m.Data); last == nil {
			fmt.Fprintln(os.Stderr, "Capturing on", strings.Join(m.Interfaces, ", "))
		}
		last = m
		return err
	})
	if last == nil {
		return err
	}
	if fmt.Fprintln(os.Stderr, report.Captured(last)); ctx.Err() != nil {
		err = nil // that is the usual way to end it
	}
	if closed := out.Close(); err == nil {
		return closed
	}
	return err
}
