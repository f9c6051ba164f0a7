package vpn

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/source"
	"github.com/vns-router/vns/vpn/internal/pool"
)

// What a delegate may be given.
const (
	MaxCommand     = 16 << 10 // bytes
	LeastMemory    = Size(16 << 20)
	LeastProcesses = 16 // setting a sandbox up takes some threads

	// Slots is how many delegates that don't route a file can give a VPN. Its
	// tenants can deploy as many again.
	Slots = 4
)

const (
	mostMemory       = Size(1 << 40)
	mostProcesses    = 32768
	defaultMaxRoutes = 20_000
	mostRoutes       = 1_000_000

	leastIPv6MTU = 1280
)

// DefaultLimits are those of a delegate that names none.
func DefaultLimits() Limits { return Limits{Memory: 64 << 20, Processes: 128} }

// presetCommand reads the configuration that a router has for each preset.
var presetCommand = []string{"bird", "-f", "-c", "bird.conf"}

var (
	limitKeys    = []string{"cpu", "memory", "processes", "realtime"}
	delegateKeys = source.Keys{Of: "a delegate", Known: append([]string{"routes", "bundle", "command", "max_routes"}, limitKeys...)}
	serviceKeys  = source.Keys{Of: "self_service", Known: limitKeys}
)

// A cpuClaim is for each node of a VPN.
type cpuClaim struct {
	cpu CPU
	at  source.Value
}

func (c *compiler) readDelegates(v *vpnDecl, f source.Fields) {
	v.readSelfService(f.Get("self_service"))
	maxRoutes, all := f.Get("max_routes"), f.Get("delegates")
	count := 0
	for range all.Entries() {
		count++
	}
	var routing string
	for key, value := range all.Entries() {
		if len(v.Delegates) > Slots {
			key.Errorf("vpn %q has too many delegates; keep to %d, and one that routes", v.Name, Slots)
			return
		}
		fields := value.Fields(&delegateKeys)
		d := c.readDelegate(v, key, fields, count == 1)
		switch at := fields.Get("max_routes"); {
		case !at.Given():
		case !d.Routes:
			at.With(v.at.routing).Errorf(`delegate %q does not route; remove "max_routes"`, d.Name)
		case maxRoutes.Given():
			at.With(maxRoutes).Errorf(`vpn %q has "max_routes" already (line %d); remove one`, v.Name, maxRoutes.Line())
		default:
			maxRoutes = at
		}
		if d.Routes && routing != "" {
			key.Errorf(`delegates %q and %q both route, and only one can; remove "routes" from the other`, routing, d.Name)
		} else if d.Routes {
			routing = d.Name
		}
		v.Delegates = append(v.Delegates, d)
	}

	switch {
	case routing != "":
	case v.Routing.isPreset():
		v.Delegates = append(v.Delegates, Delegate{Name: string(v.Routing), Routes: true, Command: presetCommand, Limits: DefaultLimits()})
	case v.Routing == Custom && v.SelfService == nil:
		v.at.routing.With(all).Errorf(`no delegate routes vpn %q; add one with "routes: true" under "delegates", or let its tenant do so with "self_service: true"`, v.Name)
	}
	if v.Routing.Delegated() {
		v.MaxRoutes = readInt(maxRoutes, 1, mostRoutes, defaultMaxRoutes)
	} else if maxRoutes.Given() && v.Routing != "" {
		maxRoutes.With(v.at.routing).Errorf(`"max_routes" caps what a delegate installs, and "routing: %s" has none; remove it`, v.Routing)
	}
	v.Delegates = sortedBy(v.Delegates, func(d Delegate) string { return d.Name })
	v.assignAddressSlots(all)
}

func (c *compiler) readDelegate(v *vpnDecl, key source.Value, f source.Fields, alone bool) Delegate {
	d := Delegate{Name: readName(key), Limits: v.readLimits(f, DefaultLimits())}
	if v.Routing.isPreset() && d.Name == string(v.Routing) {
		for _, other := range []string{"routes", "bundle", "command"} {
			if at := f.Get(other); at.Given() {
				at.Errorf(`%q is the preset of "routing: %[1]s", and takes only limits; remove %q, or use "routing: custom"`, d.Name, other)
			}
		}
		d.Routes, d.Command = true, presetCommand
		return d
	}

	routes := f.Get("routes")
	if d.Routes = readBool(routes) || !routes.Given() && alone && v.Routing == Custom; d.Routes && v.Routing != Custom && v.Routing != "" {
		routes.With(v.at.routing).Errorf(`delegate %q can't route vpn %q, which has "routing: %s"; write "routing: custom", or remove this`, d.Name, v.Name, v.Routing)
		d.Routes = false
	}
	d.Command = c.readCommand(f.Need("command", "[bird, -f, -c, bird.conf]"))
	if at := f.Get("bundle"); at.Given() {
		d.Bundle = c.readBundle(at)
	}
	return d
}

