package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/skip2/go-qrcode"
	"github.com/spf13/cobra"
	"golang.zx2c4.com/wireguard/wgctrl/wgtypes"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/report"
)

func peerCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "peer", Short: "Let remote users into a VPN, with WireGuard", Example: "  vns peer add acme alice --at west >acme.conf"}
	cmd.AddCommand(peerAddCommand(), query[*api.PeersResponse]{
		ask: func(ctx context.Context, c *api.Client, args []string) (*api.PeersResponse, error) {
			return c.Peers(ctx, &api.PeersRequest{Vpn: args[0]})
		},
		text: report.Peers,
	}.command(&cobra.Command{
		Use:     "list VPN",
		Short:   "List a VPN's remote users",
		Long:    "Lists a VPN's remote users, each with its last handshake and the bytes that its node\nhas received and sent, and says why any can't connect.",
		Example: "  vns peer list acme",
		Args:    cobra.ExactArgs(1),
	}), query[*api.RemovePeerResponse]{
		ask: func(ctx context.Context, c *api.Client, args []string) (*api.RemovePeerResponse, error) {
			return c.RemovePeer(ctx, &api.RemovePeerRequest{Vpn: args[0], Name: args[1]})
		},
		text: func(w io.Writer, removed *api.RemovePeerResponse) error {
			text := "Removed."
			if removed.StillAt != "" {
				text = "Removed, but node " + removed.StillAt + " has not confirmed it, and lets the user in until its router hears from the controller."
			}
			_, err := fmt.Fprintln(w, text)
			return err
		},
	}.command(&cobra.Command{
		Use:     "remove VPN NAME",
		Short:   "Shut a remote user out",
		Long:    "Shuts a remote user out at once, or says that its node's router is away.",
		Example: "  vns peer remove acme alice",
		Args:    cobra.ExactArgs(2),
	}))
	return cmd
}

func peerAddCommand() *cobra.Command {
	var request api.AddPeerRequest
	var privateKey string
	var withQR bool
	check := func(cmd *cobra.Command, _ []string) (err error) {
		if cmd.Flags().Changed("public-key") {
			_, err = api.ParsePublicKey(request.PublicKey)
		}
		if err == nil && cmd.Flags().Changed("endpoint") {
			err = api.CheckEndpoint(request.Endpoint)
		}
		return err
	}
	cmd := query[*api.AddPeerResponse]{
		ask: func(ctx context.Context, c *api.Client, args []string) (*api.AddPeerResponse, error) {
			if request.Vpn, request.Name = args[0], args[1]; request.PublicKey == "" {
				key, err := wgtypes.GeneratePrivateKey()
				if err != nil {
					return nil, err
				}
				privateKey, request.PublicKey = key.String(), key.PublicKey().String()
			}
			added, err := c.AddPeer(ctx, &request)
			if err != nil {
				return nil, err
			}
			if added.File = added.WGQuick(privateKey); withQR {
				showQR(added.File)
			}
			if added.Behind != nil {
				fmt.Fprintln(os.Stderr, "These nodes reach the user only once their routers answer, and run this release:", strings.Join(added.Behind, ", "))
			}
			return added, nil
		},
		text: func(w io.Writer, added *api.AddPeerResponse) error {
			_, err := io.WriteString(w, added.File)
			return err
		},
	}.command(&cobra.Command{
		Use:   "add VPN NAME --at NODE",
		Short: "Add a remote user, and print its wg-quick file",
		Long: `Adds a remote user at an edge node, and prints a file for wg-quick or any WireGuard
app, once it works. The private key is made here, and is in that file alone.`,
		Example: `  (umask 077; vns peer add acme alice --at west >acme.conf)
  vns peer add acme phone --at west --qr >/dev/null
  vns peer add acme bob --at west --public-key "$(wg pubkey <bob.key)"`,
		Args: cobra.MatchAll(cobra.ExactArgs(2), check),
	})
	f := cmd.Flags()
	f.StringVar(&request.Node, "at", "", "the `node` that the user connects to")
	f.StringVar(&request.PublicKey, "public-key", "", "the public `key` of a user who keeps the private one")
	f.StringVar(&request.Endpoint, "endpoint", "", "the `host` that the user calls (default: the router's endpoint, or its address)")
	f.BoolVar(&withQR, "qr", false, "also show the file as a QR code, on standard error")
	_ = cmd.MarkFlagRequired("at") // it exists
	return cmd
}

// showQR can't fail the command, since the user has been added, and its key must not be lost.
func showQR(text string) {
	code, err := qrcode.New(text, qrcode.Low)
	if err != nil {
		fmt.Fprintf(os.Stderr, "The file has %d bytes, which is too many for a QR code; copy it instead.\n", len(text))
		return
	}
	for line := range strings.Lines(code.ToSmallString(false)) {
		if line = strings.TrimSuffix(line, "\n"); isTerminal(os.Stderr) {
			line = "\x1b[97;40m" + line + "\x1b[0m" // white on black, whatever the terminal's colours
		}
		fmt.Fprintln(os.Stderr, line)
	}
}
