package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/mod/semver"
	"golang.org/x/text/unicode/norm"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/appliance"
	"github.com/vns-router/vns/internal/rpc"
)

const (
	// A server's firmware, a slot's whole trial, and the firmware again.
	rebootPatience = 20 * time.Minute
	healthPatience = 3 * time.Minute
)

func upgradeCommand() *cobra.Command {
	var t target
	cmd := &cobra.Command{
		Use:   "upgrade BUNDLE [ROUTER...]",
		Short: "Upgrade appliances, one by one",
		Long: `Has each router check a bundle's signature, write it to its idle slot and boot that
once. It goes on to the next when the slot is kept and the network is as well as
before, and stops at the first failure. A slot that fails falls back by itself.

Without names it takes every router that runs another version. The controller's goes
first, or last if the bundle is older.`,
		Example:           "  vns upgrade dist/vns.upgrade\n  vns upgrade dist/vns.upgrade west",
		Args:              cobra.MinimumNArgs(1),
		ValidArgsFunction: t.completeUpgrade,
		RunE: func(cmd *cobra.Command, args []string) error {
			return t.call(cmd.Context(), func(c *api.Client) error { return upgradeAll(cmd.Context(), c, args[0], args[1:]) })
		},
	}
	t.addFlags(cmd)
	return cmd
}

func upgradeAll(ctx context.Context, c *api.Client, path string, named []string) error {
	bundle, err := os.Open(path)
	if err != nil {
		return err
	}
	defer bundle.Close()
	next, err := appliance.CheckBundle(bundle)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	all, err := c.Versions(ctx, &api.VersionsRequest{})
	if err != nil {
		return err
	}
	routers, warnings, err := toUpgrade(all, next, named)
	if err != nil {
		return err
	}
	for _, warning := range warnings {
		fmt.Fprintf(os.Stderr, "Warning: %s.\n", warning)
	}
	if routers == nil {
		fmt.Printf("Every router that has joined runs %s already. To write it again, name the routers.\n", next)
	}
	for i, name := range routers {
		if err := upgrade(ctx, c, name, io.NewSectionReader(bundle, 0, math.MaxInt64)); err != nil && i+1 < len(routers) {
			return fmt.Errorf("%s\nThese are left as they were: %s", rpc.Reason(err), strings.Join(routers[i+1:], ", "))
		} else if err != nil {
			return err
		}
	}
	return nil
}

// toUpgrade refuses before any is touched, unless all can take a bundle.
func toUpgrade(all *api.VersionsResponse, next string, named []string) (names, warnings []string, err error) {
	if i := slices.IndexFunc(all.Routers, (*api.Machine).GetOnTrial); i >= 0 {
		return nil, nil, fmt.Errorf("router %s is still trying a slot; wait until `vns version` shows how that ends", all.Routers[i].Name)
	} else if !slices.ContainsFunc(all.Routers, func(m *api.Machine) bool { return m.Problem != api.NotJoined }) {
		return nil, nil, errors.New("no router has joined; `vns appliance upgrade` upgrades the machine that it runs on")
	}
	if len(named) == 0 {
		for _, m := range all.Routers {
			if m.Problem == api.NotJoined {
				warnings = append(warnings, fmt.Sprintf("router %s has not joined, and is left out", m.Name))
			} else if m.Version != next {
				named = append(named, m.Name)
			}
		}
		if semver.Compare(next, all.Controller) < 0 {
			slices.Reverse(named) // so that the controller never lags
		}
	}
	for _, name := range named {
		switch m := machineOf(all, norm.NFC.String(name)); {
		case m == nil:
			return nil, nil, fmt.Errorf("the network has no router %q; `vns version` lists them", name)
		case m.Problem != "":
			return nil, nil, fmt.Errorf("router %s is %s; name the routers to upgrade, without it", name, m.Problem)
		case m.Slot == "":
			return nil, nil, fmt.Errorf("router %s does not run the appliance's image; upgrade its package, and name only the others here", name)
		case !slices.Contains(names, m.Name):
			names = append(names, m.Name)
		}
	}
	own := all.Routers[0] // if the controller has a router
	if semver.Compare(next, all.Controller) > 0 && (names == nil || names[0] != own.Name || own.Version != all.Controller) {
		warnings = append(warnings, fmt.Sprintf("the controller runs %s, and no router should run a later release than it does", all.Controller))
	}
	return names, warnings, nil
}

