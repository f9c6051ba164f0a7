// Package deploy says what runs in a VPN whose tenants have deployed delegates of
// their own. It is pure.
package deploy

import (
	"fmt"
	"slices"

	"github.com/vns-router/vns/vpn"
)

// Replaces reports whether a deployed delegate takes the place of another.
func Replaces(deployed, other vpn.Delegate) bool {
	return deployed.Name == other.Name || deployed.Routes && other.Routes
}

// With returns all, with d in place of any that it replaces.
func With(all []vpn.Delegate, d vpn.Delegate) []vpn.Delegate {
	return append(slices.DeleteFunc(slices.Clone(all), func(other vpn.Delegate) bool { return Replaces(d, other) }), d)
}

// Merge returns the file's delegates and the deployed ones. Together, those get
// the VPN's self_service limits, and the limits of whichever they replace. Since the
// provider can lower these at any time, what is too much is cut down or left out.
// excess says why, by name.
func Merge(v *vpn.VPN, deployed []vpn.Delegate) (all []vpn.Delegate, excess map[string]error) {
	all, excess = v.Delegates, make(map[string]error)
	deployed = slices.DeleteFunc(slices.Clone(deployed), func(d vpn.Delegate) bool {
		excess[d.Name] = whyNot(v, d)
		return excess[d.Name] != nil
	})
	if len(deployed) == 0 {
		return all, excess
	}
	room := *v.SelfService
	for _, d := range v.Delegates {
		if slices.ContainsFunc(deployed, func(other vpn.Delegate) bool { return Replaces(other, d) }) {
			room = vpn.Limits{CPU: room.CPU + d.CPU, Memory: room.Memory + d.Memory, Processes: room.Processes + d.Processes, Realtime: room.Realtime || d.Realtime}
		}
	}
	for _, d := range deployed {
		tooMuch := func(is bool, asked, left any) {
			if is {
				excess[d.Name] = fmt.Errorf("delegate %q asks for %v, but the provider leaves vpn %q %v; ask for less, or the provider for more", d.Name, asked, v.Name, left)
			}
		}
		tooMuch(d.CPU > room.CPU, d.CPU.String()+" of the CPU", room.CPU)
		tooMuch(d.Memory > room.Memory, d.Memory, room.Memory)
		tooMuch(d.Processes > room.Processes, fmt.Sprint(d.Processes, " processes"), room.Processes)
		tooMuch(d.Realtime && !room.Realtime, "realtime", "without it")
		d.Limits = vpn.Limits{CPU: min(d.CPU, room.CPU), Memory: min(d.Memory, room.Memory), Processes: min(d.Processes, room.Processes), Realtime: d.Realtime && room.Realtime}
		if d.Memory >= vpn.LeastMemory && d.Processes >= vpn.LeastProcesses {
			all, room.CPU, room.Memory, room.Processes = With(all, d), room.CPU-d.CPU, room.Memory-d.Memory, room.Processes-d.Processes
		}
	}
	return all, excess
}

// whyNot says what keeps a deployed delegate from running at all, if anything.
func whyNot(v *vpn.VPN, d vpn.Delegate) error {
	switch {
	case v.SelfService == nil:
		return fmt.Errorf(`the provider has taken "self_service" from vpn %q`, v.Name)
	case d.Routes && v.Routing != vpn.Custom:
		return fmt.Errorf(`vpn %q has "routing: %s", so delegate %q can't route it; the provider can give it "routing: custom"`, v.Name, v.Routing, d.Name)
	case !d.Routes && slices.ContainsFunc(v.Delegates, func(other vpn.Delegate) bool { return other.Routes && other.Name == d.Name }):
		return fmt.Errorf("%q is the delegate that routes; choose another name for one that doesn't", d.Name)
	}
	return nil
}
