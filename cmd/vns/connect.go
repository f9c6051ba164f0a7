package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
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

var errNoController = errors.New("no lab is running, and no controller is set; start one with `vns lab up FILE`, or give --controller and --credential")

// A target is the controller that a command talks to.
type target struct {
	address, credential string
	labHome             string // set by connect if it is a lab's
}

func (t *target) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&t.address, "controller", "", "the controller's `ADDRESS[:PORT]` (default $VNS_CONTROLLER, or the lab's, or this machine's)")
	cmd.Flags().StringVar(&t.credential, "credential", "", "an admin's credential `FILE` (default $VNS_CREDENTIAL, or that of this machine's controller)")
}

func (t *target) connect(ctx context.Context) (*api.Client, error) {
	dir, err := home.Dir()
	if err != nil {
		return nil, err
	}
	address, credential := cmp.Or(t.address, os.Getenv("VNS_CONTROLLER")), cmp.Or(t.credential, os.Getenv("VNS_CREDENTIAL"))
	if address == "" && credential == "" {
		if client, err := lab.Connect(ctx, dir); !errors.Is(err, lab.ErrNotRunning) {
			t.labHome = dir
			return client, err
		}
	}
	if credential == "" {
		credential = filepath.Join(dir, controllerDir, controller.AdminFile)
		if _, err := os.Stat(credential); err != nil && address == "" {
			return nil, errNoController
		} else if err != nil {
			return nil, fmt.Errorf("no credential; copy %s from the controller's directory, and give it with --credential", controller.AdminFile)
		}
	}
	self, err := pki.LoadCredential(credential)
	if err != nil {
		return nil, err
	}
	return api.NewClient(self, withPort(cmp.Or(address, "127.0.0.1")), rpc.Dial), nil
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
		return fmt.Errorf("can't talk to the controller: %s; check that it runs, and the address and credential", rpc.Reason(err))
	}
	return err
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
