package vpn

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/source"
)

const mostRemoteUsers = 10_000 // of one VPN

var remoteKeys = source.Keys{Of: "remote_users", Known: []string{"addresses", "at", "max_users"}}

func (c *compiler) readRemoteUsers(v *vpnDecl, at source.Value) {
	if !at.Given() {
		return
	}
	r := DefaultRemoteUsers()
	if v.RemoteUsers = &r; !at.IsMapping() {
		if !readBool(at) {
			r.Most = 0
		}
		return
	}
	f := at.Fields(&remoteKeys)
	r.Most = readInt(f.Get("max_users"), 0, mostRemoteUsers, r.Most)
	if pools := f.Get("addresses"); pools.Given() {
		r.Addresses = readOneOfEach(pools, "10.200.0.0/24", func(item source.Value) (netip.Prefix, netip.Addr) {
			p := readNetwork(item)
			if !p.IsValid() || !checkUnicast(item, p) {
				return p, netip.Addr{}
			}
			v.claims = append(v.claims, claim{p, "the remote users", item})
			return p, p.Addr()
		})
	}
	nodes, _ := f.Get("at").Several()
	for item := range nodes {
		if n, _ := c.findEdge(v, item, "the remote users"); n != nil {
			r.Nodes = append(r.Nodes, n.Name)
		}
	}
	slices.Sort(r.Nodes)
	r.Nodes = slices.Compact(r.Nodes)
}

// The last label of a host's name starts with a letter (RFC 1123 §2.1).
var hostName = regexp.MustCompile(`^([a-z0-9][a-z0-9-]*\.)*[a-z][a-z0-9-]*\.?$`)

// readEndpoint reads a host's name or address.
func readEndpoint(v source.Value) string {
	text, ok := v.Text("vpn.example.com")
	if a, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil && a.Zone() == "" {
		checkUnicast(v, hostPrefix(a))
		return a.String()
	}
	if text = strings.ToLower(text); ok && !hostName.MatchString(text) {
		v.Errorf("endpoint %s is no host; write a name or an address without a port, such as vpn.example.com", v)
	}
	return text
}
