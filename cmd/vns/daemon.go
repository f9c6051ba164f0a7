package main

import (
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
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
			if (config.Console.Cert == "") != (config.Console.Key == "") {
				return usageError{errors.New("--console-cert and --console-key go together; give both")}
			}
			if config.Console.Address != "" {
				if strings.ContainsAny(config.Console.Address, "/#?@ ") {
					return usageError{fmt.Errorf("--console-address is %q; give only a name and perhaps a port, like vns.example.net:443", config.Console.Address)}
				}
				config.Console.Address = withPort(config.Console.Address)
			}
			config.Dir, config.Listen = filepath.Join(dir, controllerDir), withPort(config.Listen)
			return controller.Run(cmd.Context(), config)
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&config.Listen, "listen", fmt.Sprintf(":%d", rpc.ControllerPort), "the `ADDRESS[:PORT]` to listen on")
	flags.StringVar(&config.Advertise, "advertise", "", "the `ADDRESS[:PORT]` that tokens carry, and other controllers call (default: found by itself)")
	flags.DurationVar(&config.CertificateLife, "certificate-life", controller.DefaultCertificateLife, "of routers' certificates, which are renewed after a third of it")
	flags.StringVar(&config.Console.Cert, "console-cert", "", "the `FILE` with a certificate chain for browsers, read again when it is renewed")
	flags.StringVar(&config.Console.Key, "console-key", "", "the `FILE` with its key")
	flags.StringVar(&config.Console.Address, "console-address", "", "the `NAME[:PORT]` that vns console prints (default: that certificate's name)")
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
	var metrics string
	cmd := &cobra.Command{
		Use:   "router [--join TOKEN]",
		Short: "Run a router",
		Long: `Runs the daemon that makes this machine's kernel match its plan.

A new router needs only one port's address, a gateway toward the controller, and a
token from "vns token create". Later starts need no token, and no controller: the
plan is on disk. The kernel goes on forwarding when the daemon stops.`,
		Example: "  vns router --join vns1-join-...\n  vns router",
		Args:    cobra.NoArgs,
		RunE: withHome(func(cmd *cobra.Command, dir string, _ []string) (err error) {
			for _, text := range addresses {
				address, err := netip.ParseAddrPort(withPort(text))
				if err != nil {
					return usageError{fmt.Errorf("--controller %q is not an IP address; write it like 192.0.2.1", text)}
				}
				config.Controllers = append(config.Controllers, address)
			}
			if cmd.Flags().Changed("metrics") {
				if config.Metrics, err = metricsAddress(metrics); err != nil {
					return err
				}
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
	cmd.Flags().StringVar(&metrics, "metrics", "", "also serve /metrics, /healthz and /readyz at this `ADDRESS[:PORT]`, in clear and with no token (default port 7403)")
	return cmd
}

func metricsAddress(text string) (netip.AddrPort, error) {
	if a, err := netip.ParseAddr(text); err == nil {
		return netip.AddrPortFrom(a, rpc.MetricsPort), nil
	}
	address, err := netip.ParseAddrPort(text)
	if err != nil {
		address, err = netip.ParseAddrPort("[::]" + text) // a port alone
	}
	if err != nil || address.Port() == 0 {
		return address, usageError{fmt.Errorf("--metrics %q is not an IP address with a port from 1 to 65535; write it like 192.0.2.1:%d", text, rpc.MetricsPort)}
	}
	return address, nil
}
