package main

import (
	"context"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/home"
)

func loginCommand() *cobra.Command {
	var t target
	cmd := &cobra.Command{
		Use:   "login [TOKEN]",
		Short: "Use a token for all later commands",
		Long: `Checks a token from "vns user add" with its controller, and keeps it in the state
directory. Without TOKEN it reads one from standard input, which keeps it out of
the shell's history. $VNS_TOKEN, where it is set, comes before the login.`,
		Example:           "  vns login\n  vns login --controller 192.0.2.1 <token",
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: withHome(func(cmd *cobra.Command, dir string, args []string) error {
			text, err := readToken(cmd.Context(), args)
			if err != nil {
				return err
			}
			if t.token, err = userToken("login", text); err != nil {
				return err
			}
			return t.call(cmd.Context(), func(c *api.Client) error {
				me, err := c.WhoAmI(cmd.Context(), &api.WhoAmIRequest{})
				if err != nil {
					return err
				}
				if err := (home.Login{Token: t.token.Text(), Lab: t.labHome != ""}).Save(dir); err != nil {
					return err
				}
				if me.Vpn != "" {
					me.Role += " of vpn " + me.Vpn
				}
				_, err = fmt.Printf("Logged in as %s, %s.\n", me.Name, me.Role)
				return err
			})
		}),
	}
	t.addFlags(cmd)
	return cmd
}

func readToken(ctx context.Context, args []string) (string, error) {
	if len(args) > 0 && args[0] != "-" {
		return args[0], nil
	}
	if !isTerminal(os.Stdin) {
		text, err := io.ReadAll(io.LimitReader(os.Stdin, 64<<10))
		return string(text), err
	}
	return prompt(ctx, "Token: ")
}

func logoutCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "logout",
		Short:             "Forget the token of vns login",
		Long:              `Forgets the token on this machine. It stays valid until "vns user remove".`,
		Example:           "  vns logout",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              withHome(func(_ *cobra.Command, dir string, _ []string) error { return home.Logout(dir) }),
	}
}
