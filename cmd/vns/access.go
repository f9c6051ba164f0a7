package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/report"
)

func tokenCommand() *cobra.Command {
	var life time.Duration
	var request api.CreateTokenRequest
	create := query[*api.CreateTokenResponse]{
		ask: func(ctx context.Context, c *api.Client, args []string) (*api.CreateTokenResponse, error) {
			request.Router = args[0]
			return c.CreateToken(ctx, &request)
		},
		text: func(w io.Writer, made *api.CreateTokenResponse) error {
			return printToken(w, made.Token, "It works once, until "+made.Expires+". On the router, run: vns router --join TOKEN")
		},
	}.command(&cobra.Command{
		Use:   "create ROUTER",
		Short: "Print a token with which a router joins",
		Long: `Prints a token for a router of the applied file. It works once, and it pins the
controller's authority, so the router can't be led to another. It ends any earlier
token for that router. Using it revokes whatever machine had that name.`,
		Example:           "  vns token create west\n  vns token create west --expires 15m",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
		PreRunE: func(*cobra.Command, []string) (err error) {
			request.LifeSeconds, err = seconds("--expires", life, 30*24*time.Hour)
			return err
		},
	})
	create.Flags().DurationVar(&life, "expires", 24*time.Hour, "how long it can wait to be used")
	cmd := &cobra.Command{Use: "token", Short: "Let routers join", Example: "  vns token create west"}
	cmd.AddCommand(create)
	return cmd
}

// printToken leaves standard output to the token alone, for scripts.
func printToken(w io.Writer, token, hint string) error {
	_, err := fmt.Fprintln(w, token)
	if isTerminal(os.Stdout) {
		fmt.Fprintln(os.Stderr, hint)
	}
	return err
}

func userCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "user", Short: "Say who may call the controller", Example: "  vns user add noc --role viewer"}
	cmd.AddCommand(userAddCommand(), query[*api.ListUsersResponse]{
		ask: func(ctx context.Context, c *api.Client, _ []string) (*api.ListUsersResponse, error) {
			return c.ListUsers(ctx, &api.ListUsersRequest{})
		},
		text: report.Users,
	}.command(&cobra.Command{
		Use:               "list",
		Short:             "List the users",
		Example:           "  vns user list",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
	}), action(&cobra.Command{
		Use:   "remove NAME",
		Short: "End a user's token at once",
		Long: `Ends a user's token at once. The built-in user "admin" gets a new one instead, in
controller/admin.token under each controller's state directory.`,
		Example:           "  vns user remove noc",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
	}, func(ctx context.Context, c *api.Client, args []string) error {
		_, err := c.RemoveUser(ctx, &api.RemoveUserRequest{Name: args[0]})
		return err
	}))
	return cmd
}

func userAddCommand() *cobra.Command {
	var request api.AddUserRequest
	cmd := query[*api.AddUserResponse]{
		ask: func(ctx context.Context, c *api.Client, args []string) (*api.AddUserResponse, error) {
			request.Name = args[0]
			return c.AddUser(ctx, &request)
		},
		text: func(w io.Writer, added *api.AddUserResponse) error {
			return printToken(w, added.Token, "It is shown only now. Use it with `vns login`, or as $VNS_TOKEN.")
		},
	}.command(&cobra.Command{
		Use:   "add NAME --role admin|viewer|tenant",
		Short: "Add a user, and print the user's token",
		Long: `An admin can do everything. A viewer sees the whole network, and changes nothing.
A tenant sees the status, routes, traces and stats of one VPN, and nothing else.`,
		Example:           "  vns user add noc --role viewer\n  vns user add acme-it --role tenant --vpn acme",
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
	})
	cmd.Flags().StringVar(&request.Role, "role", "", "admin, viewer or tenant")
	cmd.Flags().StringVar(&request.Vpn, "vpn", "", "a tenant's `VPN`")
	cobra.CheckErr(cmd.MarkFlagRequired("role"))
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("role", cobra.FixedCompletions([]string{"admin", "viewer", "tenant"}, cobra.ShellCompDirectiveNoFileComp)))
	return cmd
}
