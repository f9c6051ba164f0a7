// Command vns is the VPN router appliance: its daemons, its lab and the
// commands that drive them.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/rpc"
)

func main() {
	os.Exit(run(os.Args[1:]))
}

var buildCommands []*cobra.Command

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "vns",
		Short: "Private networks with guaranteed bandwidth, on PC routers",
		Long: `VNS gives each customer what feels like a private physical network: its own
topology, addresses, guaranteed bandwidth, encryption and routing, all declared
in one file.`,
		Example: `  vns check network.yaml
  vns lab up network.yaml
  vns status`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	cobra.EnableCommandSorting = false
	for _, group := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Changing the network:", []*cobra.Command{importCommand(), checkCommand(), planCommand(), whatifCommand(), applyCommand(), confirmCommand(), rollbackCommand(), linkCommand(), delegateCommand(), reserveCommand(), releaseCommand()}},
		{"Seeing it:", []*cobra.Command{statusCommand(), routesCommand(), traceCommand(), statsCommand(), captureCommand(), topCommand(), reportCommand(), reservationsCommand(), eventsCommand(), graphCommand(), historyCommand(), showCommand(), auditCommand()}},
		{"Trying it out:", []*cobra.Command{simulateCommand()}},
		{"Access:", []*cobra.Command{consoleCommand(), loginCommand(), logoutCommand(), userCommand(), peerCommand(), tokenCommand()}},
		{"Running it:", []*cobra.Command{labCommand(), experimentCommand(), controllerCommand(), routerCommand(), backupCommand(), restoreCommand(), applianceCommand(), upgradeCommand()}},
		{"Help:", []*cobra.Command{exampleCommand(), doctorCommand(), supportCommand(), versionCommand()}},
	} {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title})
		for _, cmd := range group.commands {
			cmd.GroupID = group.title
			root.AddCommand(cmd)
		}
	}
	root.AddCommand(buildCommands...)
	return root
}

// anyToken matches one that was given in the wrong place, which an error would quote.
var anyToken = regexp.MustCompile(`(?i)(vns\d+-(user|join)-)[a-z2-7]+`)

// A usageError means that the command line was wrong: exit status 2. Whatever
// cobra refuses, by a flag's type or a command's Args, is one already.
type usageError struct{ error }

// An exitStatus ends the program with that status, and nothing more to say.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

// run carries out a command line, and returns the exit status. The command's
// context ends at the first SIGINT or SIGTERM.
func run(args []string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	root := rootCommand()
	root.SetArgs(args)
	root.InitDefaultCompletionCmd(args...)
	root.InitDefaultHelpCmd()
	if help, _, err := root.Find([]string{"help"}); err == nil {
		help.Args = func(_ *cobra.Command, topic []string) error {
			_, _, err := root.Find(topic)
			return err
		}
	}
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := cmd.ValidateRequiredFlags()
		started = err == nil
		return err
	}
	for _, group := range root.Commands() {
		if !group.Runnable() {
			// Left alone, cobra answers an unknown subcommand with help and success.
			group.Args = cobra.NoArgs
			group.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
		}
	}

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if status, ok := errors.AsType[exitStatus](err); ok {
		return int(status)
	}
	fmt.Fprintln(os.Stderr, anyToken.ReplaceAllString(rpc.Reason(err), "$1..."))
	if _, ok := errors.AsType[usageError](err); ok || !started {
		fmt.Fprintf(os.Stderr, "Usage: %s\nSee `%s --help`.\n", cmd.UseLine(), cmd.CommandPath())
		return 2
	}
	return 1
}
