package hosts

import (
	"crypto/sha256"
	"encoding/hex"
	"net"
	"net/netip"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/insomniacslk/dhcp/iana"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/vpn"
)

const (
	offerTime   = 30 * time.Second
	declineTime = 10 * time.Minute
)

// A dhcpServer is RFC 2131 §4.3 for one site. It is pure.
type dhcpServer struct {
	*pool
	dns     []net.IP
	mtu     int
	unsaved bool // it has promised or freed an address
}

func newDHCPServer(s vpn.Site, mtu int, stored map[netip.Addr]lease) *dhcpServer {
	d := &dhcpServer{pool: newPool(s, stored), mtu: mtu}
	for _, a := range s.DNS {
		if a.Is4() {
			d.dns = append(d.dns, a.AsSlice())
		}
	}
	return d
}

// answer returns nil if there is nothing to say to m, which was sent to an address.
func (d *dhcpServer) answer(now time.Time, m *dhcpv4.DHCPv4, to netip.Addr) *dhcpv4.DHCPv4 {
	own, server := d.subnet.Addr(), kernel.Addr(m.ServerIdentifier())
	isLocal := m.GatewayIPAddr.IsUnspecified() && (to == own || to == broadcast) // and not on its way to the customer's own server
	if !isLocal || m.OpCode != dhcpv4.OpcodeBootRequest || m.HWType != iana.HWTypeEthernet || len(m.ClientHWAddr) != 6 {
		return nil
	}
	client, wish, has := clientOf(m), kernel.Addr(m.RequestedIPAddress()), kernel.Addr(m.ClientIPAddr)
	held, known := d.byClient[client]
	if server.IsValid() && server != own {
		return nil // an offer of ours runs out by itself
	}
	switch m.MessageType() {
	case dhcpv4.MessageTypeDiscover:
		a, ok := d.choose(now, client, wish)
		if !ok {
			return nil
		}
		if until := now.Add(offerTime); d.leases[a].Until.Before(until) {
			d.set(a, lease{client, until})
		}
		return d.reply(m, dhcpv4.MessageTypeOffer, a)

	case dhcpv4.MessageTypeRequest:
		var granted bool
		switch {
		case server.IsValid(): // SELECTING; a restart may have lost the offer
			granted = d.mayTake(now, client, wish)
		case has.IsUnspecified(): // INIT-REBOOT
			if !known && (!wish.IsValid() || d.subnet.Contains(wish) && d.leases[wish].Until.Before(now)) {
				return nil // it may have that from another server
			}
			granted = known && wish == held
		default: // RENEWING or REBINDING
			if wish = has; !known && to == broadcast && d.subnet.Contains(wish) && !d.has(wish) {
				return nil // likewise
			}
			granted = d.mayTake(now, client, wish)
		}
		if !granted {
			return d.reply(m, dhcpv4.MessageTypeNak, netip.Addr{})
		}
		d.record(wish, lease{client, now.Add(d.Lease)})
		return d.reply(m, dhcpv4.MessageTypeAck, wish)

	case dhcpv4.MessageTypeDecline:
		if known && wish == held {
			d.record(held, lease{Until: now.Add(declineTime)})
		}
	case dhcpv4.MessageTypeRelease:
		if known && has == held {
			d.record(held, lease{client, now})
		}
	case dhcpv4.MessageTypeInform:
		if d.subnet.Contains(has) {
			return d.reply(m, dhcpv4.MessageTypeAck, netip.Addr{})
		}
	}
	return nil
}

func (d *dhcpServer) record(a netip.Addr, l lease) {
	d.set(a, l)
	d.unsaved = true
}

// clientOf takes a client that names itself by its hardware address for the same as
// one that doesn't name itself.
func clientOf(m *dhcpv4.DHCPv4) string {
	id := m.Options.Get(dhcpv4.OptionClientIdentifier)
	if len(id) == 0 {
		id = append([]byte{byte(m.HWType)}, m.ClientHWAddr...)
	} else if len(id) > sha256.Size {
		sum := sha256.Sum256(id)
		id = sum[:]
	}
	return hex.EncodeToString(id)
}

// reply follows table 3 of RFC 2131, and RFC 6842.
func (d *dhcpServer) reply(m *dhcpv4.DHCPv4, kind dhcpv4.MessageType, yours netip.Addr) *dhcpv4.DHCPv4 {
	own := d.subnet.Addr().AsSlice()
	r := &dhcpv4.DHCPv4{Options: dhcpv4.OptionsFromList(dhcpv4.OptMessageType(kind), dhcpv4.OptServerIdentifier(own))}
	dhcpv4.WithReply(m)(r)
	dhcpv4.WithOptionCopied(m, dhcpv4.OptionClientIdentifier)(r)
	if kind == dhcpv4.MessageTypeNak {
		return r
	}
	if kind == dhcpv4.MessageTypeAck {
		r.ClientIPAddr = m.ClientIPAddr
	}
	if yours.IsValid() {
		r.YourIPAddr = yours.AsSlice()
		r.UpdateOption(dhcpv4.OptIPAddressLeaseTime(d.Lease))
		r.UpdateOption(dhcpv4.OptRenewTimeValue(d.Lease / 2))
		r.UpdateOption(dhcpv4.OptRebindingTimeValue(d.Lease / 8 * 7))
	}
	r.UpdateOption(dhcpv4.OptSubnetMask(net.CIDRMask(d.subnet.Bits(), 32)))
	r.UpdateOption(dhcpv4.OptRouter(own))
	r.UpdateOption(dhcpv4.Option{Code: dhcpv4.OptionInterfaceMTU, Value: dhcpv4.Uint16(d.mtu)})
	if d.dns != nil {
		r.UpdateOption(dhcpv4.OptDNS(d.dns...))
	}
	return r
}

// destination follows RFC 2131 §4.1.
func destination(reply *dhcpv4.DHCPv4) (net.HardwareAddr, netip.Addr) {
	if has := kernel.Addr(reply.ClientIPAddr); has.IsValid() && !has.IsUnspecified() {
		return reply.ClientHWAddr, has
	} else if reply.IsBroadcast() || reply.MessageType() == dhcpv4.MessageTypeNak {
		return broadcastMAC, broadcast
	}
	return reply.ClientHWAddr, kernel.Addr(reply.YourIPAddr)
}
