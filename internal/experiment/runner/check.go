package runner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/diff"
	"github.com/vns-router/vns/internal/experiment"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/traffic"
	"github.com/vns-router/vns/vpn"
)

// calmPatience outlasts the damping of a link that the run before has flapped.
const calmPatience = 30 * time.Second

// Survey notes the running revision, and returns the options that read an experiment for it.
func (s *Stage) Survey(ctx context.Context) (opts experiment.Options, err error) {
	if who, err := s.Client.WhoAmI(ctx, &api.WhoAmIRequest{}); err != nil {
		return opts, err
	} else if who.Role != "admin" {
		return opts, fmt.Errorf("%s has role %s, and a live experiment needs admin; ask one to run it, or run it in a lab", who.Name, who.Role)
	}
	if _, err := s.Client.Topology(ctx, &api.TopologyRequest{Vpn: s.Live}); err != nil {
		return opts, err // it lists the VPNs
	}
	if s.Revision, opts.Previous, err = running(ctx, s.Client); err != nil {
		return opts, err
	}
	shown, err := s.Client.Show(ctx, &api.ShowRequest{Revision: s.Revision})
	opts.Live, opts.Running = s.Live, experiment.File{Name: shown.GetRevision().GetFileName(), Source: shown.GetSource()}
	return opts, err
}

func running(ctx context.Context, c *api.Client) (revision uint32, n *vpn.Network, err error) {
	err = c.Follow(ctx, func(number uint32, network *vpn.Network) error {
		revision, n = number, network
		return context.Canceled
	})
	if n != nil {
		return revision, n, nil
	}
	return 0, nil, cmp.Or(err, io.ErrUnexpectedEOF)
}

// check asks what a file would change. The controller's first objection is an error.
func (r *run) check(ctx context.Context, f experiment.File) ([]*api.Change, error) {
	checked, err := r.Client.Check(ctx, &api.CheckRequest{FileName: f.Name, Source: f.Source, Bundles: f.Bundles, KeepBundles: true})
	if p := checked.GetProblems(); len(p) > 0 {
		err = fmt.Errorf("%s:%d:%d: %s", f.Name, max(1, p[0].Line), max(1, p[0].Column), p[0].Message)
	}
	return checked.GetChanges(), err
}

// checkStart leaves alone a lab that runs another network.
func (r *run) checkStart(ctx context.Context) error {
	if r.Live != "" || r.Keep {
		return nil
	}
	changes, err := r.check(ctx, r.Start.File)
	if len(changes) > 0 {
		err = fmt.Errorf("`vns apply %s` would %s", r.Start.Name, diff.Summary(changes))
	}
	if err != nil {
		return fmt.Errorf("the running lab has another network: %s\nMake it match, or run `vns lab down` to give the experiment a lab of its own", rpc.Reason(err))
	}
	return nil
}

// checkChanges has the controller look at each new file before any is applied. Only
// it knows what the bundles of other VPNs hold.
func (r *run) checkChanges(ctx context.Context) error {
	for _, e := range r.Events {
		if e.Change == nil {
			continue
		}
		changes, err := r.check(ctx, e.Change.File)
		if err != nil {
			return fmt.Errorf("%s: the controller would refuse that:\n%s", e.Text, rpc.Reason(err))
		}
		if others := slices.DeleteFunc(changes, func(c *api.Change) bool { return c.Kind == "vpn" && c.Name == r.Live }); r.Live != "" && len(others) > 0 {
			return fmt.Errorf("%s: that would %s, and a live experiment may touch only vpn %q; start from what `vns show` prints", e.Text, diff.Summary(others), r.Live)
		}
	}
	return nil
}

// awaitCalm waits until the VPNs have converged, and all that the timeline will fail
// is up. So mending those puts back just what was there.
func (r *run) awaitCalm(ctx context.Context) error {
	for deadline, told := time.Now().Add(calmPatience), false; ctx.Err() == nil; traffic.Sleep(ctx, time.Now().Add(250*time.Millisecond)) {
		status, err := r.Client.Status(ctx, &api.StatusRequest{})
		if err != nil {
			return err
		}
		if status.ConfirmBy != "" && slices.ContainsFunc(r.Events, func(e experiment.Event) bool { return e.Change != nil }) {
			return fmt.Errorf("revision %d is on trial; run `vns confirm` or `vns rollback` first", status.Revision)
		}
		switch unrest := r.unrest(ctx, status); {
		case unrest == nil:
			r.noteTroubles(status)
			return nil
		case time.Now().After(deadline):
			return unrest
		case !told:
			told = true
			fmt.Fprintf(r.Progress, "Waiting up to %v, since %v\n", calmPatience, unrest)
		}
	}
	return context.Cause(ctx)
}

func (r *run) unrest(ctx context.Context, status *api.StatusResponse) error {
	for _, v := range status.Vpns {
		if v.State == api.Converging && slices.Contains(r.VPNs, v.Name) {
			return fmt.Errorf("vpn %q has not converged; see `vns status`", v.Name)
		}
	}
	cables, drills := make(map[string]bool), make(map[string][]experiment.Drill)
	for _, e := range r.Events {
		for _, c := range e.Cables {
			cables[c.Link.Name] = true
		}
		for _, d := range e.Drills {
			drills[d.VPN] = append(drills[d.VPN], d)
		}
	}
	for _, l := range status.Links {
		if cables[l.Name] && l.State == api.Down {
			return fmt.Errorf("link %s is down already; mend it with `vns lab link`", l.Name)
		}
	}
	var errs []error
	for name, all := range drills {
		load, err := r.Client.Load(ctx, &api.LoadRequest{Vpn: name})
		errs = append(errs, err)
		for _, l := range load.GetVirtualLinks() {
			isOurs := slices.ContainsFunc(all, func(d experiment.Drill) bool { return uint32(d.Link.Number) == l.VirtualLink })
			if isOurs && l.State == api.Drill {
				return fmt.Errorf("virtual link %s of vpn %q is in a drill already; end that with `vns link`", strings.Join(l.Between, "–"), name)
			}
		}
	}
	return errors.Join(errs...)
}

func (r *run) noteTroubles(status *api.StatusResponse) {
	for _, v := range status.Vpns {
		if v.State != api.Up && slices.Contains(r.VPNs, v.Name) {
			r.note("vpn %s was %s at the start: %s", v.Name, v.State, strings.Join(v.Notes, "; "))
		}
	}
}
