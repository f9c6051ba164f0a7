package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/text/unicode/norm"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/bundle"
	"github.com/vns-router/vns/internal/report"
	"github.com/vns-router/vns/internal/rpc"
)

func delegateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "delegate",
		Short: "Run a customer's own programs on its nodes",
		Long: `A delegate is a customer's program, run in a sandbox on each node of its VPN. One
may do the VPN's routing. Where the network file says "self_service: true", the
VPN's tenants can deploy, enter, restart and remove delegates themselves.`,
		Example: `  vns delegate deploy acme bird --bundle ./bird -- bird -f -c bird.conf
  vns delegate list
  vns delegate exec acme bird west -- birdc show route`,
	}
	cmd.AddCommand(deployCommand(), delegateListCommand(), delegateLogsCommand(), delegateExecCommand(), delegateRestartCommand(), delegateRemoveCommand())
	return cmd
}

// namesThenCommand takes arguments that end in a command, after "--".
func namesThenCommand(names int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		// A name that starts with "-" puts the dashes earlier.
		if dash := cmd.ArgsLenAtDash(); len(args) <= names || dash > names || dash > 0 && dash < names {
			return fmt.Errorf("give %d names, and then the program to run", names)
		}
		return nil
	}
}

func deployCommand() *cobra.Command {
	var request api.DeployRequest
	var folder string
	var routes, realtime bool
	cmd := &cobra.Command{
		Use:   "deploy VPN NAME [--bundle DIR] -- CMD...",
		Short: "Add or replace a delegate, node by node",
		Long: `Starts the command on one node after another, with the bundle as its working
directory. If it ends, or sites that reached each other no longer do, every node
goes back to what it ran before. A deployment outlasts the provider's applies.

It does the routing if it has the name of the delegate that does, or if the VPN
has "routing: custom" and none. Limits that are left out stay as they were.`,
		Example: "  vns delegate deploy acme bird --bundle ./bird -- bird -f -c bird.conf\n  vns delegate deploy acme babel --routes --all-at-once -- babeld link0 link1",
		Args:    namesThenCommand(2),
	}
	query[*api.DeployResponse]{
		ask: func(ctx context.Context, c *api.Client, args []string) (_ *api.DeployResponse, err error) {
			if request.Vpn, request.Name, request.Command = args[0], args[1], args[2:]; folder != "" {
				if request.Bundle, err = bundle.Pack(folder); err != nil {
					return nil, fmt.Errorf("bundle %s: %w", folder, err)
				}
			}
			if cmd.Flags().Changed("routes") {
				request.Routes = &routes
			}
			if cmd.Flags().Changed("realtime") {
				request.Realtime = &realtime
			}
			defer time.AfterFunc(2*time.Second, func() { fmt.Fprintln(os.Stderr, "Rolling it out; `vns delegate list` shows how far it is") }).Stop()
			done, err := c.Deploy(ctx, &request)
			if err != nil && !rpc.Refused(err) {
				err = fmt.Errorf("the controller's answer was lost (%s); all nodes get it or go back, and `vns delegate list` tells which", rpc.Reason(err))
			}
			return done, err
		},
		text: func(w io.Writer, done *api.DeployResponse) error { return report.OnNodes(w, "Deployed", done.Nodes) },
	}.command(cmd)
	flags := cmd.Flags()
	flags.StringVar(&folder, "bundle", "", "the `DIR` to copy to each node")
	flags.BoolVar(&routes, "routes", false, "take over the VPN's routing")
	flags.BoolVar(&request.AllAtOnce, "all-at-once", false, "change every node in one step, as a new protocol needs")
	flags.StringVar(&request.Cpu, "cpu", "", "its guaranteed `SHARE`, such as 10%")
	flags.StringVar(&request.Memory, "memory", "", "the most that it may use, such as 64MiB")
	flags.Uint32Var(&request.Processes, "processes", 0, "the most processes and threads that it may have")
	flags.BoolVar(&realtime, "realtime", false, "schedule it with low latency")
	cobra.CheckErr(cmd.MarkFlagDirname("bundle"))
	return cmd
}

func delegateListCommand() *cobra.Command {
	return query[*api.DelegatesResponse]{
		ask: func(ctx context.Context, c *api.Client, args []string) (*api.DelegatesResponse, error) {
			return c.Delegates(ctx, &api.DelegatesRequest{Vpn: optional(args, 0)})
		},
		text: report.Delegates,
	}.command(&cobra.Command{
		Use:     "list [VPN]",
		Short:   "Show each delegate on each node",
		Long:    "Shows each delegate's state, routes and use of CPU and memory on each node, and then\nwhy any has ended, and which of its routes were refused.",
		Example: "  vns delegate list acme",
		Args:    cobra.MaximumNArgs(1),
	})
}

func optional(args []string, i int) string {
	if i < len(args) {
		return args[i]
	}
	return ""
}

