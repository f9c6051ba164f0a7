package vpn

import (
	"slices"

	"github.com/vns-router/vns/internal/source"
)

var nodeKeys = source.Keys{Of: "a node", Known: []string{"router"}}

type nodeDecl struct {
	Node
	vpn      *vpnDecl
	floating bool        // the file leaves its router to the embedder
	router   *routerDecl // nil if that is unknown
	index    int         // in the VPN's nodes
	edge     bool

	designed bool // a core node that the file doesn't have

	// An unknown name gets a node too, so that all its uses agree.
	unknown bool
	guess   string

	at source.Value // its declaration, or else its first use
}

func (c *compiler) readNodes(v *vpnDecl, nodes source.Value) {
	for key, value := range nodes.Entries() {
		name, at := readName(key), value.Fields(&nodeKeys).Get("router")
		namesake, router := c.router[name], c.findRouter(at)
		switch {
		case !at.Given() && namesake != nil:
			router = namesake
		case router != nil && namesake != nil && router != namesake:
			key.Errorf("%q already means the node on router %[1]q, so it can't be on %q; give this node another name", name, router.Name)
			router = nil
		}
		if n := c.addNode(v, name, router, key); n != nil && namesake == nil && !at.Given() && value.IsMapping() {
			n.floating, c.floating = true, append(c.floating, n)
		}
	}
}

// checkNamed refuses what belongs to one router, if n could be on any.
func (n *nodeDecl) checkNamed(at source.Value, what string) bool {
	if n.floating {
		at.With(n.at).Errorf(`node %q names no router, so it can't have %s; give it a "router" (line %d), or remove this`, n.Name, what, n.at.Line())
	}
	return !n.floating
}

func (n *nodeDecl) seat(r *routerDecl) {
	if n.router, n.Router = r, ""; r != nil {
		n.Router = r.Name
	}
}

func (c *compiler) previousRouter(n *nodeDecl) *routerDecl {
	return c.router[n.vpn.previousNodes[n.Name].Router]
}

// seatRunning takes the floating nodes' routers away. With keep, it leaves those that run where
// they are, as far as "max_nodes" still allows. It reports whether all have a router.
func (c *compiler) seatRunning(keep bool) bool {
	count := make([]int, len(c.routers))
	for _, v := range c.vpns {
		for _, n := range v.nodes {
			if !n.floating && n.router != nil && n.router == c.previousRouter(n) {
				count[n.router.index]++
			}
		}
	}
	all := true
	for _, n := range c.floating {
		r := c.previousRouter(n)
		if !keep || r == nil || count[r.index] >= r.maxNodes {
			r, all = nil, false
		} else {
			count[r.index]++
		}
		n.seat(r)
	}
	return all
}

// addNode returns nil if the network has too many.
func (c *compiler) addNode(v *vpnDecl, name string, router *routerDecl, at source.Value) *nodeDecl {
	if !c.totals.nodes.spend(1, at) {
		return nil
	}
	n := &nodeDecl{Node: Node{Name: name}, vpn: v, index: len(v.nodes), at: at}
	n.seat(router)
	v.nodes = append(v.nodes, n)
	v.node[name] = n
	return n
}

// findNode returns the node that ref names, or nil if it can't be read. A
// router's name brings the VPN's node on that router into being.
func (c *compiler) findNode(v *vpnDecl, ref source.Value) *nodeDecl {
	name := readReference(ref)
	if name == "" {
		return nil
	}
	n := v.node[name]
	if n == nil {
		if n = c.addNode(v, name, c.router[name], ref); n == nil {
			return nil
		}
		n.unknown = n.router == nil
	}
	if n.unknown {
		n.guess = ref.Unknown("router or node", func(yield func(string) bool) {
			for _, r := range c.routers {
				if !yield(r.Name) {
					return
				}
			}
			for _, n := range v.nodes {
				if !n.unknown && !yield(n.Name) {
					return
				}
			}
		})
	}
	return n
}

// An attachment is a site, or something else that makes a node an edge.
type attachment struct {
	title string
	node  *nodeDecl
	at    source.Value
}

// findEdge is findNode for an attachment. It also returns the node's name.
func (c *compiler) findEdge(v *vpnDecl, ref source.Value, title string) (*nodeDecl, string) {
	n := c.findNode(v, ref)
	if n == nil {
		return nil, ""
	}
	n.edge, v.attachments = true, append(v.attachments, attachment{title, n, ref})
	return n, n.Name
}

func (v *vpnDecl) nodesByName() []*nodeDecl {
	return sortedBy(v.nodes, func(n *nodeDecl) string { return n.Name })
}

// checkMaxNodes counts the nodes that already run first, to blame a newcomer.
func (c *compiler) checkMaxNodes() {
	count := make([]int, len(c.routers))
	for _, running := range []bool{true, false} {
		for _, v := range c.vpns {
			for _, n := range v.nodes {
				r := n.router
				if r == nil || running != (v.previousNodes[n.Name].Router == r.Name) {
					continue
				}
				if count[r.index]++; count[r.index] > r.maxNodes {
					n.at.Errorf(`vpn %q needs a node on router %q, which has no room under its "max_nodes: %d"; use another router, or raise that%s`, v.Name, r.Name, r.maxNodes, c.makeRoom(r))
				}
			}
		}
	}
}

// makeRoom offers to move the floating and designed nodes of a full router, if it has any.
func (c *compiler) makeRoom(r *routerDecl) source.Lazy {
	return func() string {
		if slices.ContainsFunc(c.floating, func(n *nodeDecl) bool { return n.router == r }) ||
			slices.ContainsFunc(c.vpns, func(v *vpnDecl) bool { n := v.node[r.Name]; return n != nil && n.designed }) {
			return `, or let "--rebalance" move the nodes that were placed there`
		}
		return ""
	}
}
