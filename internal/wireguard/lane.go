package wireguard

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/classify"
	"github.com/vns-router/vns/internal/hook"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/wireguard/device"
)

// mostLanes is of one VPN on a router, so that no customer can take all the ports.
const mostLanes = 4096

var firstPort, lastPort = class.WireGuardPorts.First, class.WireGuardPorts.Last

var everything = []netip.Prefix{netip.PrefixFrom(netip.IPv4Unspecified(), 0), netip.PrefixFrom(netip.IPv6Unspecified(), 0)}

// A lane is this end's device for one tag of a tunnel. WireGuard forgets all about a
// packet but its device's mark, and one class overtaking another would trip replay protection.
type lane struct {
	name     string
	tag      uint8
	index    int
	inKernel bool
	port     uint16
	key      device.Key  // the public one; only the device has the other
	peer     device.Peer // zero until the far end has told of its own
	expires  time.Time   // zero while either end may send on it
}

func (l *lane) hasPeer() bool { return l.peer.Endpoint.IsValid() }

type lanesByTag map[uint8]*lane

func (m lanesByTag) tags() (all tags) {
	for tag := range m {
		all |= 1 << tag
	}
	return all
}

// laneName is the tunnel device's, a letter that tells a lane from those that it replaces,
// and the tag.
func (t *tunnel) laneName(tag uint8) (string, error) {
	for letter := 'a'; letter <= 'z'; letter++ {
		name := fmt.Sprintf("%s%c%d", t.Device, letter, tag)
		if !slices.ContainsFunc(t.lanes, func(l *lane) bool { return l.name == name }) {
			return name, nil
		}
	}
	return "", errors.New("too many of its old keys are still in use")
}

// config is what l's device should be. Its alias begins with the tunnel's identity, by
// which the next daemon knows it.
func (t *tunnel) config(l *lane) device.Config {
	c := device.Config{
		Name: l.name, Alias: fmt.Sprintf("%s %s/%s tunnel to %s, tag %d", t.identity, t.name.VPN, t.name.From, t.name.To, l.tag),
		Master: t.node.Access.Device, MTU: layout.CustomerMTU(t.node.VPN), IPv6: t.node.VPN.IPv6,
		Port: l.port, Mark: t.node.WireGuardMarks() + uint32(l.tag), SocketVRF: t.node.Transit.Device,
	}
	if l.hasPeer() {
		c.Peers = []device.Peer{l.peer}
	}
	return c
}

// addLane makes one with a new key, a free port and no peer.
func (k *Keeper) addLane(t *tunnel, tag uint8) (*lane, error) {
	taken, own := make(map[uint16]bool), 0
	for _, other := range k.tunnels {
		for _, l := range other.lanes {
			if taken[l.port] = true; other.name.ID == t.name.ID {
				own++
			}
		}
	}
	if own >= mostLanes {
		return nil, fmt.Errorf("the VPN has %d WireGuard devices on router %s, which is the most; use fewer classes and reservations, or IPsec", own, t.node.Router)
	}
	name, err := t.laneName(tag)
	if err != nil {
		return nil, err
	}

	ports := int(lastPort-firstPort) + 1
	l, start := &lane{name: name, tag: tag}, rand.N(ports)
	err = fmt.Errorf("router %s has no free UDP port from %d to %d; move some WireGuard VPNs to IPsec", t.node.Router, firstPort, lastPort)
	for i := range ports {
		if l.port = firstPort + uint16((start+i)%ports); taken[l.port] {
			continue
		}
		s, refusal := k.host.Set(t.config(l))
		if refusal == nil {
			l.index, l.inKernel, l.key = s.Index, s.InKernel, s.PublicKey
			t.lanes, k.isAhead = append(t.lanes, l), true
			return l, nil
		} else if !errors.Is(refusal, unix.EADDRINUSE) {
			err = refusal
			break
		}
	}
	return nil, errors.Join(err, k.host.Remove(name))
}

// steer has the tunnel device hand each packet to the lane of its class, or else the
// default's. It has no IPsec policy, so it sends nothing by itself.
func (k *Keeper) steer(t *tunnel, using lanesByTag, changed func(string)) error {
	link, err := k.nl.LinkByName(t.Device)
	if err != nil {
		return fmt.Errorf("tunnel %s: %w", t.Device, err)
	}
	differed, err := hook.Set(k.tc, link.Attrs().Index, hook.Egress, classify.Steer(t.rules, func(tag uint8) int {
		for _, l := range []*lane{using[tag], using[0]} {
			if l != nil {
				return l.index
			}
		}
		return 0
	}))
	if differed {
		changed("the classifier of " + t.Device)
	}
	if err != nil {
		return fmt.Errorf("tunnel %s: %w", t.Device, err)
	}
	return nil
}