// completeUpgrade completes a file, and then routers.
func (t *target) completeUpgrade(cmd *cobra.Command, args []string, _ string) (names []string, _ cobra.ShellCompDirective) {
	if len(args) == 0 {
		return nil, cobra.ShellCompDirectiveDefault
	}
	_ = t.call(cmd.Context(), func(c *api.Client) error { // without a controller there is nothing to offer
		status, err := c.Status(cmd.Context(), &api.StatusRequest{})
		for _, r := range status.GetRouters() {
			names = append(names, r.Name)
		}
		return err
	})
	return names, cobra.ShellCompDirectiveNoFileComp
}

func machineOf(all *api.VersionsResponse, name string) *api.Machine {
	if i := slices.IndexFunc(all.GetRouters(), func(m *api.Machine) bool { return m.Name == name }); i >= 0 {
		return all.Routers[i]
	}
	return nil
}

func upgrade(ctx context.Context, c *api.Client, name string, bundle io.Reader) error {
	look := func(ctx context.Context) *api.Machine {
		all, _ := c.Versions(ctx, &api.VersionsRequest{}) // the controller may be rebooting too
		return machineOf(all, name)
	}
	before := look(ctx)
	health, err := c.Status(ctx, &api.StatusRequest{})
	if err != nil {
		return err
	} else if before.GetBoot() == "" {
		return fmt.Errorf("router %s has gone offline", name)
	}
	fmt.Fprintf(os.Stderr, "Sending the bundle to %s\n", name)
	written, err := api.SendUpgrade(ctx, c, name, bundle)
	if err != nil {
		return err
	}
	fmt.Fprintf(os.Stderr, "Waiting for %s to boot slot %s, and keep it\n", name, written.Slot)
	var now *api.Machine
	if !poll(ctx, rebootPatience, func(ctx context.Context) bool {
		now = look(ctx)
		return now.GetBoot() != "" && now.Boot != before.Boot && !now.OnTrial
	}) {
		return fmt.Errorf("router %s is not back yet; see its console, and `vns version`", name)
	} else if now.Slot != written.Slot {
		return fmt.Errorf("the new slot has failed on router %s, which has gone back to %s; `vns support` there collects what it has noted", name, now.Version)
	}
	var worse string
	if !poll(ctx, healthPatience, func(ctx context.Context) bool {
		status, err := c.Status(ctx, &api.StatusRequest{})
		worse = worsened(health, status)
		return err == nil && worse == ""
	}) {
		return fmt.Errorf("router %s runs %s, but %s since; see `vns status`", name, now.Version, cmp.Or(worse, "the controller is silent"))
	}
	fmt.Printf("%s runs %s, in slot %s.\n", name, now.Version, now.Slot)
	return nil
}

// worsened names something that was up, and isn't.
func worsened(before, now *api.StatusResponse) string {
	states := func(s *api.StatusResponse) map[string]string {
		all := make(map[string]string)
		for _, r := range s.GetRouters() {
			all["router "+r.Name] = r.State
		}
		for _, l := range s.GetLinks() {
			all["link "+l.Name] = l.State
		}
		for _, v := range s.GetVpns() {
			all["vpn "+v.Name] = v.State
		}
		return all
	}
	was, is := states(before), states(now)
	for _, what := range slices.Sorted(maps.Keys(is)) {
		if was[what] == api.Up && is[what] != api.Up {
			return what + " is " + is[what]
		}
	}
	return ""
}

// poll reports whether done has become true in time.
func poll(ctx context.Context, patience time.Duration, done func(context.Context) bool) bool {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for ; ctx.Err() == nil; time.Sleep(2 * time.Second) {
		try, cancel := context.WithTimeout(ctx, 15*time.Second)
		ok := done(try)
		if cancel(); ok {
			return true
		}
	}
	return false
}
