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
	index       int
	up, carrier bool
}

func (p *ports) read(name string) port {
	link, err := p.nl.LinkByName(name)
	if err != nil {
		return port{}
	}
	a := link.Attrs()
	return port{a.Index, a.RawFlags&unix.IFF_UP != 0, a.RawFlags&unix.IFF_LOWER_UP != 0}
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

// watchPorts listens for changes to devices until ctx ends.
func (d *daemon) watchPorts(ctx context.Context) {
	for ctx.Err() == nil {
		listening, stop := context.WithCancel(ctx)
		updates := make(chan netlink.LinkUpdate, 64)
		// Listing what exists makes up for whatever an overflow lost.
		err := netlink.LinkSubscribeWithOptions(updates, listening.Done(), netlink.LinkSubscribeOptions{ListExisting: true, ReceiveBufferSize: 4 << 20})
		if err != nil {
			slog.Error("watching ports", "err", err)
			time.Sleep(time.Second)
		} else {
			for u := range updates {
				d.lookAt(u.Attrs().Name)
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
	// A port that has been down has lost its routes.
	if now.index != was.index || now.up && !was.up {
		d.reconcile.ring()
	}
	if now.carrier != was.carrier {
		d.reroute.ring()
	}
}
