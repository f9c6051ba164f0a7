package main

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/controller"
	"github.com/vns-router/vns/internal/home"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/router"
)

func controllerCommand() *cobra.Command {
	var config controller.Config
	cmd := &cobra.Command{
		Use:   "controller",
		Short: "Run the controller",
		Long: `Runs the daemon that owns the network file and sends routers their plans.

On its first start it makes a certificate authority, and writes an admin's
credential to controller/admin.pem in the state directory.`,
		Example: "  vns controller\n  vns controller --listen 192.0.2.1",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			dir, err := home.Dir()
			if err != nil {
				return err
			}
			config.Dir, config.Listen = filepath.Join(dir, controllerDir), withPort(config.Listen)
			return controller.Run(cmd.Context(), config)
		},
	}
	cmd.Flags().StringVar(&config.Listen, "listen", fmt.Sprintf(":%d", rpc.ControllerPort), "the `ADDRESS[:PORT]` to listen on")
	cmd.Flags().BoolVar(&config.Lab, "lab", false, "fill in addresses and ports that a file leaves out, and wait for ports that are missing")
	return cmd
}

func routerCommand() *cobra.Command {
	var config router.Config
	var address string
	cmd := &cobra.Command{
		Use:   "router --controller ADDRESS --credential FILE",
		Short: "Run a router",
		Long: `Runs the daemon that makes this machine's kernel match its plan.

A new router needs only one port's address, a gateway toward the controller, and
its credential. It keeps its plan on disk, and the kernel goes on forwarding
when the daemon stops.`,
		Example: "  vns router --controller 192.0.2.1 --credential west.pem",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if config.Controller, err = netip.ParseAddrPort(withPort(address)); err != nil {
				return usageError{fmt.Errorf("--controller %q is not an IP address; write it like 192.0.2.1", address)}
			}
			if os.Geteuid() != 0 {
				return errors.New("a router programs the kernel; run it as root")
			}
			dir, err := home.Dir()
			if err != nil {
				return err
			}
			config.Dir = filepath.Join(dir, "router")
			return router.Run(cmd.Context(), config)
		},
	}
	cmd.Flags().StringVar(&address, "controller", "", "the controller's `ADDRESS[:PORT]`")
	cmd.Flags().StringVar(&config.Credential, "credential", "", "this router's credential `FILE`")
	_ = cmd.MarkFlagRequired("controller")
	_ = cmd.MarkFlagRequired("credential")
	return cmd
}

func credentialCommand() *cobra.Command {
	var t target
	cmd := &cobra.Command{
		Use:   "credential ROUTER",
		Short: "Print a new credential for a router",
		Long: `Makes a private key here, has the controller certify it as that of a router in
the applied file, and prints both. Keep the result secret.`,
		Example:           "  (umask 077; vns credential west >west.pem)",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			return t.call(cmd.Context(), func(c *api.Client) error {
				credential, err := c.Credential(cmd.Context(), args[0])
				if err == nil {
					_, err = os.Stdout.Write(credential)
				}
				return err
			})
		},
	}
	t.addFlags(cmd)
	return cmd
}
