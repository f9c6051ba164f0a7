package main

import (
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/controller"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/store"
	"github.com/vns-router/vns/router"
)

func init() {
	log.SetFlags(log.LstdFlags | log.Lmicroseconds) // a failover is over in less than a second
}

// tellReady tells systemd, or a lab, if either started this daemon.
var tellReady = sync.OnceFunc(func() {
	if _, err := daemon.SdNotify(false, daemon.SdNotifyReady); err != nil {
		slog.Warn("telling the service manager", "err", err)
	}
})

func controllerCommand() *cobra.Command {
	config := controller.Config{Ready: tellReady}
	cmd := &cobra.Command{
		Use:   "controller",
		Short: "Run the controller",
		Long: `Runs the daemon that owns the network file and sends routers their plans.

On its first start it makes a certificate authority, and writes the token of the
user "admin" to controller/admin.token in the state directory. With --etcd, several
controllers share a store: one leads, and the others pass calls on to it.`,
		Example: "  vns controller\n  vns controller --listen 192.0.2.1 --etcd https://192.0.2.7:2379,https://192.0.2.8:2379",
		Args:    cobra.NoArgs,
		RunE: withHome(func(cmd *cobra.Command, dir string, _ []string) error {
			if config.CertificateLife < 10*time.Second {
				return usageError{fmt.Errorf("--certificate-life is %v; give 10s or more", config.CertificateLife)}
			}
			if config.Advertise != "" {
				config.Advertise = withPort(config.Advertise)
			}
			config.Dir, config.Listen = filepath.Join(dir, controllerDir), withPort(config.Listen)
			return controller.Run(cmd.Context(), config)
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&config.Listen, "listen", fmt.Sprintf(":%d", rpc.ControllerPort), "the `ADDRESS[:PORT]` to listen on")
	flags.StringVar(&config.Advertise, "advertise", "", "the `ADDRESS[:PORT]` that tokens carry, and other controllers call (default: found by itself)")
	flags.DurationVar(&config.CertificateLife, "certificate-life", controller.DefaultCertificateLife, "of routers' certificates, which are renewed after a third of it")
	flags.BoolVar(&config.Lab, "lab", false, "fill in addresses and ports that a file leaves out, and wait for ports that are missing")
	addEtcdFlags(cmd, &config.Etcd)
	return cmd
}

func addEtcdFlags(cmd *cobra.Command, etcd *store.Etcd) {
	flags := cmd.Flags()
	flags.StringSliceVar(&etcd.Endpoints, "etcd", nil, "keep the store in the etcd cluster at these `ENDPOINTS`, with commas between them")
	flags.StringVar(&etcd.CA, "etcd-ca", "", "the `FILE` with the authority of etcd's certificates")
	flags.StringVar(&etcd.Cert, "etcd-cert", "", "the `FILE` with a client certificate for etcd")
	flags.StringVar(&etcd.Key, "etcd-key", "", "the `FILE` with its key")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if len(etcd.Endpoints) == 0 && (flags.Changed("etcd") || etcd.CA+etcd.Cert+etcd.Key != "") {
			return usageError{errors.New("--etcd names no endpoint; give at least one, as https://HOST:2379")}
		}
		return nil
	}
}

func routerCommand() *cobra.Command {
	config := router.Config{Ready: tellReady}
	var addresses []string
	cmd := &cobra.Command{
		Use:   "router [--join TOKEN]",
		Short: "Run a router",
		Long: `Runs the daemon that makes this machine's kernel match its plan.

A new router needs only one port's address, a gateway toward the controller, and a
token from "vns token create". Later starts need no token, and no controller: the
plan is on disk. The kernel goes on forwarding when the daemon stops.`,
		Example: "  vns router --join vns1-join-...\n  vns router",
		Args:    cobra.NoArgs,
		RunE: withHome(func(cmd *cobra.Command, dir string, _ []string) error {
			for _, text := range addresses {
				address, err := netip.ParseAddrPort(withPort(text))
				if err != nil {
					return usageError{fmt.Errorf("--controller %q is not an IP address; write it like 192.0.2.1", text)}
				}
				config.Controllers = append(config.Controllers, address)
			}
			if os.Geteuid() != 0 {
				return errors.New("a router programs the kernel; run it as root")
			}
			config.Dir = filepath.Join(dir, "router")
			return router.Run(cmd.Context(), config)
		}),
	}
	cmd.Flags().StringVar(&config.Token, "join", "", "join with this `TOKEN`, unless that has been done")
	cmd.Flags().StringSliceVar(&addresses, "controller", nil, "each controller's `ADDRESS[:PORT]`, from now on (default: what the token says)")
	return cmd
}
