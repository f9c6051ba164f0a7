package vpn

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/vns-router/vns/internal/source"
)

var importKeys = source.Keys{Of: "an import", Known: []string{"prefixes", "at"}}

type importDecl struct {
	prefixes []netip.Prefix // nil if one was refused
	node     *nodeDecl      // nil until it is chosen

	at struct{ from, prefixes, node source.Value }
}

func (c *compiler) readImports(v *vpnDecl, all source.Value) {
	v.imports = make(map[string]*importDecl)
	for key, value := range all.Entries() {
		i, from := new(importDecl), readReference(key)
		if i.at.from, i.at.prefixes = key, value; value.HasEntries() {
			f := value.Fields(&importKeys)
			i.at.prefixes, i.at.node = f.Need("prefixes", "[10.9.0.0/24]"), f.Get("at")
		}
		title := fmt.Sprintf("the import from %q", from)
		i.node, _ = c.findEdge(v, i.at.node, title)
		i.prefixes = c.readPrefixes(i.at.prefixes, func(at source.Value, p netip.Prefix) {
			if p.Bits() == 0 {
				at.Errorf(`an import can't be a default route; name the networks to share, or give the VPN "internet"`)
			} else {
				v.claims = append(v.claims, claim{p, title, at})
			}
		})
		v.imports[from] = i
	}
}

// joinImports pairs each import with the one that leads back. It needs the VPN-IDs.
func (c *compiler) joinImports() {
	vpns := indexBy(c.vpns, func(v *vpnDecl) string { return v.Name })
	own := make(map[*vpnDecl]map[netip.Prefix]bool)
	for _, v := range c.vpnsByName {
		for _, from := range slices.Sorted(maps.Keys(v.imports)) {
			switch i, other := v.imports[from], vpns[from]; {
			case other == nil:
				i.at.from.Unknown("vpn", maps.Keys(vpns))
			case other == v:
				i.at.from.Errorf("vpn %q can't import from itself; name another", v.Name)
			case other.imports[v.Name] == nil:
				i.at.from.With(v.at.name).Errorf(`vpn %q imports nothing from %q, so no answer could come back;`+"\n"+
					`add "imports: {%[2]s: [PREFIX]}" to it (line %d), with the networks of %[2]q that may use these`, from, v.Name, other.at.name.Line())
			default:
				if own[other] == nil {
					own[other] = other.own()
				}
				for _, p := range i.prefixes {
					if !enclosing(own[other], p).IsValid() && other.readsWell {
						i.at.prefixes.With(i.at.from).Errorf("%v lies in no one network of a site of vpn %q; import such a network, or a part of it", p, from)
					}
				}
				if v.Name < from {
					v.meet(other)
				}
			}
		}
	}
	for _, v := range c.vpns {
		slices.SortFunc(v.Imports, func(a, b Import) int { return cmp.Compare(a.From, b.From) })
	}
}

// meet picks a router on which both VPNs have a node that may see cleartext.
func (v *vpnDecl) meet(other *vpnDecl) {
	ours, theirs := v.imports[other.Name], other.imports[v.Name]
	far := make(map[string]*nodeDecl) // by router
	for _, n := range other.junctions(theirs, v.previous.ID) {
		far[n.Router] = cmp.Or(far[n.Router], n)
	}
	for _, n := range v.junctions(ours, other.previous.ID) {
		if m := far[n.Router]; m != nil {
			v.join(n, other, ours)
			other.join(m, v, theirs)
			return
		}
	}
	if v.readsWell && other.readsWell {
		cmp.Or(ours.at.node, theirs.at.node, ours.at.from).With(v.at.name).Errorf("vpns %q and %q have no router on which both have a site, or the node that their import names;\n"+
			`give both a node on one router, and name it in each, as in "imports: {%[2]s: {at: NODE, prefixes: [...]}}"`, v.Name, other.Name)
	}
}

// junctions returns the nodes that an import may be at, best first. It makes no core node
// of an encrypted VPN into an edge unasked, since that would give its router keys.
func (v *vpnDecl) junctions(i *importDecl, previousID uint16) []*nodeDecl {
	nodes := []*nodeDecl{i.node}
	if !i.at.node.Given() {
		nodes = v.nodesByName()
	}
	nodes = slices.DeleteFunc(nodes, func(n *nodeDecl) bool {
		return n == nil || n.router == nil || n.designed || !n.edge && v.Encryption != Unencrypted
	})
	for _, was := range v.previous.Imports {
		if at := slices.IndexFunc(nodes, func(n *nodeDecl) bool { return n.Name == was.Node }); at > 0 && was.From == previousID {
			nodes = slices.Concat(nodes[at:at+1], nodes[:at], nodes[at+1:])
		}
	}
	return nodes
}

func (v *vpnDecl) join(n *nodeDecl, other *vpnDecl, i *importDecl) {
	v.Imports = append(v.Imports, Import{other.ID, n.Name, i.prefixes})
	if !i.at.node.Given() {
		v.attachments = append(v.attachments, attachment{fmt.Sprintf("the import from %q", other.Name), n, i.at.from})
	}
}
