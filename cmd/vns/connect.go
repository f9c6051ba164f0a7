package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/controller"
	"github.com/vns-router/vns/internal/home"
	"github.com/vns-router/vns/internal/lab"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
)

// The controller's directory, under the state directory.
const controllerDir = "controller"

var errNoController = errors.New("no lab is running, and no controller is set; start one with `vns lab up FILE`, or use `vns login`")

// A target is the controller that a command talks to.
type target struct {
	addresses []string
	token     *pki.Token // nil to look for one
	labHome   string     // set by connect if it is a lab's
	isBulk    bool       // its calls keep out of the control share
}

func (t *target) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringSliceVar(&t.addresses, "controller", nil, "the controller's `ADDRESS[:PORT]` (default $VNS_CONTROLLER, or what the token says)")
}

func (t *target) connect(ctx context.Context) (*api.Client, error) {
	dir, err := home.Dir()
	if err != nil {
		return nil, err
	}
	if env := os.Getenv("VNS_CONTROLLER"); t.addresses == nil && env != "" {
		t.addresses = strings.Split(env, ",")
	}
	var labs *pki.Token
	labErr := lab.ErrNotRunning
	if t.addresses == nil {
		labs, labErr = lab.Admin(ctx, dir)
	}
	if t.token == nil {
		if t.token, err = ownToken(dir, labs); err != nil {
			return nil, err
		}
	}
	if t.token == nil && !errors.Is(labErr, lab.ErrNotRunning) {
		if t.token = labs; labErr != nil {
			return nil, labErr
		}
	}
	if t.token == nil {
		if t.token, err = localAdmin(dir); errors.Is(err, fs.ErrNotExist) && t.addresses != nil {
			return nil, errors.New("this needs a token; use `vns login`, or set $VNS_TOKEN")
		} else if errors.Is(err, fs.ErrNotExist) {
			return nil, errNoController
		} else if err != nil {
			return nil, err
		}
	}

	if labs != nil && labs.Pin == t.token.Pin {
		t.labHome = dir
		return api.NewClient(*t.token, lab.Dial(dir)), nil
	}
	if t.addresses != nil {
		t.token.Controllers = nil
		for _, a := range t.addresses {
			t.token.Controllers = append(t.token.Controllers, withPort(strings.TrimSpace(a)))
		}
	}
	if t.isBulk {
		return api.NewClient(*t.token, rpc.Ordinary(rpc.Dial)), nil
	}
	return api.NewClient(*t.token, rpc.Dial), nil
}

// ownToken returns the one that the user has chosen, if any.
func ownToken(dir string, labs *pki.Token) (*pki.Token, error) {
	if text := os.Getenv("VNS_TOKEN"); text != "" {
		return userToken("$VNS_TOKEN", text)
	}
	login, err := home.ReadLogin(dir)
	if err != nil || login.Token == "" {
		return nil, err
	}
	token, err := userToken("the login", login.Token)
	if err == nil && login.Lab && (labs == nil || labs.Pin != token.Pin) {
		return nil, nil // it ended with its lab
	}
	return token, err
}

func localAdmin(dir string) (*pki.Token, error) {
	path := filepath.Join(dir, controllerDir, controller.AdminFile)
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return userToken(path, string(text))
}

func userToken(where, text string) (*pki.Token, error) {
	token, err := pki.ParseToken(text)
	if err == nil && token.Kind != pki.UserToken {
		err = errors.New("this token is for `vns router --join`; get a user's with `vns user add`")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", where, err)
	}
	return &token, nil
}

// withPort adds the controller's usual port to an address that has none.
func withPort(address string) string {
	if _, _, err := net.SplitHostPort(address); err == nil {
		return address
	}
	return net.JoinHostPort(strings.Trim(address, "[]"), strconv.Itoa(rpc.ControllerPort))
}

// call runs f with a client, and explains a failure to get through.
func (t *target) call(ctx context.Context, f func(*api.Client) error) error {
	client, err := t.connect(ctx)
	if err != nil {
		return err
	}
	defer client.Close()
	err = f(client)
	if connect.CodeOf(err) == connect.CodeUnavailable && !rpc.Refused(err) {
		if t.labHome != "" {
			return err // the lab has said what to do
		}
		where := cmp.Or(strings.Join(t.token.Controllers, " or "), "no address")
		return fmt.Errorf("can't talk to the controller at %s: %s; check that it runs, or name another address with --controller", where, rpc.Reason(err))
	}
	return err
}

// action makes cmd one that calls f with a client.
func action(cmd *cobra.Command, f func(ctx context.Context, c *api.Client, args []string) error) *cobra.Command {
	var t target
	t.addFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return t.call(cmd.Context(), func(c *api.Client) error { return f(cmd.Context(), c, args) })
	}
	return cmd
}

// completeNames completes a VPN's name, and then those that each of rest lists.
func (t *target) completeNames(rest ...func(*api.VPNStatus) []string) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, _ string) (names []string, _ cobra.ShellCompDirective) {
		// Without a controller there is simply nothing to offer.
		_ = t.call(cmd.Context(), func(c *api.Client) error {
			status, err := c.Status(cmd.Context(), &api.StatusRequest{})
			for _, v := range status.GetVpns() {
				if len(args) == 0 {
					names = append(names, v.Name)
				} else if v.Name == args[0] && len(args) <= len(rest) {
					names = rest[len(args)-1](v)
				}
			}
			return err
		})
		return names, cobra.ShellCompDirectiveNoFileComp
	}
}
