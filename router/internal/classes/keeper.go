// Package classes keeps the classes that are added at run time: on disk, in the
// kernel, and on the routers that their virtual links cross.
package classes

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/statefile"
	"github.com/vns-router/vns/vpn"
)

const fileFormat = 1

// A Router is what classes take effect on.
type Router interface {
	// Adjust has the kernel follow what Added returns for a VPN, and reports whether
	// it must be called again. Calls don't overlap with each other, or with Apply's.
	Adjust(p *vpn.Plan, l *layout.Layout, id uint16) (again bool, err error)
	// Unkeyed returns the tags, a bit for each, that a tunnel has no keys for yet.
	Unkeyed(n *layout.Node, peer string) uint64
	// Paths returns those that a virtual link takes now, and none if it is down.
	Paths(id uint16, l *vpn.VirtualLink) []vpn.VirtualLink
	// Gateways returns those over which a node routes an address.
	Gateways(n *layout.Node, to netip.Addr) []netip.Addr
	// Send has another router's Keeper take a copy.
	Send(ctx context.Context, to vpn.Router, c Copy) error
}

// A Keeper has an account for each VPN. They share nothing but turns at the kernel.
type Keeper struct {
	dir    string
	router Router

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	turn   sync.Mutex // at the kernel; guards the two below
	plan   *vpn.Plan
	layout *layout.Layout

	mu       sync.Mutex
	accounts map[uint16]*account
	stored   map[string]stored // by file, until the first plan
}

// stored is what a VPN's file holds.
type stored struct {
	VPN    string          `json:"vpn"`
	Own    class.Set       `json:"own,omitempty"`
	Copies map[string]Copy `json:"copies,omitempty"` // by the router that sent it
	Told   []string        `json:"told,omitempty"`   // routers that may have a copy of Own
}

// Open reads what is in dir, and changes nothing.
func Open(dir string, r Router) (*Keeper, error) {
	k := &Keeper{dir: dir, router: r, stored: make(map[string]stored)}
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, e := range entries {
		if path := filepath.Join(dir, e.Name()); filepath.Ext(path) == ".json" {
			if k.stored[path], err = statefile.Read[stored](path, fileFormat); errors.Is(err, statefile.ErrDamaged) {
				slog.Error("a VPN's added classes are lost", "file", path, "err", err)
			} else if err != nil {
				return nil, err
			}
		}
	}
	k.ctx, k.stop = context.WithCancel(context.Background())
	return k, nil
}

// Close leaves all classes in force.
func (k *Keeper) Close() {
	k.stop()
	k.running.Wait()
}

// Apply admits the classes afresh if p is new, and has carryOut make the kernel match.
func (k *Keeper) Apply(p *vpn.Plan, l *layout.Layout, carryOut func() error) error {
	k.turn.Lock()
	defer k.turn.Unlock()
	if p != k.plan {
		k.plan, k.layout = p, l
		k.replan()
	}
	return carryOut()
}

// Turn calls f in a turn at the kernel, with the last plan, unless there has been none.
func (k *Keeper) Turn(f func(*vpn.Plan)) {
	k.turn.Lock()
	defer k.turn.Unlock()
	if k.plan != nil {
		f(k.plan)
	}
}

func (k *Keeper) replan() {
	parts := partsOf(k.plan, k.layout)
	k.mu.Lock()
	defer k.mu.Unlock()
	for id, a := range k.accounts {
		if parts[id] == nil || parts[id].name != a.name {
			a.close()
			delete(k.accounts, id)
		}
	}
	if k.accounts == nil {
		k.accounts = make(map[uint16]*account)
	}
	for id, part := range parts {
		var s stored
		if path := filepath.Join(k.dir, fmt.Sprint(id, ".json")); k.accounts[id] == nil {
			k.accounts[id] = k.newAccount(id, part.name, path)
			if k.stored[path].VPN == part.name {
				s = k.stored[path]
				delete(k.stored, path)
			}
		}
		k.accounts[id].replan(part, s)
	}
	for path := range k.stored {
		removeFile(path)
	}
	k.stored = nil
}

func removeFile(path string) {
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		slog.Warn("removing a VPN's added classes", "err", err)
	}
}

// A part is what a plan says of one VPN.
type part struct {
	name    string
	nodes   []*layout.Node
	routers map[string]vpn.Router
	crossed map[string]map[uint16][]string // by own node and virtual link: the routers inside its paths
	senders map[string]string              // the router of each node whose virtual links cross this one
}

func partsOf(p *vpn.Plan, l *layout.Layout) map[uint16]*part {
	parts, routers := make(map[uint16]*part), make(map[string]vpn.Router)
	for _, r := range p.Routers {
		routers[r.Name] = r
	}
	of := func(v *vpn.VPN) *part {
		if parts[v.ID] == nil {
			parts[v.ID] = &part{name: v.Name, routers: routers, crossed: make(map[string]map[uint16][]string), senders: make(map[string]string)}
		}
		return parts[v.ID]
	}
	for _, n := range l.Nodes {
		t := of(n.VPN)
		t.nodes, t.crossed[n.Name] = append(t.nodes, n), make(map[uint16][]string)
	}
	for _, s := range l.Segments {
		t, first, last := of(s.VPN), s.Path[0], s.Path[len(s.Path)-1]
		if s.From != s.Between[0] {
			first = last
		}
		if own := t.crossed[s.From]; s.Crossing || own == nil {
			t.senders[s.From] = first
		} else {
			own[s.Number] = append(own[s.Number], inside(s.Path)...)
		}
	}
	return parts
}

func inside(path []string) []string {
	if len(path) < 2 {
		return nil
	}
	return path[1 : len(path)-1]
}

func (k *Keeper) account(id uint16, name string) *account {
	k.mu.Lock()
	defer k.mu.Unlock()
	if a := k.accounts[id]; a != nil && a.name == name {
		return a
	}
	return nil
}

// Added returns the classes that the kernel has, or is being given.
func (k *Keeper) Added(v *vpn.VPN) class.Set {
	if a := k.account(v.ID, v.Name); a != nil {
		return *a.applied.Load()
	}
	return nil
}

// Desk returns that of a node in the last plan, or nil. It serves for as long as plans have the node.
func (k *Keeper) Desk(n *layout.Node) class.Desk {
	if a := k.account(n.VPN.ID, n.VPN.Name); a != nil {
		a.mu.Lock()
		defer a.mu.Unlock()
		if d := a.desks[n.Name]; d != nil {
			return d
		}
	}
	return nil
}

func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }
