package hosts

import (
	"context"
	"log/slog"
	"net/netip"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/mdlayher/ndp"

	"github.com/vns-router/vns/internal/statefile"
	"github.com/vns-router/vns/vpn"
)

const (
	saveInterval  = time.Second // at least, so that no site can keep the disk busy
	retryInterval = time.Second // while a device can't send
)

func (j job) prepareDHCP() (func(context.Context, *wire), error) {
	stored, err := load[map[netip.Addr]lease](j.file)
	return func(ctx context.Context, w *wire) { j.serveDHCP(ctx, w, newDHCPServer(j.site, j.device.mtu, stored)) }, err
}

// serveDHCP holds each acknowledgement back until its lease is on disk (RFC 2131 §3.1).
// With a full disk it goes on from memory.
func (j job) serveDHCP(ctx context.Context, w *wire, d *dhcpServer) {
	send := func(reply *dhcpv4.DHCPv4) {
		mac, to := destination(reply)
		_ = w.send(mac, wrapDHCP(d.subnet.Addr(), to, reply))
	}
	var held []*dhcpv4.DHCPv4
	var nextSave time.Time
	for failing := false; ctx.Err() == nil; {
		var deadline time.Time
		if d.unsaved {
			deadline = nextSave
		}
		if m, to, ok := unwrapDHCP(w.receive(ctx, deadline)); ok {
			if reply := d.answer(time.Now(), m, to); reply != nil && d.unsaved && reply.MessageType() == dhcpv4.MessageTypeAck {
				held = append(held, reply)
			} else if reply != nil {
				send(reply)
			}
		}
		if !d.unsaved || time.Now().Before(nextSave) && ctx.Err() == nil {
			continue
		}
		err := statefile.Write(j.file, fileFormat, d.leases)
		if err != nil && !failing {
			slog.Error("leases can't be stored, and would not survive a restart", "vpn", j.vpn, "site", j.site.Name, "err", err)
		}
		for _, reply := range held {
			send(reply)
		}
		failing, held, d.unsaved, nextSave = err != nil, nil, false, time.Now().Add(saveInterval)
	}
}

func (j job) prepareAdvertising() (func(context.Context, *wire), error) {
	told, err := load[advertised](j.file)
	return func(ctx context.Context, w *wire) { j.serveAdvertisements(ctx, w, told.updated(time.Now(), j.site)) }, err
}

func (j job) serveAdvertisements(ctx context.Context, w *wire, told advertised) {
	if err := statefile.Write(j.file, fileFormat, told); err != nil {
		slog.Error("advertised prefixes can't be stored, so none would be withdrawn", "vpn", j.vpn, "site", j.site.Name, "err", err)
	}
	for s := new(schedule); ctx.Err() == nil; {
		if now := time.Now(); !now.Before(s.next) {
			told, s.next = told.updated(now, j.site), now.Add(retryInterval)
			if from, ok := w.linkLocal(); ok && j.advertise(w, from, told, routerLifetime) == nil {
				s.sent(now)
			}
		}
		if isSolicitation(w.receive(ctx, s.next)) {
			s.solicited(time.Now())
		}
	}
}

// sayFarewell ends the node's time as the hosts' router (RFC 4861 §6.2.5), and
// withdraws all but the prefixes that stay on the device, which may have lost its IPv6 by now.
func (j job) sayFarewell(w *wire, staying []netip.Prefix) {
	if told, err := load[advertised](j.file); err == nil && w.lastSource.IsValid() {
		_ = j.advertise(w, w.lastSource, told.updated(time.Now(), vpn.Site{Addresses: staying}), 0)
	}
}

func (j job) advertise(w *wire, from netip.Addr, told advertised, lifetime time.Duration) error {
	for _, m := range told.messages(lifetime, w.mac(), j.device.mtu) {
		message, err := ndp.MarshalMessageChecksum(m, from, allNodes)
		if err != nil {
			return err
		}
		if err := w.send(allNodesMAC, wrapICMPv6(from, allNodes, message)); err != nil {
			return err
		}
	}
	return nil
}
