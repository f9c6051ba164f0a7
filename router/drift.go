package router

import (
	"context"
	"encoding/binary"
	"log/slog"
	"math"
	"os"
	"strconv"
	"time"

	mdlayher "github.com/mdlayher/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/router/internal/wake"
	"github.com/vns-router/vns/vrf"
)

// notices are what the kernel tells of all that a plan sets, by netlink family.
// Devices are followed with the ports.
var notices = map[int][]uint32{
	unix.NETLINK_ROUTE: {
		unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE,
		unix.RTNLGRP_NEIGH, unix.RTNLGRP_TC, unix.RTNLGRP_IPV4_NETCONF, unix.RTNLGRP_IPV6_NETCONF, unix.RTNLGRP_NEXTHOP,
	},
	unix.NETLINK_XFRM:      {nl.XFRMNLGRP_SA, nl.XFRMNLGRP_POLICY},
	unix.NETLINK_NETFILTER: {unix.NFNLGRP_NFTABLES},
}

// watchDrift has the kernel compared with the plan whenever another program
// changes it, until ctx ends. What changed doesn't matter: the comparison finds it.
func (d *daemon) watchDrift(ctx context.Context, family int) error {
	conn, err := mdlayher.Dial(family, nil)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	_ = conn.SetReadBuffer(4 << 20) // an overflow costs only a comparison
	if err := conn.SetBPF(notFromCopier); err != nil {
		return err
	}
	for _, group := range notices[family] {
		if err := conn.JoinGroup(group); err != nil {
			return err
		}
	}
	var own map[uint32]bool
	for {
		messages, err := conn.Receive()
		if ctx.Err() != nil {
			return nil
		} else if err != nil {
			slog.Debug("notices from the kernel were lost", "err", err)
			d.drift.Ring()
			wake.Sleep(ctx, settle)
		}
		for _, m := range messages {
			if len(d.drift) == 0 && !own[m.Header.PID] && (family != unix.NETLINK_ROUTE || matters(m)) {
				if own = ownSockets(); !own[m.Header.PID] {
					d.drift.Ring()
				}
			}
			clear(m.Data) // that of a new SA has its key
		}
	}
}

// notFromCopier has the kernel keep back the notices of delegates' routes, which may be many.
var notFromCopier, _ = bpf.Assemble([]bpf.Instruction{
	bpf.LoadAbsolute{Off: 12, Size: 4}, // nlmsg_pid, read as if it were in network order
	bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: swapped(layout.CopierPortMask)},
	bpf.JumpIf{Cond: bpf.JumpEqual, Val: swapped(layout.CopierPorts), SkipFalse: 1},
	bpf.RetConstant{Val: 0},
	bpf.RetConstant{Val: math.MaxUint32},
})

func swapped(n uint32) uint32 {
	return binary.BigEndian.Uint32(binary.NativeEndian.AppendUint32(nil, n))
}

// matters passes over the churn of the provider's own routing, and of neighbours.
func matters(m mdlayher.Message) bool {
	const protocolOffset = 5 // in struct rtmsg
	switch m.Header.Type {
	case unix.RTM_NEWNETCONF:
		return true
	case unix.RTM_NEWADDR, unix.RTM_DELADDR:
		// IPv6 doesn't say who asked. Those that come with a carrier or an advertisement are link-local, or have a lifetime.
		if len(m.Data) >= unix.SizeofIfAddrmsg && m.Data[0] == unix.AF_INET6 {
			a := nl.DeserializeIfAddrmsg(m.Data)
			return a.Flags&unix.IFA_F_PERMANENT != 0 && a.Scope == unix.RT_SCOPE_UNIVERSE
		}
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		if m.Header.PID == 0 || len(m.Data) < unix.SizeofRtMsg {
			return false
		}
		var table, metric uint32
		attributes, _ := mdlayher.UnmarshalAttributes(m.Data[unix.SizeofRtMsg:])
		for _, a := range attributes {
			if a.Type == unix.RTA_TABLE && len(a.Data) == 4 {
				table = binary.NativeEndian.Uint32(a.Data)
			} else if a.Type == unix.RTA_PRIORITY && len(a.Data) == 4 {
				metric = binary.NativeEndian.Uint32(a.Data)
			}
		}
		return table > math.MaxUint16 || metric == vrf.ProviderMetric || m.Data[protocolOffset] == unix.RTPROT_KERNEL
	}
	return m.Header.PID != 0 // the kernel acts by itself only in the wake of something else
}

// ownSockets returns the netlink addresses of this process. A notice carries
// that of the request which caused it.
func ownSockets() map[uint32]bool {
	own := make(map[uint32]bool)
	files, _ := os.ReadDir("/proc/self/fd") // without it, our own changes are checked too
	for _, f := range files {
		fd, _ := strconv.Atoi(f.Name())
		address, _ := unix.Getsockname(fd)
		if a, ok := address.(*unix.SockaddrNetlink); ok && a.Pid != 0 {
			own[a.Pid] = true
		}
	}
	return own
}

const (
	settle   = 200 * time.Millisecond // lets a burst of changes end
	mostRest = 2 * time.Second
	// Some settings change without notice, so the kernel is also compared now and then.
	leastAudit = time.Minute
)

// restAfter keeps comparisons from taking over a router, given how long one took.
func restAfter(took time.Duration) (beforeRepair, beforeAudit time.Duration) {
	return min(2*took, mostRest), max(leastAudit, 200*took)
}
