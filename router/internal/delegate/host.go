// Package delegate runs customers' programs on their nodes, each in a sandbox, and
// copies the routes of those that route into their nodes' tables.
//
// Each delegate has a goroutine of its own, and shares no lock with forwarding. So
// whatever one does, no other VPN waits for it.
package delegate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/sandbox"
	"github.com/vns-router/vns/router/internal/clerk"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

// A Host runs a router's delegates. It is safe for concurrent use.
type Host struct {
	// Learned, if it is set before the first Apply, returns what BGP and remote users have put
	// behind the nodes of an unencrypted VPN, as the node with a table knows it. The first claim to a prefix holds.
	Learned func(table uint32) []layout.Learned

	yard     sandbox.Yard
	cache    cache
	nl       *netlink.Handle
	router   clerk.Router
	repaired func(what string)

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	mu          sync.Mutex
	layout      *layout.Layout // nil before the first plan
	deployments *signal.Deployments
	delegates   map[string]*delegate // by box
}

var noDeployments = new(signal.Deployments)

// Open starts nothing. It keeps bundles in dir, and gets those that it lacks from
// fetch. It tells repaired of routes that somebody had changed by hand.
func Open(dir string, router clerk.Router, fetch func(ctx context.Context, hash string) ([]byte, error), repaired func(what string)) (*Host, error) {
	yard, err := sandbox.YardHere()
	if err != nil {
		return nil, err
	}
	h := &Host{yard: yard, cache: cache{dir: dir, fetch: fetch}, router: router, repaired: repaired, deployments: noDeployments, delegates: make(map[string]*delegate)}
	if h.nl, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
		return nil, err
	}
	h.ctx, h.stop = context.WithCancel(context.Background())
	return h, nil
}

// Close leaves the delegates running.
func (h *Host) Close() {
	h.stop()
	h.running.Wait()
	h.nl.Close()
}

// Check returns what this router lacks for p's delegates, if anything.
func Check(p *vpn.Plan) error {
	if !slices.ContainsFunc(p.VPNs, func(v vpn.VPN) bool { return v.Delegates != nil || v.SelfService != nil }) {
		return nil
	}
	return cmp.Or(kernel.CheckCgroups(), sandbox.CheckPrograms(p.VPNs))
}

// Fetch returns once p's bundles are on disk.
func (h *Host) Fetch(ctx context.Context, p *vpn.Plan) error {
	for hash := range bundlesOf(p) {
		if err := h.FetchBundle(ctx, hash); err != nil {
			return err
		}
	}
	return nil
}

// FetchBundle returns once that one is on disk.
func (h *Host) FetchBundle(ctx context.Context, hash string) (err error) {
	if !h.cache.has(hash) {
		_, err = h.cache.read(ctx, hash)
	}
	return err
}

func bundlesOf(plans ...*vpn.Plan) map[string]bool {
	hashes := make(map[string]bool)
	for _, p := range plans {
		for _, v := range p.VPNs {
			for _, d := range v.Delegates {
				hashes[d.Bundle] = true
			}
		}
	}
	delete(hashes, "")
	return hashes
}

