package controller

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

// A drill is a virtual link that is down on purpose. The routers at its ends are
// advised of it, and flood it as they would a failure.
type drill struct {
	VPN     string            `json:"vpn"`
	Link    vpn.VirtualLinkID `json:"link"`
	Routers [2]string         `json:"routers"` // of its ends, in order of name
}

type drills struct {
	Version uint64  `json:"version"` // a time in nanoseconds
	All     []drill `json:"all"`
}

func drillOf(v vpn.VPN, l vpn.VirtualLink) drill {
	a, b := l.Path[0], l.Path[len(l.Path)-1]
	return drill{v.Name, vpn.VirtualLinkID{VPN: v.ID, Number: l.Number}, [2]string{min(a, b), max(a, b)}}
}

func (d *draft) setDrills(all []drill) {
	d.drills = drills{max(uint64(time.Now().UnixNano()), d.drills.Version+1), all}
	d.put(drillsKey, d.drills)
}

// endStaleDrills ends those whose virtual link has gone, or has other ends.
func (d *draft) endStaleDrills(rev *revision) {
	kept := slices.DeleteFunc(slices.Clone(d.drills.All), func(have drill) bool {
		v, _ := rev.vpn(have.VPN)
		return !slices.ContainsFunc(v.Links, func(l vpn.VirtualLink) bool { return drillOf(v, l) == have })
	})
	if len(kept) != len(d.drills.All) {
		d.setDrills(kept)
	}
}

func (d drills) on(router string) signal.Drills {
	own := signal.Drills{Version: d.Version}
	for _, one := range d.All {
		if slices.Contains(one.Routers[:], router) {
			own.Links = append(own.Links, one.Link)
		}
	}
	return own
}

// SetLink implements [api.ControllerHandler].
func (c *controller) SetLink(ctx context.Context, req *api.SetLinkRequest) (*api.SetLinkResponse, error) {
	rev := c.current()
	v, err := rev.vpn(req.Vpn)
	if err != nil {
		return nil, err
	}
	l, err := findVirtualLink(v, req.Between, req.Index)
	if err != nil {
		return nil, err
	}
	if req.State != api.Down && req.State != api.Up {
		return nil, refusal("a virtual link can't be %.20q; write down or up", req.State)
	}
	one, name := drillOf(v, l), strings.Join(l.Between[:], "–")
	if req.Index > 0 {
		name += fmt.Sprintf(" (%d)", req.Index)
	}
	err = c.write(ctx, func(d *draft) error {
		if isDown := slices.Contains(d.drills.All, one); isDown == (req.State == api.Down) {
			return nil
		} else if isDown {
			d.setDrills(slices.DeleteFunc(slices.Clone(d.drills.All), func(have drill) bool { return have == one }))
		} else {
			d.setDrills(append(slices.Clip(d.drills.All), one))
		}
		d.log("link "+req.State, "virtual link %s of vpn %s", name, v.Name)
		d.addEvent(event{Time: time.Now().UTC(), Kind: "drill", Name: name, State: req.State, SeenBy: d.by.name, VPNs: map[string]uint16{v.Name: v.ID}})
		return nil
	})
	if err != nil {
		return nil, err
	}

	routers, set := c.joined(rev.network.Routers, func(name string) bool { return slices.Contains(one.Routers[:], name) }), new(api.SetLinkResponse)
	for i, err := range c.advise(routers, reportTimeout, func(name string) signal.Advice { return signal.Advice{Busy: true, Drills: c.who().drills.on(name)} }) {
		if err != nil && routers[i].Name == l.Path[0] {
			set.Behind = append(set.Behind, l.Between[0])
		} else if err != nil {
			set.Behind = append(set.Behind, l.Between[1])
		}
	}
	return set, nil
}

func findVirtualLink(v vpn.VPN, between []string, index uint32) (none vpn.VirtualLink, err error) {
	if len(between) != 2 {
		return none, refusal("a virtual link is between two nodes, not %d", len(between))
	}
	a, err := findNode(v, between[0])
	if err != nil {
		return none, err
	}
	b, err := findNode(v, between[1])
	if err != nil {
		return none, err
	}
	var parallel []vpn.VirtualLink
	var peers []string
	for _, l := range v.Links {
		if side := slices.Index(l.Between[:], a.Name); side >= 0 {
			if peers = append(peers, l.Between[1-side]); l.Between[1-side] == b.Name {
				parallel = append(parallel, l)
			}
		}
	}
	switch n := len(parallel); {
	case n == 0:
		return none, refusal("no virtual link of vpn %q joins %s and %s; %[2]s has links to %[4]v", v.Name, a.Name, b.Name, peers)
	case int(index) > n || index == 0 && n > 1:
		return none, refusal("vpn %q has %d between %s and %s; pick a virtual link with --index, from 1 to %[2]d in file order", v.Name, n, a.Name, b.Name)
	}
	return parallel[max(index, 1)-1], nil
}
