package router

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/layout"
)

// ports follows the ports that the plan names.
type ports struct {
	mu    sync.Mutex
	nl    *netlink.Handle
	state map[string]port
}

// The zero port is missing.
type port struct {
	index   int
	carrier bool
}

func (p *ports) read(name string) port {
	link, err := p.nl.LinkByName(name)
	if err != nil {
		return port{}
	}
	a := link.Attrs()
	return port{a.Index, a.RawFlags&unix.IFF_LOWER_UP != 0}
}

// hasCarrier asks the kernel, which may be slow to tell by itself.
func (p *ports) hasCarrier(name string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.read(name).carrier
}

// expectPorts starts following l's ports, and returns those that are missing.
func (d *daemon) expectPorts(l *layout.Layout) (missing []string) {
	d.ports.mu.Lock()
	defer d.ports.mu.Unlock()
	d.ports.state = make(map[string]port)
	for _, name := range l.Ports() {
		if d.ports.state[name] = d.ports.read(name); d.ports.state[name].index == 0 {
			missing = append(missing, name)
		}
	}
	return missing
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
				now := settings{a.Name, a.Alias, string(a.HardwareAddr), a.MTU, a.MasterIndex, a.Group, a.RawFlags&unix.IFF_UP != 0}
				if u.Header.Type == unix.RTM_DELLINK {
					delete(seen, a.Index)
					d.drift.ring()
				} else if seen[a.Index] != now {
					seen[a.Index] = now
					d.drift.ring()
				}
				d.lookAt(a.Name)
			}
		}
		stop()
	}
}

func (d *daemon) lookAt(name string) {
	d.ports.mu.Lock()
	defer d.ports.mu.Unlock()
	was, planned := d.ports.state[name]
	if !planned {
		return
	}
	now := d.ports.read(name)
	d.ports.state[name] = now
	if was.index == 0 && now.index != 0 {
		d.reconcile.ring()
	}
	if now.carrier != was.carrier {
		d.reroute.ring()
	}
}
