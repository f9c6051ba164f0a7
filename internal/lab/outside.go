package lab

import (
	"errors"
	"net/netip"
)

// The host on the provider's network is made when it is first used. It hangs on the
// controller's router, toward which all others have their default route.
const outside, outsidePort = "outside", "lab-outside"

func (t topology) outsideGateway() netip.Prefix {
	if t.ipv6 {
		return netip.MustParsePrefix("fd56:4e53:1::6443:1/126")
	}
	return netip.MustParsePrefix("100.67.0.1/30")
}

// matchOutside makes that host, or mends its way after a reboot.
func (r *rack) matchOutside() error {
	gateway, seat := r.last.outsideGateway(), r.last.reached[0]
	p := plug{socket{port: port{seat, outsidePort}}, hostAddresses([]netip.Prefix{gateway}), []netip.Addr{gateway.Addr()}}
	if err := r.matchHost(outside, []plug{p}); err != nil {
		return err
	}
	ns := r.routers[seat].ns
	device, err := ns.LinkByName(outsidePort)
	if err != nil {
		return err
	}
	return errors.Join(addAddress(ns, device, gateway), ns.LinkSetUp(device))
}