func delegateLogsCommand() *cobra.Command {
	var follow bool
	cmd := action(&cobra.Command{
		Use:     "logs VPN NAME [NODE]",
		Short:   "Show what a delegate has written",
		Long:    "Shows the last of a delegate's standard output and error. Without a node it shows\nevery node's, each line led by its name.",
		Example: "  vns delegate logs acme bird\n  vns delegate logs --follow acme bird west",
		Args:    cobra.RangeArgs(2, 3),
	}, func(ctx context.Context, c *api.Client, args []string) error {
		logs, err := logsOf(ctx, c, args)
		for err == nil {
			for _, request := range logs {
				err = cmp.Or(err, printLog(ctx, c, request, len(args) == 2))
			}
			if !follow {
				return err
			}
			select {
			case <-ctx.Done():
				return nil
			case <-time.After(time.Second):
			}
		}
		return err
	})
	cmd.Flags().BoolVarP(&follow, "follow", "f", false, "go on printing, until interrupted")
	return cmd
}

func logsOf(ctx context.Context, c *api.Client, args []string) (logs []*api.DelegateLogRequest, err error) {
	nodes := args[2:]
	if len(nodes) == 0 {
		list, err := c.Delegates(ctx, &api.DelegatesRequest{Vpn: args[0]})
		if err != nil {
			return nil, err
		}
		for _, d := range list.Delegates {
			if d.Name == norm.NFC.String(args[1]) {
				nodes = append(slices.Clip(nodes), d.Node)
			}
		}
	}
	if len(nodes) == 0 {
		nodes = []string{""} // the controller says which there are
	}
	for _, node := range nodes {
		logs = append(logs, &api.DelegateLogRequest{At: &api.Place{Vpn: args[0], Name: args[1], Node: node}})
	}
	return logs, nil
}

func printLog(ctx context.Context, c *api.Client, request *api.DelegateLogRequest, named bool) error {
	log, err := c.DelegateLog(ctx, request)
	if err != nil {
		return err
	}
	text := new(strings.Builder)
	for line := range strings.Lines(log.Text) {
		if named {
			line = request.At.Node + ": " + strings.TrimSuffix(line, "\n") + "\n"
		}
		text.WriteString(line)
	}
	request.From = log.Next
	_, err = fmt.Print(text)
	return err
}

func delegateExecCommand() *cobra.Command {
	return action(&cobra.Command{
		Use:   "exec VPN NAME NODE -- CMD...",
		Short: "Run a command in a delegate's sandbox",
		Long: `Runs a command beside the delegate, in its working directory and under its limits.
It passes on the standard streams and the exit status, but gives it no terminal.`,
		Example: "  vns delegate exec acme bird west -- birdc show route\n  vns delegate exec acme frr west -- vtysh -c 'show ip route'",
		Args:    namesThenCommand(3),
	}, func(ctx context.Context, c *api.Client, args []string) error {
		status, err := c.Exec(ctx, &api.Place{Vpn: args[0], Name: args[1], Node: args[2]}, args[3:], os.Stdin, os.Stdout, os.Stderr)
		if ctx.Err() != nil {
			return exitStatus(130) // as a shell tells of an interrupt
		} else if err != nil {
			return err
		}
		return exitStatus(status)
	})
}

func delegateRestartCommand() *cobra.Command {
	return query[*api.RestartDelegateResponse]{
		ask: func(ctx context.Context, c *api.Client, args []string) (*api.RestartDelegateResponse, error) {
			return c.RestartDelegate(ctx, &api.RestartDelegateRequest{At: &api.Place{Vpn: args[0], Name: args[1], Node: optional(args, 2)}})
		},
		text: func(w io.Writer, done *api.RestartDelegateResponse) error {
			return report.OnNodes(w, "Restarted", done.Nodes)
		},
	}.command(&cobra.Command{
		Use:     "restart VPN NAME [NODE]",
		Short:   "Give a delegate a fresh sandbox",
		Long:    "Restarts a delegate on one node, or on each in turn. Its routes stay meanwhile. It\nstops at a node where the delegate ends, or after which sites lose each other.",
		Example: "  vns delegate restart acme bird west",
		Args:    cobra.RangeArgs(2, 3),
	})
}

func delegateRemoveCommand() *cobra.Command {
	return query[*api.RemoveDelegateResponse]{
		ask: func(ctx context.Context, c *api.Client, args []string) (*api.RemoveDelegateResponse, error) {
			return c.RemoveDelegate(ctx, &api.RemoveDelegateRequest{Vpn: args[0], Name: args[1]})
		},
		text: report.DelegateRemoved,
	}.command(&cobra.Command{
		Use:     "remove VPN NAME",
		Short:   "Remove a deployed delegate",
		Long:    "Removes a deployed delegate from all nodes at once. If it had replaced one of the\nnetwork file's, that one runs again.",
		Example: "  vns delegate remove acme bird",
		Args:    cobra.ExactArgs(2),
	})
}