// Hold takes what tenants have deployed, and every plan that the router may yet run.
// It forgets all other bundles.
func (h *Host) Hold(deployments *signal.Deployments, plans []*vpn.Plan) {
	kept, deployments := bundlesOf(plans...), cmp.Or(deployments, noDeployments)
	for _, d := range deployments.All {
		kept[d.Bundle] = true
	}
	if len(plans) > 0 {
		h.cache.prune(kept)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	changed := deployments != h.deployments
	if h.deployments = deployments; changed && h.layout != nil {
		h.assign(false)
	}
}

// Evict ends the sandboxes of VPNs whose ID l gives to another, before their devices
// change hands.
func (h *Host) Evict(l *layout.Layout) error {
	names := make(map[uint16]string)
	for _, n := range l.Nodes {
		names[n.VPN.ID] = n.VPN.Name
	}
	var errs []error
	for _, d := range h.all() {
		if j := d.current(); j != nil && cmp.Or(names[j.node.VPN.ID], j.node.VPN.Name) != j.node.VPN.Name {
			d.assign(nil, true)
			errs = append(errs, d.box.Kill())
		}
	}
	return errors.Join(errs...)
}

// Apply takes a plan whose devices are in place, and does not wait. Each delegate
// then compares its part of the kernel with it.
func (h *Host) Apply(l *layout.Layout) {
	h.mu.Lock()
	defer h.mu.Unlock()
	first := h.layout == nil
	if h.layout = l; first {
		// An earlier daemon may have left some that the plan no longer has.
		for _, box := range h.yard.Boxes() {
			h.delegates[box.Name] = h.newDelegate(box)
		}
	}
	h.assign(true)
	if first {
		h.running.Go(h.sweep)
	}
}

// Recopy says that Learned may have a new answer for a table. It does not wait.
func (h *Host) Recopy(table uint32) {
	for _, d := range h.all() {
		if j := d.current(); j != nil && j.Routes && j.node.Transit.Table == table && j.node.VPN.Encryption == vpn.Unencrypted {
			ring(d.relearn)
		}
	}
}

// assign must be called with mu held.
func (h *Host) assign(byProvider bool) {
	jobs := jobsOf(h.layout, h.deployments.All)
	for name := range jobs {
		if h.delegates[name] == nil {
			h.delegates[name] = h.newDelegate(h.yard.Box(name))
		}
	}
	for name, d := range h.delegates {
		d.assign(jobs[name], byProvider)
	}
	h.dropClasses(jobs)
}

// dropClasses removes those of delegates that have gone.
func (h *Host) dropClasses(jobs map[string]*job) {
	owners := make(map[*layout.Node][]string)
	for _, j := range jobs {
		owners[j.node] = append(owners[j.node], j.Name)
	}
	for _, n := range h.layout.Nodes {
		if desk := h.router.Desk(n); desk != nil {
			for _, a := range desk.Book().Added {
				if a.Owner != "" && !slices.Contains(owners[n], a.Owner) {
					desk.Remove(a.Path())
				}
			}
		}
	}
}

// retire forgets a delegate that has cleared up, unless it has a job again.
func (h *Host) retire(d *delegate) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if d.current() != nil {
		return false
	}
	if delete(h.delegates, d.box.Name); len(h.delegates) == 0 {
		_ = h.yard.Clear() // what stays is empty
	}
	return true
}

func (h *Host) sweep() {
	tables := make(map[uint32]bool)
	err := sweep(0, func(table uint32) bool {
		if _, known := tables[table]; !known {
			tables[table] = slices.ContainsFunc(h.all(), func(d *delegate) bool {
				j := d.current()
				return j != nil && j.Routes && j.node.Transit.Table == table
			})
		}
		return tables[table]
	})
	if err != nil {
		slog.Warn("removing the routes of delegates that have gone", "err", err)
	}
}

func (h *Host) all() []*delegate {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Collect(maps.Values(h.delegates))
}

// Statuses returns those of a VPN's delegates, or for "" of all.
func (h *Host) Statuses(vpn string) (all []Status) {
	for _, d := range h.all() {
		if s, ok := d.report(); ok && (vpn == "" || s.Node.VPN.Name == vpn) {
			all = append(all, s)
		}
	}
	slices.SortFunc(all, func(a, b Status) int { return strings.Compare(a.Name+" "+a.Node.Name, b.Name+" "+b.Node.Name) })
	return all
}

// A Place names one delegate on one node.
type Place struct{ VPN, Name, Node string }

func (h *Host) find(p Place) (*delegate, error) {
	for _, d := range h.all() {
		if s, ok := d.report(); ok && p == (Place{s.Node.VPN.Name, s.Name, s.Node.Name}) {
			return d, nil
		}
	}
	return nil, fmt.Errorf("node %q has no delegate %q; see `vns delegate list`", p.Node, p.Name)
}

// Log returns what is kept of a delegate's output from an offset on, and the next offset.
func (h *Host) Log(p Place, from int64) (text []byte, next int64, err error) {
	d, err := h.find(p)
	if err != nil {
		return nil, 0, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.owner != p.VPN { // it is still the log of a VPN that had this one's ID
		return nil, 0, nil
	}
	return d.box.Log(from)
}

// Restart gives a delegate a new sandbox, and does not wait.
func (h *Host) Restart(p Place) error {
	d, err := h.find(p)
	if err == nil {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.restart, d.status = true, d.status.restarted(false)
		ring(d.wake)
	}
	return err
}
