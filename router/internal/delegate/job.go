package delegate

import (
	"crypto/sha256"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vns-router/vns/internal/bundle"
	"github.com/vns-router/vns/internal/deploy"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/sandbox"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

// Each VPN's user is this plus its ID, far from those of people and containers.
const firstUser = 0x75000000

// A job is one delegate on one node. It is never modified.
type job struct {
	vpn.Delegate
	node     *layout.Node
	deployed bool
	weight   int

	identity string // covers all that takes a new sandbox to change
	topology string // covers all that its protocol would have to learn
}

func newJob(n *layout.Node, d vpn.Delegate, deployed bool) *job {
	j := &job{Delegate: d, node: n, deployed: deployed}
	j.identity = digest(n.VPN.Name, j.Name, j.Bundle, j.Command, j.Realtime, j.isPreset(), n.Name, n.Loopback, j.address(n.Node))
	if j.Routes {
		var parts []any
		for _, l := range n.VPN.Links {
			parts = append(parts, l.Addresses, l.Cost)
		}
		j.topology = digest(parts...)
	}
	return j
}

// boxName is the same for any delegate that routes, which so inherits the routes.
func boxName(n *layout.Node, slot int) string {
	return fmt.Sprintf("%d-%d-%d", n.VPN.ID, n.Number, slot)
}

// jobsOf returns them by box.
func jobsOf(l *layout.Layout, deployments []signal.Deployment) map[string]*job {
	byVPN := make(map[string][]signal.Deployment)
	for _, d := range deployments {
		byVPN[d.VPN] = append(byVPN[d.VPN], d)
	}
	jobs := make(map[string]*job)
	for _, n := range l.Nodes {
		var deployed []vpn.Delegate
		for _, d := range byVPN[n.VPN.Name] {
			if d.Nodes == nil || slices.Contains(d.Nodes, n.Name) {
				deployed = deploy.With(deployed, d.Delegate)
			}
		}
		all, _ := deploy.Merge(n.VPN, deployed) // the controller lists what is too much
		for _, d := range all {
			isDeployed := n.VPN.SelfService != nil && slices.ContainsFunc(deployed, func(other vpn.Delegate) bool { return other.Name == d.Name && other.Slot == d.Slot })
			jobs[boxName(n, d.Slot)] = newJob(n, d, isDeployed)
		}
	}
	weigh(jobs)
	return jobs
}

// weigh gives each job its CPU. What nobody has reserved goes in equal parts to the
// VPNs that have a job without any, so deploying more of those gains nothing.
func weigh(jobs map[string]*job) {
	free, sharing := int(vpn.AllCPU), make(map[uint16]int)
	for _, j := range jobs {
		if free -= int(j.CPU); j.CPU == 0 {
			sharing[j.node.VPN.ID]++
		}
	}
	for _, j := range jobs {
		if j.weight = int(j.CPU); j.CPU == 0 {
			j.weight = max(1, free/len(sharing)/sharing[j.node.VPN.ID])
		}
	}
}

func (j *job) spec() *sandbox.Spec {
	return &sandbox.Spec{User: firstUser + int(j.node.VPN.ID), Command: j.Command, Env: environment, Realtime: j.Realtime}
}

func (j *job) limits() sandbox.Limits {
	return sandbox.Limits{Weight: j.weight, Memory: uint64(j.Memory), Processes: j.Processes}
}

func (j *job) isPreset() bool { return j.Routes && j.node.VPN.Routing != vpn.Custom }

func digest(parts ...any) string {
	return fmt.Sprintf("%x", sha256.Sum256(encode(parts)))
}

// address is the delegate's own on a node.
func (j *job) address(n *vpn.Node) netip.Addr {
	if j.Routes {
		return n.Loopback
	}
	a := n.Annex.Addr()
	for range j.Slot - 1 {
		a = a.Next()
	}
	return a
}

// facts takes the name of each end's twin.
func (j *job) facts(twins map[string]string) bundle.Facts {
	n := j.node
	f := bundle.Facts{VPN: n.VPN.Name, ID: n.VPN.ID, Node: n.Name, Loopback: n.Loopback, Address: j.address(n.Node), MTU: n.VPN.MTU, Links: []bundle.Link{}, Sites: []bundle.Site{}}
	six := func(a netip.Addr) netip.Addr {
		if !routes6(n.VPN) {
			return netip.Addr{}
		}
		return layout.Loopback6(a)
	}
	f.IPv6, f.Loopback6, f.Address6 = routes6(n.VPN), six(f.Loopback), six(f.Address)
	for _, e := range n.Ends {
		f.Links = append(f.Links, bundle.Link{
			Name: twins[e.Device], Address: e.Address.Addr(), Prefix: e.Address.Masked(),
			Peer: e.Peer, PeerAddress: e.PeerAddress, Cost: e.Cost, Bandwidth: uint64(e.Bandwidth),
		})
		if f.IPv6 && j.Routes {
			f.Links[len(f.Links)-1].PeerAddress6 = layout.LinkLocal(twinMAC(e.PeerAddress))
		}
	}
	for _, s := range n.Sites {
		site := bundle.Site{Name: s.Name}
		site.Addresses, site.Addresses6 = byFamily(s.Addresses)
		site.Prefixes, site.Prefixes6 = byFamily(s.Prefixes())
		f.Sites = append(f.Sites, site)
	}
	for i, other := range n.VPN.Nodes {
		address := j.address(&n.VPN.Nodes[i])
		f.Nodes = append(f.Nodes, bundle.Node{Name: other.Name, Loopback: other.Loopback, Address: address, Loopback6: six(other.Loopback), Address6: six(address)})
	}
	return f
}

func byFamily(all []netip.Prefix) (four, six []netip.Prefix) {
	four = []netip.Prefix{} // a list in JSON
	for _, p := range all {
		if p.Addr().Is4() {
			four = append(four, p)
		} else {
			six = append(six, p)
		}
	}
	return four, six
}
