// Package remote lets a router's remote users into their VPNs: it keeps a WireGuard
// device for each node that has some, and says which routes lead to them.
package remote

import (
	"log/slog"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/wireguard/device"
	"github.com/vns-router/vns/signal"
)

// A Keeper is safe for concurrent use.
type Keeper struct {
	path  string
	route func(table uint32, routes []layout.Learned)

	users    atomic.Pointer[signal.RemoteUsers]
	failures atomic.Pointer[map[string]error] // by device

	mu      sync.Mutex
	host    *device.Host
	secret  secret
	layout  *layout.Layout // nil before the first
	devices map[string]entrance
	routes  map[uint32][]layout.Learned
}

// Open takes over the devices that are there, and changes nothing. It keeps its secret
// at path, and tells route all routes of a node, by its transit table.
func Open(path string, route func(table uint32, routes []layout.Learned)) (*Keeper, error) {
	host, err := device.Open()
	if err != nil {
		return nil, err
	}
	found, err := host.List()
	if err != nil {
		host.Close()
		return nil, err
	}
	k := &Keeper{path: path, route: route, host: host, devices: make(map[string]entrance)}
	k.failures.Store(new(map[string]error))
	for name, d := range found {
		if deviceName.MatchString(name) {
			k.devices[name] = entrance{config: device.Config{Alias: d.Alias}}
		}
	}
	return k, nil
}

// Close leaves the kernel's devices working.
func (k *Keeper) Close() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.layout = nil
	k.host.Close()
}

// Hold takes the users for the next Update or Apply, and reports whether they are new.
// It never waits.
func (k *Keeper) Hold(users *signal.RemoteUsers) bool { return k.users.Swap(users) != users }

// Apply removes the devices that l has no place for, so that none is left in a VRF that
// goes or changes hands. It then calls forward, which makes l's VRFs, and compares every
// device with the kernel. Whatever somebody else had changed is told to repaired.
func (k *Keeper) Apply(l *layout.Layout, repaired func(what string), forward func() error) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	wanted, _ := layOut(l, k.users.Load())
	k.evict(wanted)
	err := forward()
	k.layout = l
	k.update(repaired)
	return err
}

// Update puts the users that are held into effect. It touches only what they change.
func (k *Keeper) Update() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.update(nil)
}

func (k *Keeper) evict(wanted map[string]entrance) {
	var gone []string
	for name, have := range k.devices {
		if wanted[name].config.Alias != have.config.Alias || have.config.Alias == "" {
			gone = append(gone, name)
		}
	}
	if err := k.host.Remove(gone...); err != nil {
		slog.Error("remote users can't be shut out; will keep trying", "err", err)
		return
	}
	for _, name := range gone {
		delete(k.devices, name)
	}
}

// update passes over what it has done before, unless it is given repaired.
func (k *Keeper) update(repaired func(string)) {
	if k.layout == nil {
		return
	}
	wanted, routes := layOut(k.layout, k.users.Load())
	k.evict(wanted)
	failed, failures := *k.failures.Load(), make(map[string]error)
	for name, e := range wanted {
		k.host.Changed = nil
		if failed[name] == nil && reflect.DeepEqual(e, k.devices[name]) {
			if k.host.Changed = repaired; repaired == nil {
				continue
			}
		}
		k.devices[name] = e
		if failures[name] = k.set(e); failures[name] != nil && failed[name] == nil {
			slog.Warn("remote users can't be let in", "vpn", e.vpn, "node", e.node, "err", failures[name])
		}
	}
	k.failures.Store(&failures)

	for table := range k.routes {
		if routes[table] == nil {
			k.route(table, nil)
		}
	}
	for table, all := range routes {
		routes[table] = slices.DeleteFunc(all, func(r layout.Learned) bool { return failures[r.Device] != nil })
		if repaired != nil || !slices.Equal(routes[table], k.routes[table]) {
			k.route(table, routes[table])
		}
	}
	k.routes = routes
}

func (k *Keeper) set(e entrance) (err error) {
	if k.secret.Bytes == nil {
		if k.secret, err = loadSecret(k.path); err != nil {
			return err
		}
	}
	if e.config.PrivateKey, err = k.secret.keyOf(e.vpn, e.node); err == nil {
		_, err = k.host.Set(e.config)
	}
	return err
}

// Failure says why a node can't let its users in, if it can't. It never waits.
func (k *Keeper) Failure(n *layout.Node) error { return (*k.failures.Load())[n.Entrance()] }

// A Status is how a node's device stands.
type Status struct {
	Node string
	device.State
	Err error
}

// Statuses updates, and returns those of a VPN.
func (k *Keeper) Statuses(vpn string) (all []Status) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.update(nil); k.layout == nil {
		return nil
	}
	for name, e := range k.devices {
		if e.vpn == vpn {
			s := Status{Node: e.node}
			s.State, s.Err = k.host.Read(name)
			if err := (*k.failures.Load())[name]; err != nil {
				s.Err = err
			}
			all = append(all, s)
		}
	}
	return all
}
