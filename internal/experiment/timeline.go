package experiment

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/source"
	"github.com/vns-router/vns/vpn"
)

var eventKeys = source.Keys{Of: "an event", Known: []string{"at", "link", "router", "virtual_link", "apply", "state", "cost", "name", "index", "vpn"}}

// A timeline plays events through, since each is checked against the network of its time.
type timeline struct {
	*reader
	now     Revision
	changes int
	faults
}

func (r *reader) readTimeline(v source.Value) {
	items, n := v.List()
	if n > maxEvents {
		v.Errorf("the timeline has %d events; the most is %d", n, maxEvents)
		return
	}
	type entry struct {
		at   time.Duration
		item source.Value
		f    source.Fields
	}
	var entries []entry
	for item := range items {
		f := item.Fields(&eventKeys)
		entries = append(entries, entry{readTime(f.Need("at", "10s"), 0, r.Duration, r.Duration), item, f})
	}
	slices.SortStableFunc(entries, func(a, b entry) int { return cmp.Compare(a.at, b.at) })

	t := &timeline{reader: r, now: r.Start, faults: newFaults()}
	for _, e := range entries {
		event := Event{At: e.at}
		switch kind := oneOf(e.item, e.f, "an event", "link", "router", "virtual_link", "apply"); kind {
		case "link":
			refuse(e.f, kind, "cost", "index", "vpn")
			t.readLink(&event, e.f)
		case "router":
			refuse(e.f, kind, "cost", "index", "vpn", "name")
			name, state := readName(e.f.Get(kind), kind, t.routerNames), t.readState(e.f, r.Live == "")
			t.routers[name], event.Text = state, fmt.Sprint("router ", name, " ", state)
		case "virtual_link":
			refuse(e.f, kind, "name")
			if !t.readVirtualLink(&event, e.item, e.f) {
				continue
			}
		case "apply":
			refuse(e.f, kind, "cost", "index", "vpn", "name", "state")
			t.readApply(&event, e.f.Get(kind))
		}
		event.Cables, event.Drills = t.settle(t.now.Network, r.VPNs, r.Live != "")
		r.Events = append(r.Events, event)
	}
}

func (t *timeline) routerNames(yield func(string) bool) {
	names(t.now.Network.Routers, func(r vpn.Router) string { return r.Name })(yield)
}

func (t *timeline) readState(f source.Fields, physical bool) State {
	v := f.Need("state", "down")
	state := source.Choice(v, []State{Down, Silent, Up})
	if state == Silent && !physical {
		v.Errorf(`this failure is a drill of virtual links, which can't be silent; write "down"`)
	}
	return cmp.Or(state, Up)
}

func joins(ends, between [2]string) bool {
	return ends == between || ends == [2]string{between[1], between[0]}
}

func (t *timeline) readLink(e *Event, f source.Fields) {
	state := t.readState(f, t.Live == "")
	ends, ok := readEnds(f.Get("link"), "router", t.routerNames)
	if !ok {
		return
	}
	var links []string
	for _, l := range t.now.Network.Links {
		if joins(ends, [2]string{l.Ends[0].Router, l.Ends[1].Router}) {
			links = append(links, l.Name)
		}
	}
	name := ends[0] + "–" + ends[1]
	if links == nil {
		f.Get("link").Errorf(`no link joins routers %q and %q; name two neighbours, or write "virtual_link" for one between nodes`, ends[0], ends[1])
	} else if f.Get("name").Given() {
		name = readName(f.Get("name"), "link", slices.Values(links))
		links = []string{name}
	}
	for _, l := range links {
		t.links[l] = state
	}
	e.Text = fmt.Sprint("link ", name, " ", state)
}

// readVirtualLink reports whether the event is for any VPN of this run.
func (t *timeline) readVirtualLink(e *Event, item source.Value, f source.Fields) bool {
	vpns, at := t.vpnsOf(f), f.Get("virtual_link")
	what, state, cost := oneOf(item, f, "a virtual link's event", "state", "cost"), Up, f.Get("cost").Int(1, 65535, 1)
	if what == "state" {
		state = t.readState(f, false)
	}
	places := make(map[string]int)
	for _, name := range vpns {
		v := VPNOf(t.now.Network, name)
		ends, ok := readEnds(at, "node of vpn "+name, names(v.Nodes, func(n vpn.Node) string { return n.Name }))
		if !ok {
			continue
		}
		var parallel []int
		for i, l := range v.Links {
			if joins(ends, l.Between) {
				parallel = append(parallel, i)
			}
		}
		if n := len(parallel); n == 0 {
			at.Errorf("no virtual link of vpn %q joins %q and %q; name two neighbours", name, ends[0], ends[1])
			continue
		} else if n > 1 && !f.Get("index").Given() {
			at.Errorf(`vpn %q has %d virtual links between these nodes; pick one with "index", from 1 to %[2]d in file order`, name, n)
		}
		index := f.Get("index").Int(1, len(parallel), 1)
		if places[name] = parallel[index-1]; what == "state" {
			t.virtual[vpn.VirtualLinkID{VPN: v.ID, Number: v.Links[places[name]].Number}] = state
		}
		if e.Text = "virtual link " + ends[0] + "–" + ends[1]; len(parallel) > 1 {
			e.Text += fmt.Sprintf(" (%d)", index)
		}
	}
	if len(vpns) < len(t.VPNs) {
		e.Text += " of " + strings.Join(vpns, ", ")
	}
	if what != "cost" {
		e.Text += " " + string(state)
	} else if e.Text += fmt.Sprint(" costs ", cost); len(places) > 0 && t.mayChange(f.Get("cost")) {
		if rev, err := withCost(t.now, places, cost); err != nil {
			f.Get("cost").Errorf("this cost can't be set:\n%v", err)
		} else {
			t.now, e.Change = *rev, rev
		}
	}
	return len(vpns) > 0
}

func (t *timeline) mayChange(at source.Value) bool {
	if t.changes++; t.changes == maxChanges+1 {
		at.Errorf("this makes more than %d applies and new costs, the most that an experiment can have; split it", maxChanges)
	}
	return t.changes <= maxChanges
}

func (t *timeline) readApply(e *Event, at source.Value) {
	name, _ := at.Text("other.yaml")
	if e.Text = "apply " + name; !t.mayChange(at) {
		return
	}
	rev := t.open(at, t.now.Network)
	if rev == nil {
		return
	}
	if t.Live != "" {
		if before, err := compile(t.now.File, t.now.Network); err != nil || !sameBeside(t.Live, *before.Network, *rev.Network) {
			at.Errorf("%s changes more than vpn %q, which is all that a live experiment may touch; start from what `vns show` prints", at, t.Live)
		}
	}
	t.now, e.Change = *rev, rev
}

// sameBeside reports whether two networks differ in one VPN at most.
func sameBeside(name string, a, b vpn.Network) bool {
	for _, n := range []*vpn.Network{&a, &b} {
		n.VPNs, n.Notes = slices.DeleteFunc(slices.Clone(n.VPNs), func(v vpn.VPN) bool { return v.Name == name }), vpn.Notes{}
	}
	return reflect.DeepEqual(a, b)
}
