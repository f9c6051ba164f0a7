package lab

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/vns-router/vns/internal/machine/namespace"
)

// A rack is a lab's hardware: a namespace for each router and host, and the
// cables between them. It is safe for concurrent use.
type rack struct {
	mu      sync.Mutex
	wires   *wires
	routers map[string]*router
	cables  map[[2]port]*cable
	hosts   map[string]*host
	lans    map[port]netlink.Link // the far ends of shared ports, among the wires
	last    topology
}

func newRack() (*rack, error) {
	w, err := newWires()
	if err != nil {
		return nil, err
	}
	return &rack{
		wires:   w,
		routers: make(map[string]*router),
		cables:  make(map[[2]port]*cable),
		hosts:   make(map[string]*host),
		lans:    make(map[port]netlink.Link),
	}, nil
}

// match makes the rack match t, and touches nothing that already does. It goes
// on after an error, and the next call tries that part again.
func (r *rack) match(t topology) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	// Removing comes first, since a port may pass from one use to another.
	removal := r.prune(t)
	r.last = t
	if err := r.addRouters(t); err != nil {
		return errors.Join(removal, err)
	}
	return errors.Join(removal, r.matchCables(t), r.matchUplinks(t), r.matchHosts(t))
}

func (r *rack) prune(t topology) error {
	var errs []error
	for name, h := range r.hosts {
		if name == outside && t.reached != nil {
			continue
		}
		if errs = append(errs, about("host", name, h.unplug(t.hosts[name]))); t.hosts[name] == nil {
			errs = append(errs, about("host", name, h.ns.Remove()))
			delete(r.hosts, name)
		}
	}
	shared := make(map[port]bool)
	for _, plugs := range t.hosts {
		for _, p := range plugs {
			shared[p.port] = p.shared
		}
	}
	for p, lan := range r.lans {
		if !shared[p] {
			errs = append(errs, about("port", p.router+":"+p.name, unlessGone(r.wires.LinkDel(lan))))
			delete(r.lans, p)
		}
	}
	for ports, c := range r.cables {
		if _, ok := t.cables[ports]; !ok {
			errs = append(errs, about("link", c.link, c.remove()))
			delete(r.cables, ports)
		}
	}
	for name, router := range r.routers {
		if _, ok := t.routers[name]; !ok {
			errs = append(errs, about("router", name, router.remove()))
			delete(r.routers, name)
		}
	}
	return errors.Join(errs...)
}

func (r *rack) addRouters(t topology) error {
	for name := range t.routers {
		if r.routers[name] == nil {
			ns, err := namespace.New("router")
			if err != nil {
				return about("router", name, err)
			}
			r.routers[name] = &router{ns: ns}
		}
	}
	return nil
}

func (r *rack) matchCables(t topology) error {
	var errs []error
	for ports, spec := range t.cables {
		if r.cables[ports] == nil {
			c, err := r.wires.newCable(ports, [2]*router{r.routers[ports[0].router], r.routers[ports[1].router]}, spec)
			if err != nil {
				errs = append(errs, about("link", spec.link, err))
				continue
			}
			r.cables[ports] = c
		}
		errs = append(errs, about("link", spec.link, r.cables[ports].change(spec)))
	}
	return errors.Join(errs...)
}

func (r *rack) matchUplinks(t topology) error {
	var errs []error
	for name, u := range t.routers {
		errs = append(errs, about("router", name, r.routers[name].setUplink(u)))
	}
	return errors.Join(errs...)
}

func (r *rack) matchHosts(t topology) error {
	var errs []error
	for name, plugs := range t.hosts {
		errs = append(errs, r.matchHost(name, plugs))
	}
	return errors.Join(errs...)
}

func (r *rack) matchHost(name string, plugs []plug) error {
	if r.hosts[name] == nil {
		ns, err := namespace.New("host")
		if err != nil {
			return about("host", name, err)
		}
		r.hosts[name] = &host{ns: ns}
	}
	var errs []error
	for i, p := range plugs {
		errs = append(errs, r.plugIn(r.hosts[name], i, p))
	}
	return about("host", name, errors.Join(errs...))
}

// about says where err, if there is one, happened.
func about(kind, name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("the lab's %s %s: %w", kind, name, err)
}

// setLink puts the links between two routers into a state: all, or the named one.
func (r *rack) setLink(between [2]string, name string, state LinkState) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, router := range between {
		if r.routers[router] == nil {
			return fmt.Errorf("the lab has no router %q; it has %s", router, list(r.routers))
		}
	}
	parallel := make(map[string]*cable)
	neighbours := make(map[string]bool)
	for ports, c := range r.cables {
		for side, near := range ports {
			if far := ports[1-side]; near.router == between[0] {
				neighbours[far.router] = true
				if far.router == between[1] {
					parallel[c.link] = c
				}
			}
		}
	}
	switch {
	case len(parallel) == 0:
		return fmt.Errorf("no link joins %s and %s; %[1]s has links to %[3]s", between[0], between[1], list(neighbours))
	case name != "" && parallel[name] == nil:
		return fmt.Errorf("no link between %s and %s is named %q; choose from %s", between[0], between[1], name, list(parallel))
	}
	var errs []error
	for link, c := range parallel {
		if name == "" || name == link {
			errs = append(errs, about("link", link, c.setState(state)))
		}
	}
	return errors.Join(errs...)
}

func (r *rack) setTrim(trim time.Duration) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.wires.trim = trim
	var errs []error
	for _, c := range r.cables {
		errs = append(errs, about("link", c.link, c.emulate(c.delay, c.state)))
	}
	return errors.Join(errs...)
}

// wipe gives a router a new namespace, with nothing in it but its ports and its uplink.
func (r *rack) wipe(name string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	mtus := make(map[string]int)
	for ports, c := range r.cables {
		for _, p := range ports {
			if p.router == name {
				mtus[p.name] = c.mtu
			}
		}
	}
	for _, h := range r.hosts {
		for _, p := range h.plugs {
			if p.router == name {
				mtus[p.name] = hostMTU
			}
		}
	}
	if err := r.routers[name].wipe(mtus); err != nil || r.hosts[outside] == nil {
		return err
	}
	return r.matchOutside()
}

func (r *rack) places() (routers, hosts []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Sorted(maps.Keys(r.routers)), slices.Sorted(maps.Keys(r.hostNames()))
}

func (r *rack) hostNames() map[string]bool {
	names := make(map[string]bool)
	if r.last.reached != nil {
		names[outside] = true
	}
	for name := range r.hosts {
		names[name] = true
	}
	for name := range r.last.aliases {
		names[name] = true
	}
	return names
}

// in calls f with the namespace of a router or host, which is not removed meanwhile.
func (r *rack) in(where string, f func(*namespace.Namespace) error) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if router, ok := r.routers[where]; ok {
		return f(router.ns)
	}
	if where == outside && r.hosts[outside] == nil && r.last.reached != nil {
		if err := r.matchOutside(); err != nil {
			return err
		}
	}
	if host := cmp.Or(r.hosts[where], r.hosts[r.last.aliases[where]]); host != nil {
		return f(host.ns)
	}
	return fmt.Errorf("the lab has no router or host %q\n  routers: %s\n  hosts:   %s", where, list(r.routers), list(r.hostNames()))
}

// start starts cmd on a router or host.
func (r *rack) start(where string, cmd *exec.Cmd) error {
	return r.in(where, func(ns *namespace.Namespace) error { return ns.Start(cmd) })
}

func list[V any](names map[string]V) string {
	if len(names) == 0 {
		return "none"
	}
	return strings.Join(slices.Sorted(maps.Keys(names)), ", ")
}