func (c *compiler) readCommand(v source.Value) (command []string) {
	words, n := v.Several()
	size := 0
	for word := range words {
		text, _ := word.Verbatim("bird")
		if size += len(text) + 1; size > MaxCommand {
			v.Errorf("the command has over %d KiB; put it into a script in the bundle", MaxCommand>>10)
			return nil
		}
		if strings.ContainsRune(text, 0) {
			word.Errorf("no program can be given a zero byte; remove it")
		}
		command = append(command, text)
	}
	switch c.totals.commands.spend(size, v); {
	case !v.Given() || n < 0:
	case n == 0 || command[0] == "":
		v.Errorf("the command names no program; write it like [bird, -f, -c, bird.conf]")
	case n == 1 && strings.ContainsAny(command[0], " \t\n"):
		v.Errorf("no shell splits the command into words; write a list, such as [bird, -f], or [sh, -c, SCRIPT]")
	}
	return command
}

func (c *compiler) readBundle(v source.Value) (hash string) {
	folder, ok := v.Verbatim("./acme-bird")
	switch {
	case !ok:
	case folder == "":
		v.Errorf("bundle has no value; name a folder, such as ./acme-bird")
	case c.bundle == nil:
		v.Errorf("bundle %s was not sent with the file; apply it with `vns apply`", v)
	default:
		var err error
		if hash, err = c.bundle(folder); err != nil {
			v.Errorf("bundle %s: %v", v, err)
		}
	}
	return hash
}

// Bundles returns the folders that a network file names as bundles, as it writes
// them. It is quicker than [Compile], and passes over the file's problems.
func Bundles(file []byte) []string {
	folders := make(map[string]bool)
	root := source.NewFile("").Parse(file, MaxFileSize)
	for _, v := range root.Fields(&fileKeys).Get("vpns").Entries() {
		for _, d := range v.Fields(&vpnKeys).Get("delegates").Entries() {
			if folder, _ := d.Fields(&delegateKeys).Get("bundle").Verbatim(""); folder != "" {
				folders[folder] = true
			}
		}
	}
	return slices.Sorted(maps.Keys(folders))
}

func (v *vpnDecl) readSelfService(at source.Value) {
	room := DefaultLimits()
	room.Memory, room.Processes = Slots*room.Memory, Slots*room.Processes
	if at.HasEntries() {
		v.SelfService = new(v.readLimits(at.Fields(&serviceKeys), room))
	} else if readBool(at) {
		v.SelfService = &room
	}
}

func (v *vpnDecl) readLimits(f source.Fields, l Limits) Limits {
	if at := f.Get("cpu"); at.Given() {
		l.CPU = readWith(at, "25%", ParseCPU)
		v.cpu = append(v.cpu, cpuClaim{l.CPU, at})
	}
	l.Memory = cmp.Or(readWith(f.Get("memory"), "64MiB", ParseMemory), l.Memory)
	l.Processes = readInt(f.Get("processes"), LeastProcesses, mostProcesses, l.Processes)
	l.Realtime = readBool(f.Get("realtime"))
	return l
}

func readWith[T any](v source.Value, example string, parse func(string) (T, error)) (value T) {
	if text, ok := v.Text(example); ok {
		var err error
		if value, err = parse(text); err != nil {
			v.Errorf("%s %s %v", v.Label(), v, err)
		}
	}
	return value
}

// assignAddressSlots keeps each delegate's address when others come and go.
func (v *vpnDecl) assignAddressSlots(at source.Value) {
	slots := pool.Pool{Max: Slots}
	previous := indexBy(v.previous.Delegates, func(d Delegate) string { return d.Name })
	for i, d := range v.Delegates {
		if !d.Routes {
			v.Delegates[i].Slot = slots.Claim(previous[d.Name].Slot)
		}
	}
	for i, d := range v.Delegates {
		if d.Routes || d.Slot != 0 {
			continue
		}
		if v.Delegates[i].Slot = slots.Take(); v.Delegates[i].Slot == 0 {
			at.Errorf("vpn %q has too many delegates; keep to %d, and one that routes", v.Name, Slots)
		}
	}
}

// needsAnnexes reports whether there can be delegates that don't route.
func (v *vpnDecl) needsAnnexes() bool {
	return v.SelfService != nil || slices.ContainsFunc(v.Delegates, func(d Delegate) bool { return !d.Routes })
}

// admitCPU counts the VPNs that already run first, to blame a newcomer.
func (c *compiler) admitCPU() {
	used := make([]CPU, len(c.routers))
	for _, running := range []bool{true, false} {
		for _, v := range c.vpns {
			if running != (v.reservedCPU() <= v.previous.reservedCPU()) {
				continue
			}
			for _, claim := range v.cpu {
				for _, n := range v.nodes {
					if n.router == nil {
						continue
					}
					if free := AllCPU - used[n.router.index]; claim.cpu > free {
						claim.at.With(v.at.name).Errorf("vpn %q needs %v of the CPU on router %q, but only %v is free; lower it, or another delegate's there", v.Name, claim.cpu, n.Router, free)
					} else {
						used[n.router.index] += claim.cpu
					}
				}
			}
		}
	}
}

func (v *VPN) reservedCPU() (sum CPU) {
	for _, d := range v.Delegates {
		sum += d.CPU
	}
	if v.SelfService != nil {
		sum += v.SelfService.CPU
	}
	return sum
}
