package wireguard

import (
	"errors"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/wireguard/device"
	"github.com/vns-router/vns/vpn"
)

var laneNames = regexp.MustCompile(`^(ve\d+-\d+)[a-z](\d\d?)$`)

// forget drops the tunnels that aren't planned, and reports whether there were any.
func (k *Keeper) forget(planned map[tunnelName]*tunnel) bool {
	before := len(k.tunnels)
	maps.DeleteFunc(k.tunnels, func(name tunnelName, t *tunnel) bool {
		return planned[name] == nil || planned[name].identity != t.identity
	})
	return len(k.tunnels) < before
}

// sweep removes the devices that no planned tunnel has. It returns the rest, oldest
// first, with only their names, tags and indexes.
func (k *Keeper) sweep(planned map[tunnelName]*tunnel) (map[tunnelName][]*lane, error) {
	devices, err := k.host.List()
	if err != nil {
		return nil, err
	}
	owners := make(map[string]*tunnel)
	for _, t := range planned {
		owners[t.Device] = t
	}

	found := make(map[tunnelName][]*lane)
	var unwanted []string
	for _, name := range slices.SortedFunc(maps.Keys(devices), func(a, b string) int { return devices[a].Index - devices[b].Index }) {
		parts := laneNames.FindStringSubmatch(name)
		if parts == nil {
			continue // a remote users' device
		}
		tag, _ := strconv.Atoi(parts[2])
		if t := owners[parts[1]]; t != nil && tag <= vpn.MaxTag && k.owns(t, name, devices[name]) {
			found[t.name] = append(found[t.name], &lane{name: name, tag: uint8(tag), index: devices[name].Index})
		} else {
			unwanted = append(unwanted, name)
		}
	}
	return found, k.host.Remove(unwanted...)
}

// owns goes by memory for a tunnel that is known, and else by the alias.
func (k *Keeper) owns(planned *tunnel, name string, d device.Listed) bool {
	if t := k.tunnels[planned.name]; t != nil {
		return slices.ContainsFunc(t.lanes, func(l *lane) bool { return l.name == name && l.index == d.Index })
	}
	return strings.HasPrefix(d.Alias, planned.identity)
}

// adopt takes over what an earlier daemon left. That may have been in the middle of a
// rekey, so this sends on the newest lane that the far end has answered on.
func (k *Keeper) adopt(t *tunnel, found []*lane) error {
	t.using = make(lanesByTag)
	var errs []error
	for _, l := range found {
		s, err := k.host.Read(l.name)
		if err == nil && len(s.Peers) == 1 {
			l.inKernel, l.port, l.key, l.peer = s.InKernel, s.Port, s.PublicKey, s.Peers[0]
			l.peer.Keepalive = 0
			_, err = k.host.Set(t.config(l))
		}
		if err != nil || !l.hasPeer() {
			errs = append(errs, err, k.host.Remove(l.name))
			continue
		}
		if t.lanes = append(t.lanes, l); t.using[l.tag] == nil || !l.peer.Handshake.IsZero() {
			t.using[l.tag] = l
		}
	}
	return errors.Join(errs...)
}

// repair puts right what others have done to t's devices. One that has lost its key is
// given up, and the far end is asked for another.
func (k *Keeper) repair(t *tunnel, found []*lane, now time.Time, changed func(string)) error {
	k.host.Changed = changed
	defer func() { k.host.Changed = nil }()
	var errs []error
	t.lanes = slices.DeleteFunc(t.lanes, func(l *lane) bool {
		if slices.ContainsFunc(found, func(f *lane) bool { return f.index == l.index }) {
			s, err := k.host.Set(t.config(l))
			if errs = append(errs, err); err != nil || s.PublicKey == l.key {
				return false
			}
		}
		changed("device " + l.name)
		errs = append(errs, k.host.Remove(l.name))
		if t.using[l.tag] == l {
			delete(t.using, l.tag)
		}
		if l.expires.IsZero() {
			t.wanting = now
		}
		return true
	})
	return errors.Join(errs...)
}
