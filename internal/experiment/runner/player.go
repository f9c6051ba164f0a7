package runner

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/experiment"
	"github.com/vns-router/vns/internal/lab"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/traffic"
	"github.com/vns-router/vns/vpn"
)

const (
	// An event is never abandoned for an interrupt, or what to undo would be unknown.
	eventPatience = 2 * time.Minute
	punctual      = time.Second
	undoTries     = 5
)

// A player carries out events, and remembers what they have left to undo.
type player struct {
	*run
	revision uint32 // the last that it has made, or else the stage's
	network  *vpn.Network
	cut      map[string]bool
	drilled  map[drillKey]bool
	trimmed  bool
}

type drillKey struct {
	vpn    string
	number uint16
}

func newPlayer(r *run) *player {
	return &player{run: r, revision: r.Revision, network: r.Start.Network, cut: make(map[string]bool), drilled: make(map[drillKey]bool)}
}

// play gives up at an event that fails, since the later ones build on it.
func (p *player) play(ctx context.Context, paths *tracker) (failed bool) {
	for _, e := range p.Events {
		if !traffic.Sleep(ctx, p.zero.Add(e.At)) {
			break
		}
		resume := paths.pause()
		h := experiment.Happening{Text: e.Text, Planned: e.At.Seconds(), At: p.now()}
		fmt.Fprintf(p.Progress, "%7.1fs  %s\n", h.At, e.Text)
		err := p.do(context.WithoutCancel(ctx), e)
		h.Done = p.now()
		if resume(); err != nil {
			p.problem("%s failed, and ended the run: %s", e.Text, err)
			return true
		}
		if p.result.Events = append(p.result.Events, h); h.At-h.Planned > punctual.Seconds() {
			p.note("%s came %.1fs late", e.Text, h.At-h.Planned)
		}
	}
	return false
}

func (p *player) do(ctx context.Context, e experiment.Event) error {
	ctx, cancel := context.WithTimeout(ctx, eventPatience)
	defer cancel()
	if e.Change != nil {
		if err := p.apply(ctx, e.Change); err != nil {
			return err
		}
	}
	for _, c := range e.Cables {
		if err := p.setCable(ctx, c); err != nil {
			return err
		}
	}
	for _, d := range e.Drills {
		if err := p.setDrill(ctx, d); err != nil {
			return err
		}
	}
	return nil
}

// conditions keep others' changes from being overwritten. In a lab, routers may be
// offline because the timeline has cut them off.
func (p *player) conditions() *api.Conditions {
	return &api.Conditions{IfRevision: new(p.revision), AllowOffline: p.Live == ""}
}

func (p *player) apply(ctx context.Context, rev *experiment.Revision) error {
	applied, err := p.Client.Apply(ctx, &api.ApplyRequest{FileName: rev.Name, Source: rev.Source, Bundles: rev.Bundles, KeepBundles: true, Conditions: p.conditions()})
	if err != nil && !rpc.Refused(err) {
		return fmt.Errorf("the controller's answer was lost (%s); if `vns history` has the change, undo it with `vns rollback %d`", rpc.Reason(err), p.Revision)
	} else if err != nil {
		return err
	}
	p.network = rev.Network
	return p.follow(ctx, applied)
}

func (p *player) follow(ctx context.Context, applied *api.ApplyResponse) error {
	if p.revision = applied.Revision; p.LabHome == "" {
		return nil
	}
	return lab.Sync(ctx, p.LabHome, uint64(p.revision))
}

func (p *player) setCable(ctx context.Context, c experiment.Cable) error {
	p.cut[c.Link.Name] = true // a call that fails may have done it
	err := lab.SetLink(ctx, p.LabHome, c.Link.Ends[0].Router, c.Link.Ends[1].Router, c.Link.Name, lab.LinkState(c.State))
	if err == nil && c.State == experiment.Up {
		delete(p.cut, c.Link.Name)
	}
	return err
}

func (p *player) setDrill(ctx context.Context, d experiment.Drill) error {
	key := drillKey{d.VPN, d.Link.Number}
	p.drilled[key] = true
	set, err := p.Client.SetLink(ctx, &api.SetLinkRequest{Vpn: d.VPN, Between: d.Link.Between[:], Index: uint32(d.Index), State: string(d.State)})
	if err == nil && d.State == experiment.Up {
		delete(p.drilled, key)
	}
	if behind := set.GetBehind(); len(behind) > 0 {
		p.note("in vpn %s, %s did not hear at once that virtual link %s is %s", d.VPN, strings.Join(behind, " and "), strings.Join(d.Link.Between[:], "–"), d.State)
	}
	return err
}

// undo mends what is still failed, and then goes back to the first revision.
func (p *player) undo(ctx context.Context) {
	if p.trimmed {
		p.insist(ctx, "the cables are left short", "start the lab again", func(ctx context.Context) error { return lab.Trim(ctx, p.LabHome, 0) })
	}
	if len(p.cut)+len(p.drilled) == 0 && p.revision == p.Revision {
		return
	}
	fmt.Fprintln(p.Progress, "Putting the network back")
	for _, l := range p.network.Links {
		if p.cut[l.Name] {
			p.insist(ctx, fmt.Sprintf("link %s is left cut", l.Name), "mend it with `vns lab link`", func(ctx context.Context) error {
				return p.setCable(ctx, experiment.Cable{Link: l, State: experiment.Up})
			})
		}
	}
	for _, key := range slices.Collect(maps.Keys(p.drilled)) {
		p.insist(ctx, fmt.Sprintf("a drill is left in vpn %s", key.vpn), "find it with `vns status`, and end it with `vns link`", func(ctx context.Context) error {
			return p.endDrill(ctx, key)
		})
	}
	if p.revision != p.Revision {
		p.insist(ctx, "its changes to the network file are left", fmt.Sprintf("`vns show %d` prints the file from before", p.Revision), p.rollBack)
	}
}

// endDrill finds the virtual link afresh, since anybody may have changed its place in the file.
func (p *player) endDrill(ctx context.Context, key drillKey) error {
	_, n, err := running(ctx, p.Client)
	if err != nil {
		return err
	}
	for d := range experiment.Drills(experiment.VPNOf(n, key.vpn)) {
		if d.Link.Number == key.number {
			return p.setDrill(ctx, d)
		}
	}
	return nil // the drill has gone with it
}

func (p *player) rollBack(ctx context.Context) error {
	if number, _, err := running(ctx, p.Client); err != nil {
		return err
	} else if number != p.revision {
		return overtaken(number)
	}
	applied, err := p.Client.Rollback(ctx, &api.RollbackRequest{Revision: p.Revision, Conditions: p.conditions()})
	if err != nil {
		return err
	}
	return p.follow(ctx, applied)
}

// overtaken is the revision of somebody else's that a rollback would undo.
type overtaken uint32

func (o overtaken) Error() string {
	return fmt.Sprintf("going back would also undo revision %d, which came meanwhile", uint32(o))
}

// insist tries a step of the undoing a few times.
func (p *player) insist(ctx context.Context, left, cure string, step func(context.Context) error) {
	ctx, cancel := context.WithTimeout(ctx, eventPatience)
	defer cancel()
	for try := 1; ; try++ {
		err := step(ctx)
		if err == nil {
			return
		}
		if _, isFinal := errors.AsType[overtaken](err); isFinal || try == undoTries || !traffic.Sleep(ctx, time.Now().Add(time.Second)) {
			p.problem("%s (%s); %s", left, err, cure)
			return
		}
	}
}
