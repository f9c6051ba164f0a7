// Package setup reads the file that tells a new appliance what it is. It is pure.
package setup

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/source"
	"github.com/vns-router/vns/vpn"
)

// MaxSize is that of the file.
const MaxSize = 1 << 20

// A Setup is a file that has no mistakes.
type Setup struct {
	Name         string    `json:"name"`
	Router       bool      `json:"router,omitzero"`
	Controller   bool      `json:"controller,omitzero"`
	Addresses    []Address `json:"addresses,omitempty"`
	Routes       []Route   `json:"routes,omitempty"`
	Join         string    `json:"join,omitzero"`
	SSHKeys      []string  `json:"ssh_keys,omitempty"`
	UpgradeKeys  []string  `json:"upgrade_keys,omitempty"`
	PasswordHash string    `json:"password_hash,omitzero"`
}

// An Address is on a port, which goes by its name or its MAC as the file does.
type Address struct {
	Port   string       `json:"port"`
	Prefix netip.Prefix `json:"prefix"`
}

// A Route leads toward the controller until there is a plan, or to the provider's staff.
type Route struct {
	Prefix  netip.Prefix `json:"prefix"`
	Gateway netip.Addr   `json:"gateway"`
}

// A Port is one that the machine has.
type Port struct{ Name, MAC string }

// Is reports whether a file means p by that text.
func (p Port) Is(text string) bool {
	return text == p.Name || p.MAC != "" && strings.EqualFold(strings.ReplaceAll(text, "-", ":"), p.MAC)
}

var (
	keys = source.Keys{Of: "the file", Known: []string{"version", "name", "role", "addresses", "gateway", "routes", "join", "ssh_keys", "upgrade_keys", "password_hash"}}

	// SHA-512, SHA-256, yescrypt and bcrypt, as crypt(5) writes them.
	passwordHash = regexp.MustCompile(strings.ReplaceAll(`^\$(6\$(rounds=\d+\$)?@{1,16}\$@{86}|5\$(rounds=\d+\$)?@{1,16}\$@{43}|y\$@+\$@{1,86}\$@{43}|2[aby]\$\d\d\$@{53})$`, "@", "[./0-9A-Za-z]"))

	// A name as Linux takes it, or a MAC.
	portText = regexp.MustCompile(`^([^\s/:]{1,15}|([[:xdigit:]]{2}[:-]){5}[[:xdigit:]]{2})$`)
)

// Parse reports all of a file's mistakes together. With nil for ports, it takes any.
func Parse(name string, data []byte, ports []Port) (*Setup, error) {
	file, s := source.NewFile(name), new(Setup)
	file.Least = `"name" and "role"`
	f := file.Parse(data, MaxSize).Fields(&keys)
	if text, ok := f.Get("version").Text("1"); ok && text != "1" {
		f.Get("version").Errorf("version %s is unknown; this release reads version 1", f.Get("version"))
	}
	if text, ok := f.Need("name", "west").Text("west"); ok {
		if err := vpn.CheckName(text); err != nil {
			f.Get("name").Errorf("%v", err)
		}
		s.Name = text
	}
	s.readRole(f.Need("role", "router"))
	listed := s.readAddresses(f.Get("addresses"), ports)
	gateways, _ := f.Get("gateway").Several()
	for gateway := range gateways {
		s.readRoute(netip.Prefix{}, gateway)
	}
	for key, gateway := range f.Get("routes").Entries() {
		if p, ok := readPrefix(key, "192.0.2.0/24"); ok && p != p.Masked() {
			key.Errorf("%s has host bits set; write %v", key, p.Masked())
		} else if ok {
			s.readRoute(p, gateway)
		}
	}
	s.readJoin(f, listed)
	s.SSHKeys, s.UpgradeKeys = readKeys(f.Get("ssh_keys"), ""), readKeys(f.Get("upgrade_keys"), ssh.KeyAlgoED25519)
	if s.PasswordHash = secret(f.Get("password_hash")); f.Get("password_hash").Given() && !passwordHash.MatchString(s.PasswordHash) {
		f.Get("password_hash").Errorf("this is no whole hash of a password; give what `openssl passwd -6` prints")
	}
	if err := file.Err(); err != nil {
		return nil, err
	}
	return s, nil
}

// secret reads a value that no message may quote.
func secret(v source.Value) string {
	text, _ := v.Verbatim("a line of text")
	return strings.TrimSpace(text)
}

func (s *Setup) readRole(v source.Value) {
	roles, n := v.Several()
	if v.Given() && n == 0 {
		v.Errorf("role has no value; write router, controller or both")
	}
	for role := range roles {
		text, ok := role.Text("router")
		if text = strings.ToLower(text); ok && text != "router" && text != "controller" && text != "both" {
			role.Unknown("role", slices.Values([]string{"router", "controller", "both"}))
			text = "both" // which needs nothing more
		}
		s.Router, s.Controller = s.Router || text != "controller", s.Controller || text != "router"
	}
}

