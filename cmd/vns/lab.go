package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/home"
	"github.com/vns-router/vns/internal/lab"
	"github.com/vns-router/vns/vpn"
)

func labCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "lab",
		Short: "Run a whole network on this machine",
		Long: `A lab runs a network file on this machine: the real daemons on a real kernel,
with a network namespace for each router and a host at each site. It uses this
machine's kernel if you are root and the kernel will do, and otherwise one QEMU
guest. There is one lab for each $VNS_HOME.`,
		Example: `  vns lab up network.yaml
  vns lab exec acme/hq -- ping 10.2.1.2
  vns lab link west core down
  vns lab down`,
	}
	cmd.AddCommand(labUpCommand(), labExecCommand(), labLinkCommand(), labRestartCommand(), labRebootCommand(), labDownCommand())
	cmd.AddCommand(&cobra.Command{
		Use:    lab.OwnCommand + " HOME KERNEL",
		Hidden: true,
		Args:   cobra.ExactArgs(2),
		RunE:   func(cmd *cobra.Command, args []string) error { return lab.Own(cmd.Context(), args[0], args[1]) },
	}, &cobra.Command{
		Use:    lab.SuperviseCommand,
		Hidden: true,
		Args:   cobra.NoArgs,
		RunE:   func(*cobra.Command, []string) error { return lab.Supervise() },
	})
	return cmd
}

// withHome gives a command the state directory.
func withHome(run func(cmd *cobra.Command, home string, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		dir, err := home.Dir()
		if err != nil {
			return err
		}
		return run(cmd, dir, args)
	}
}

func labUpCommand() *cobra.Command {
	var kernel string
	cmd := &cobra.Command{
		Use:   "up FILE",
		Short: "Build a network, and wait until every VPN has converged",
		Long: `Up builds the routers, links and sites of a network file, starts the controller
and the routers, and applies the file. The lab then runs until "vns lab down",
and follows each "vns apply".

A guest needs the packages qemu-system-x86 and kmod. Its kernel is fetched once
through apt, and kept in your cache directory.`,
		Example: `  vns lab up network.yaml
  vns lab up --kernel linux-image-6.12.N+deb13-amd64.deb network.yaml
  VNS_HOME=/tmp/second vns lab up other.yaml`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeNetworkFile,
		RunE: withHome(func(cmd *cobra.Command, home string, args []string) error {
			file, err := readNetworkFile(args[0])
			if err != nil {
				return err
			}
			network, err := lab.Up(cmd.Context(), lab.Config{
				Home: home, FileName: args[0], Source: file.source, Bundles: file.bundles,
				Kernel: cmp.Or(kernel, os.Getenv("VNS_KERNEL")), Progress: cmd.ErrOrStderr(),
			})
			if err == nil {
				printLabWelcome(cmd.OutOrStdout(), network)
				if token, _ := ownToken(home, nil); token != nil {
					fmt.Fprintln(cmd.ErrOrStderr(), "Note: commands go to the controller of your token, not to this lab, until you run `vns logout` or unset $VNS_TOKEN.")
				}
			}
			return err
		}),
	}
	cmd.Flags().StringVar(&kernel, "kernel", "", "Debian package `FILE` with the guest's 6.12 kernel (default $VNS_KERNEL, or else apt's)")
	cobra.CheckErr(cmd.MarkFlagFilename("kernel", "deb"))
	return cmd
}

// printLabWelcome suggests commands that work in this very network.
func printLabWelcome(w io.Writer, n *vpn.Network) {
	suggest := func(command string, args ...string) {
		if slices.ContainsFunc(args, func(arg string) bool { return arg[0] == '-' }) {
			command += " --" // or a name would be read as a flag
		}
		fmt.Fprintln(w, " ", command, strings.Join(args, " "))
	}
	fmt.Fprint(w, "The lab is up. Try:\n  vns status\n")
	if i := slices.IndexFunc(n.VPNs, func(v vpn.VPN) bool { return len(v.Sites) > 1 }); i >= 0 {
		name, from, to := n.VPNs[i].Name, n.VPNs[i].Sites[0], n.VPNs[i].Sites[1]
		if far := lab.HostAddresses(to); len(far) > 0 && name[0] == '-' {
			suggest("vns lab exec", name+"/"+from.Name, "ping -c 3", far[0].Addr().String())
		} else if len(far) > 0 {
			fmt.Fprintf(w, "  vns lab exec %s/%s -- ping -c 3 %s\n", name, from.Name, far[0].Addr())
		}
		suggest("vns trace", name, from.Name, to.Name)
	}
	if len(n.Links) > 0 {
		suggest("vns lab link", n.Links[0].Ends[0].Router, n.Links[0].Ends[1].Router, "down")
	}
	fmt.Fprintln(w, "  vns lab down")
}

func labExecCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "exec WHERE -- CMD...",
		Short: "Run a program on a router or a site's host",
		Long: `Exec runs one of this machine's programs as root on a router, or on the host at
VPN/SITE. It passes on the working directory, environment, standard streams,
signals and exit status. Daemons that the program starts live on.

This machine's files are read-only. /tmp is writable and shared by the whole
lab, but nothing written there reaches this machine. The daemons' logs are in
/run/vns.`,
		Example: `  vns lab exec acme/hq -- ping -c 3 10.2.1.2
  vns lab exec core -- tcpdump -ni eth0 -c 100 -w - > core.pcap
  vns lab exec west -- cat /run/vns/west.log
  vns lab exec west -- bash`,
		DisableFlagsInUseLine: true,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 || len(labProgram(args)) == 0 {
				return errors.New("name a router or a VPN/SITE, and then the program to run")
			}
			return nil
		},
		ValidArgsFunction: func(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
			if len(args) > 0 {
				return nil, cobra.ShellCompDirectiveDefault
			}
			return slices.Concat(labPlaces(cmd.Context())), cobra.ShellCompDirectiveNoFileComp
		},
		RunE: withHome(func(cmd *cobra.Command, home string, args []string) error {
			status, err := lab.Exec(cmd.Context(), home, args[0], labProgram(args))
			if err != nil {
				return err
			}
			return exitStatus(status)
		}),
	}
	cmd.Flags().SetInterspersed(false) // flags after WHERE are the program's
	return cmd
}

// labProgram returns what follows WHERE and the optional "--".
func labProgram(args []string) []string {
	if len(args) > 1 && args[1] == "--" {
		return args[2:]
	}
	return args[1:]
}

func labLinkCommand() *cobra.Command {
	var name string
	states := []string{string(lab.LinkDown), string(lab.LinkSilent), string(lab.LinkUp)}
	cmd := &cobra.Command{
		Use:   "link A B down|silent|up",
		Short: "Cut, silence or mend a link",
		Long: `Link changes the links between routers A and B. "down" takes the carrier from
both ends, "silent" drops every packet while the carrier stays, and "up" mends
either.`,
		Example: `  vns lab link west core down
  vns lab link west core silent --name backup
  vns lab link west core up`,
		Args: cobra.MatchAll(cobra.ExactArgs(3), func(_ *cobra.Command, args []string) error {
			if !slices.Contains(states, args[2]) {
				return fmt.Errorf("a link can't be %q; write down, silent or up", args[2])
			}
			return nil
		}),
		ValidArgsFunction: func(cmd *cobra.Command, args []string, _ string) (choices []string, _ cobra.ShellCompDirective) {
			switch len(args) {
			case 0, 1:
				choices, _ = labPlaces(cmd.Context())
			case 2:
				choices = states
			}
			return choices, cobra.ShellCompDirectiveNoFileComp
		},
		RunE: withHome(func(cmd *cobra.Command, home string, args []string) error {
			return lab.SetLink(cmd.Context(), home, args[0], args[1], name, lab.LinkState(args[2]))
		}),
	}
	cmd.Flags().StringVar(&name, "name", "", "change only the link with this `NAME`, of several between A and B")
	return cmd
}

func labRestartCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "restart ROUTER|controller",
		Short: "Kill a daemon, and start it again",
		Long: `Restart kills a daemon with SIGKILL, starts it again, and returns when it is
ready. It also starts one that has ended. The kernel is left as it is.`,
		Example:           "  vns lab restart west\n  vns lab restart controller",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeRouter("controller"),
		RunE: withHome(func(cmd *cobra.Command, home string, args []string) error {
			return lab.Restart(cmd.Context(), home, args[0])
		}),
	}
}

func labRebootCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "reboot ROUTER",
		Short: "Wipe a router's kernel state, and start its daemons again",
		Long: `Reboot kills every process on a router, wipes all of its kernel state, starts its
daemons again, and returns when they are ready. Its disk and its cables stay.`,
		Example:           "  vns lab reboot core",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeRouter(),
		RunE: withHome(func(cmd *cobra.Command, home string, args []string) error {
			return lab.Reboot(cmd.Context(), home, args[0])
		}),
	}
}

func completeRouter(others ...string) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, _ string) (choices []string, _ cobra.ShellCompDirective) {
		if len(args) == 0 {
			routers, _ := labPlaces(cmd.Context())
			choices = slices.Concat(routers, others)
		}
		return choices, cobra.ShellCompDirectiveNoFileComp
	}
}

func labDownCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "down",
		Short: "Remove the lab",
		Long: `Down ends every process of the lab and removes all of its state, also after a
crash. It needs no file, and succeeds when no lab runs.`,
		Example:           "  vns lab down",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: withHome(func(cmd *cobra.Command, home string, _ []string) error {
			wasRunning, err := lab.Down(cmd.Context(), home)
			if err == nil && !wasRunning {
				fmt.Fprintln(cmd.ErrOrStderr(), "No lab was running in", home)
			}
			return err
		}),
	}
}

// labPlaces is for completion, where no answer is better than an error or a wait.
func labPlaces(ctx context.Context) (routers, hosts []string) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	if dir, err := home.Dir(); err == nil {
		routers, hosts, _ = lab.Places(ctx, dir)
	}
	return routers, hosts
}
