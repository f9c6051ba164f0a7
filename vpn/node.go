package vpn

import "github.com/vns-router/vns/internal/source"

var nodeKeys = source.Keys{Of: "a node", Known: []string{"router"}}

type nodeDecl struct {
	Node
	router *routerDecl // nil if that is unknown
	index  int         // in the VPN's nodes
	edge   bool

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
		case !at.Given() && value.IsMapping():
			key.Errorf(`node %q names no router, and placing nodes is not supported in this release; add, for example, "router: %s"`, name, c.routers[0].Name)
		case router != nil && namesake != nil && router != namesake:
			key.Errorf("%q already means the node on router %[1]q, so it can't be on %q; give this node another name", name, router.Name)
			router = nil
		}
		c.addNode(v, name, router, key)
	}
}

// addNode returns nil if the network has too many.
func (c *compiler) addNode(v *vpnDecl, name string, router *routerDecl, at source.Value) *nodeDecl {
	if !c.totals.nodes.spend(1, at) {
		return nil
	}
	n := &nodeDecl{Node: Node{Name: name}, router: router, index: len(v.nodes), at: at}
	if router != nil {
		n.Router = router.Name
	}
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
					n.at.Errorf(`vpn %q needs a node on router %q, which has no room under its "max_nodes: %d"; use another router, or raise that`, v.Name, r.Name, r.maxNodes)
				}
			}
		}
	}
}