func readPrefix(v source.Value, example string) (netip.Prefix, bool) {
	text, ok := v.Text(example)
	p, err := netip.ParsePrefix(text)
	switch {
	case !ok:
	case err != nil:
		v.Errorf("%s is not an address with a prefix length; write it like %s", v, example)
	case p.Addr().Is4In6():
		v.Errorf("%s is IPv4 written as IPv6; write it like %s", v, example)
	default:
		return p, true
	}
	return p, false
}

// readAddresses reports whether the file lists any port, rightly or not.
func (s *Setup) readAddresses(all source.Value, ports []Port) (listed bool) {
	for key, value := range all.Entries() {
		listed = true
		port, ok := key.Text("eth0")
		if ok && ports != nil && !slices.ContainsFunc(ports, func(p Port) bool { return p.Is(port) }) {
			var names []string
			for _, p := range ports {
				names = append(names, p.Name)
			}
			key.Errorf("this machine has no port %s; give the MAC or the name of one of %s", key, strings.Join(names, ", "))
		} else if ok && !portText.MatchString(port) {
			key.Errorf("%s is neither a port's name nor a MAC; write it like enp1s0 or 52:54:00:12:34:56", key)
		}
		items, n := value.Several()
		if n == 0 {
			key.Errorf("port %s has no address; give one, such as 198.51.100.1/31", key)
		}
		for item := range items {
			p, ok := readPrefix(item, "198.51.100.1/31")
			switch {
			case !ok:
			case !p.Addr().IsGlobalUnicast() && (p.Addr().Is6() || !p.Addr().IsLinkLocalUnicast()):
				item.Errorf("%s can't be a machine's address; choose another", item)
			case isReserved(p):
				item.Errorf("%s stands for its whole subnet; choose a host's address in that", item)
			case slices.ContainsFunc(s.Addresses, func(a Address) bool { return a.Prefix.Addr() == p.Addr() }):
				item.Errorf("%v comes twice; remove one", p.Addr())
			default:
				s.Addresses = append(s.Addresses, Address{port, p})
			}
		}
	}
	return listed
}

// isReserved reports whether p is the first of its subnet or, in IPv4, the last, where that has room for them.
func isReserved(p netip.Prefix) bool {
	return p.Bits() < p.Addr().BitLen()-1 && (p == p.Masked() || p.Addr().Is4() && !p.Contains(p.Addr().Next()))
}

// readRoute takes the zero Prefix for the default of the gateway's family.
func (s *Setup) readRoute(to netip.Prefix, v source.Value) {
	text, ok := v.Text("198.51.100.0")
	gateway, err := netip.ParseAddr(text)
	if !to.IsValid() {
		to = netip.PrefixFrom(gateway, 0).Masked()
	}
	switch {
	case !ok:
	case err != nil:
		v.Errorf("the gateway %s is not an address; write it like 198.51.100.0", v)
	case gateway.Is4() != to.Addr().Is4():
		v.Errorf("the gateway %s has another IP version than %v; give one of the same", v, to)
	case !slices.ContainsFunc(s.Addresses, func(a Address) bool {
		return a.Prefix.Contains(gateway) && a.Prefix.Addr() != gateway && !isReserved(netip.PrefixFrom(gateway, a.Prefix.Bits()))
	}):
		v.Errorf(`the gateway %s is no neighbour in the subnet of any of "addresses"; mend one of them`, v)
	case slices.ContainsFunc(s.Routes, func(r Route) bool { return r.Prefix == to }):
		v.Errorf("there is a route to %v already; remove one", to)
	default:
		s.Routes = append(s.Routes, Route{to, gateway})
	}
}

func (s *Setup) readJoin(f source.Fields, listed bool) {
	v := f.Get("join")
	if s.Router && !s.Controller {
		f.Need("join", "vns1-join-...")
		if all := f.Need("addresses", "{eth0: 198.51.100.1/31}"); all.Given() && !listed {
			all.Errorf("a router needs an address to join from; give one, such as {eth0: 198.51.100.1/31}")
		}
	}
	if !v.Given() {
		return
	}
	switch token, err := pki.ParseToken(secret(v)); {
	case s.Controller:
		v.Errorf("a controller makes its own network, and joins no other; remove this, or write \"role: router\"")
	case err != nil:
		v.Errorf("join: %v", err)
	case token.Kind != pki.JoinToken:
		v.Errorf("this is a user's token; make one for the router with `vns token create ROUTER`")
	default:
		s.Join = token.Text()
	}
}

// readKeys returns lines for an authorized_keys file.
func readKeys(v source.Value, kind string) (lines []string) {
	items, _ := v.Several()
	for item := range items {
		text := secret(item) // it may be a private key, by mistake
		switch key, _, _, _, err := ssh.ParseAuthorizedKey([]byte(text)); {
		case err != nil || strings.ContainsAny(text, "\r\n"):
			item.Errorf("this is not one public key; give the line in a file such as ~/.ssh/id_ed25519.pub")
		case kind != "" && key.Type() != kind:
			item.Errorf("this key is not of type %s; make one with `ssh-keygen -t ed25519`", kind)
		default:
			lines = append(lines, text)
		}
	}
	return lines
}
