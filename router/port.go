package router

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/bfd"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/router/internal/wake"
	"github.com/vns-router/vns/vpn"
)

// ports follows the ports that the plan names.
type ports struct {
	nl *netlink.Handle // which takes turns by itself

	mu      sync.Mutex
	missing []string
	links   map[string]bool // whether each link's port has its carrier
	reset   []string        // those that have lost it since their trees were made
}

func portOf(a *netlink.LinkAttrs) bfd.Port {
	return bfd.Port{Index: a.Index, Carrier: a.RawFlags&unix.IFF_LOWER_UP != 0}
}

func (p *ports) read(name string) bfd.Port {
	link, err := p.nl.LinkByName(name)
	if err != nil {
		return bfd.Port{}
	}
	return portOf(link.Attrs())
}

// hasCarrier asks the kernel, which may be slow to tell by itself.
func (p *ports) hasCarrier(name string) bool {
	return p.read(name).Carrier
}

// expectPorts starts following l's ports, and returns those that are missing.
func (d *daemon) expectPorts(l *layout.Layout) (missing []string) {
	for _, name := range l.Ports() {
		if d.ports.read(name).Index == 0 {
			missing = append(missing, name)
		}
	}
	d.ports.mu.Lock()
	defer d.ports.mu.Unlock()
	was := d.ports.links
	d.ports.missing, d.ports.links = missing, make(map[string]bool)
	for _, link := range l.Links {
		had, known := was[link.Here.Port]
		d.ports.links[link.Here.Port] = had || !known
	}
	return missing
}

// watchLinks starts BFD on l's links. The lock keeps a carrier that is read here
// from overtaking a later notice.
func (d *daemon) watchLinks(l *layout.Layout) error {
	d.ports.mu.Lock()
	defer d.ports.mu.Unlock()
	return d.bfd.Watch(l, d.ports.read)
}

// settings is what a plan can set of a device. Its carrier is not among that, so
// no customer can keep the router busy by pulling a cable.
type settings struct {
	name, alias, mac string
	mtu, master      int
	group            uint32
	up               bool
}

// watchPorts listens for changes to devices until ctx ends.
func (d *daemon) watchPorts(ctx context.Context) {
	for ctx.Err() == nil {
		seen := make(map[int]settings)
		listening, stop := context.WithCancel(ctx)
		updates := make(chan netlink.LinkUpdate, 64)
		// Listing what exists makes up for whatever an overflow lost.
		err := netlink.LinkSubscribeWithOptions(updates, listening.Done(), netlink.LinkSubscribeOptions{ListExisting: true, ReceiveBufferSize: 4 << 20})
		if err != nil {
			slog.Error("watching ports", "err", err)
			time.Sleep(time.Second)
		} else {
			for u := range updates {
				a := u.Attrs()
				if a.Group == layout.DelegateGroup { // a customer's to play with
					continue
				}
				now := settings{a.Name, a.Alias, string(a.HardwareAddr), a.MTU, a.MasterIndex, a.Group, a.RawFlags&unix.IFF_UP != 0}
				if u.Header.Type == unix.RTM_DELLINK {
					delete(seen, a.Index)
					d.drift.Ring()
				} else if seen[a.Index] != now {
					seen[a.Index] = now
					d.drift.Ring()
				}
				d.lookAt(a.Name, portOf(a))
				d.bgp.Notice(a.Name)
			}
		}
		stop()
	}
}

// lookAt takes a notice as it stands. Asking the kernel again would wait for its
// lock, which a port that has just gone down holds for a while.
func (d *daemon) lookAt(name string, told bfd.Port) {
	d.ports.mu.Lock()
	defer d.ports.mu.Unlock()
	d.bfd.SetCarrier(name, told.Carrier)
	if had, isLink := d.ports.links[name]; isLink {
		if d.ports.links[name] = told.Carrier; had && !told.Carrier {
			d.ports.reset = append(d.ports.reset, name)
			d.renewal.Ring()
		}
	}
	if slices.Contains(d.ports.missing, name) {
		d.reconcile.Ring()
	}
}

// renewTrees must come first in each turn at the kernel; see [qos.Shaper.Renew].
func (d *daemon) renewTrees(p *vpn.Plan) {
	d.ports.mu.Lock()
	reset := d.ports.reset
	d.ports.reset = nil
	d.ports.mu.Unlock()
	if reset != nil && d.shaper.Renew(p, reset) != nil {
		d.drift.Ring() // that pass says why
	}
}

// followResets waits first, since rerouting needs the kernel's lock more.
func (d *daemon) followResets(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-d.renewal:
		}
		if wake.Sleep(ctx, 600*time.Millisecond) {
			d.classes.Turn(d.renewTrees)
		}
	}
}
