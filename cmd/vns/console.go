package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http/httptrace"
	"net/url"
	"os"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/console"
	"github.com/vns-router/vns/internal/lab"
	"github.com/vns-router/vns/internal/rpc"
)

func consoleCommand() *cobra.Command {
	var t target
	var asJSON bool
	var listen string
	cmd := &cobra.Command{
		Use:   "console",
		Short: "Print the web console's address, with a login",
		Long: `Prints an address that logs a browser in as you. It works once, for 10 minutes,
and the login lasts for 12 hours.

Browsers warn of a controller that has no --console-cert. With --listen, this command
stays as a gateway on this machine, and checks the controller by your token instead.
A lab has such a gateway of its own.`,
		Example:           "  vns console\n  xdg-open \"$(vns console)\"\n  vns console --listen 127.0.0.1:7480",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		PreRunE: func(cmd *cobra.Command, _ []string) error {
			if _, _, err := net.SplitHostPort(listen); cmd.Flags().Changed("listen") && (err != nil || !console.IsLoopback(listen)) {
				return usageError{fmt.Errorf("--listen is %q, but a gateway doesn't encrypt; give a loopback address and a port, like 127.0.0.1:7480", listen)}
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx := cmd.Context()
			made, reached, err := t.createLogin(ctx)
			switch {
			case err != nil:
				return err
			case listen != "":
				return t.runGateway(ctx, listen, made, asJSON)
			case t.labHome != "":
				if made.Address, err = lab.Console(ctx, t.labHome); err != nil {
					return err
				}
			case made.Address == "":
				made.Address = (&url.URL{Scheme: "https", Host: reached, Path: "/"}).String()
				return printLogin(made, asJSON, "\nThe browser will warn of the certificate; `vns console --listen 127.0.0.1:7480` avoids that.")
			}
			return printLogin(made, asJSON, "")
		},
	}
	addJSONFlag(cmd, &asJSON)
	t.addFlags(cmd)
	cmd.Flags().StringVar(&listen, "listen", "", "stay as a gateway on this loopback `ADDRESS:PORT`")
	return cmd
}

// createLogin also returns the address of the controller that answered.
func (t *target) createLogin(ctx context.Context) (made *api.CreateLoginResponse, reached string, err error) {
	trace := &httptrace.ClientTrace{GotConn: func(got httptrace.GotConnInfo) { reached = got.Conn.RemoteAddr().String() }}
	err = t.call(ctx, func(c *api.Client) (err error) {
		made, err = c.CreateLogin(httptrace.WithClientTrace(ctx, trace), &api.CreateLoginRequest{})
		return err
	})
	if err == nil && len(t.token.Controllers) == 1 {
		reached = t.token.Controllers[0] // which may be a name
	}
	return made, reached, err
}

func (t *target) runGateway(ctx context.Context, listen string, made *api.CreateLoginResponse, asJSON bool) error {
	gateway, err := console.Listen(listen)
	if err != nil {
		return fmt.Errorf("%w; choose another port, or 0 for any", err)
	}
	made.Address = gateway.URL()
	if err := printLogin(made, asJSON, "\nThe gateway runs until you press Ctrl-C."); err != nil {
		return err
	}
	dial := rpc.AnyOf(t.token.Controllers, rpc.Dial)
	if t.labHome != "" {
		dial = lab.Dial(t.labHome)
	}
	return gateway.Serve(ctx, rpc.NewTransport(t.token.Pin.Client(), dial))
}

func printLogin(made *api.CreateLoginResponse, asJSON bool, hint string) error {
	link := made.Address + "#login=" + url.QueryEscape(made.Code)
	if asJSON {
		out := json.NewEncoder(os.Stdout)
		out.SetIndent("", "  ")
		return out.Encode(map[string]string{"url": link, "address": made.Address, "expires": made.Expires})
	}
	return printToken(os.Stdout, link, "Open it in a browser. It works once, until "+made.Expires+"."+hint)
}
