// Package capture copies the packets of a node's sites and virtual links into a pcapng stream.
package capture

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/vishvananda/netlink"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/layout"
)

const (
	mostCaptures, mostOfAVPN = 16, 3 // at once
	keptForFirsts            = 8     // of them, so that a few VPNs can't shut out the others
	mostSources              = 256
)

// A Tapper keeps a router's captures on their own VPNs' devices while plans change. The
// zero Tapper has no plan. It is safe for concurrent use.
type Tapper struct {
	mu       sync.Mutex
	layout   *layout.Layout
	changing bool // between Evict and Apply, when a device may be anybody's
	captures []*Capture
}

// Evict takes captures off the devices that l doesn't give them. Call it before the
// kernel is changed, since a port may go to another VPN.
func (t *Tapper) Evict(l *layout.Layout) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.layout, t.changing = l, true
	for _, c := range t.captures {
		c.aim(l)
	}
}

// Apply puts them on the devices that the kernel has now.
func (t *Tapper) Apply() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.changing = false
	for _, c := range t.captures {
		c.attach()
	}
}

// Open starts a capture, which must be closed. A tenant may read its errors.
func (t *Tapper) Open(req *api.CaptureRequest) (*Capture, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := findNode(t.layout, req)
	if n == nil {
		return nil, fmt.Errorf("node %q is not set up yet; see `vns status`", req.Node)
	}
	sources, own := sourcesOf(n, req), 0
	for _, c := range t.captures {
		if c.request.Vpn == req.Vpn {
			own++
		}
	}
	switch {
	case len(sources) == 0:
		return nil, fmt.Errorf("node %q has no sites and no virtual links; name another", req.Node)
	case len(sources) > mostSources:
		return nil, fmt.Errorf("that is %d sites and virtual links, and a capture takes at most %d; name some with --site or --neighbour", len(sources), mostSources)
	case own == mostOfAVPN:
		return nil, fmt.Errorf("vpn %q has %d captures under way on this node's router; wait for one to end", req.Vpn, own)
	case len(t.captures) == mostCaptures, own > 0 && len(t.captures) >= mostCaptures-keptForFirsts:
		return nil, errors.New("this node's router has all the captures that it takes; wait for one to end")
	}
	c := &Capture{request: req, id: n.VPN.ID, sources: sources, taps: make(map[point]*tap), scratch: make([]byte, cmp.Or(req.Snaplen, api.MostSnaplen))}
	if c.aim(t.layout); !t.changing {
		c.attach()
	}
	t.captures = append(t.captures, c)
	return c, nil
}

// Close ends one of its captures.
func (t *Tapper) Close(c *Capture) {
	c.aim(nil)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.captures = slices.DeleteFunc(t.captures, func(other *Capture) bool { return other == c })
}

func findNode(l *layout.Layout, req *api.CaptureRequest) *layout.Node {
	if l != nil {
		for _, n := range l.Nodes {
			if n.VPN.Name == req.Vpn && n.Name == req.Node {
				return n
			}
		}
	}
	return nil
}

// index returns that of p's device, or 0 if it is missing or has not been given to p's VPN.
func (p point) index() int {
	d, err := netlink.LinkByName(p.device)
	if err != nil {
		return 0
	}
	if p.vrf != "" {
		if vrf, err := netlink.LinkByName(p.vrf); err != nil || d.Attrs().MasterIndex != vrf.Attrs().Index {
			return 0
		}
	}
	return d.Attrs().Index
}
