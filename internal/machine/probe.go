package machine

import (
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/hook"
	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/machine/namespace"
)

// probe returns why the host's kernel will not do, or nil. It tries each
// feature, since a kernel's configuration says nothing of modules that are
// missing or of what a container forbids.
func probe() error {
	if os.Geteuid() != 0 {
		return errors.New("you are not root")
	}
	var lack error
	err := namespace.Throwaway(func() error {
		for _, f := range features() {
			if f.try() != nil {
				lack = fmt.Errorf("this kernel lacks %s", f.name)
				break
			}
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("namespaces can't be made here (%w)", err)
	}
	return lack
}

type feature struct {
	name string
	try  func() error
}

// features lists what to try, in order, in an empty namespace.
func features() []feature {
	const lo = 1
	device := func(l netlink.Link) func() error {
		l.Attrs().Name = "try-" + l.Type()
		return func() error { return netlink.LinkAdd(l) }
	}
	qdisc := func(q netlink.Qdisc) func() error {
		return func() error { return netlink.QdiscReplace(q) }
	}
	root := func(major uint16) netlink.QdiscAttrs {
		return netlink.QdiscAttrs{LinkIndex: lo, Parent: netlink.HANDLE_ROOT, Handle: netlink.MakeHandle(major, 0)}
	}
	filter := func(f netlink.Filter) func() error {
		*f.Attrs() = netlink.FilterAttrs{LinkIndex: lo, Parent: netlink.HANDLE_MIN_INGRESS, Protocol: unix.ETH_P_ALL}
		return func() error { return netlink.FilterAdd(f) }
	}
	action := func(a netlink.Action) func() error {
		return filter(&netlink.MatchAll{Actions: []netlink.Action{a}})
	}
	skbedit := netlink.NewSkbEditAction()
	skbedit.Priority = new(uint32(1))

	return []feature{
		{"VRF", device(&netlink.Vrf{Table: 1})},
		{"veth", device(&netlink.Veth{PeerName: "try-peer"})},
		{"dummy devices", device(&netlink.Dummy{})},
		{"macvtap", func() error {
			parent, err := netlink.LinkByName("try-dummy")
			if err != nil {
				return err
			}
			return device(&netlink.Macvtap{Macvlan: netlink.Macvlan{LinkAttrs: netlink.LinkAttrs{ParentIndex: parent.Attrs().Index}}})()
		}},
		{"VLANs", func() error {
			parent, err := netlink.LinkByName("try-dummy")
			if err != nil {
				return err
			}
			return device(&netlink.Vlan{VlanId: 1, LinkAttrs: netlink.LinkAttrs{ParentIndex: parent.Attrs().Index}})()
		}},
		{"cgroup v2 with its controllers", kernel.CheckCgroups},
		{"VXLAN", device(&netlink.Vxlan{VxlanId: 1})},
		{"xfrm interfaces", device(&netlink.Xfrmi{Ifid: 1, LinkAttrs: netlink.LinkAttrs{ParentIndex: lo}})},
		{"HFSC", qdisc(netlink.NewHfsc(root(1)))},
		{"fq_codel", qdisc(netlink.NewFqCodel(root(2)))},
		{"netem", qdisc(netlink.NewNetem(root(3), netlink.NetemQdiscAttrs{}))},
		{"clsact", qdisc(&netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
			LinkIndex: lo, Parent: netlink.HANDLE_CLSACT, Handle: netlink.MakeHandle(0xffff, 0),
		}})},
		{"tc's flower", filter(&netlink.Flower{})},
		{"tc's matchall or gact", action(&netlink.GenericAction{})},
		{"tc's mirred", action(netlink.NewMirredAction(lo))},
		{"tc's skbedit", action(skbedit)},
		{"tc's BPF action", tryBPF},
		{"ESP with AES-GCM", tryESP},
		{"nftables with limit and reject", tryNftables},
		{"overlayfs", tryOverlay},
		{"mount_setattr", func() error { return unix.MountSetattr(unix.AT_FDCWD, "/", 0, &unix.MountAttr{}) }},
	}
}

func tryBPF() error {
	conn, err := kernel.OpenTC()
	if err != nil {
		return err
	}
	defer conn.Close()
	const lo = 1
	_, err = hook.Set(conn, lo, hook.Egress, hook.Redirect(lo, hook.Ingress))
	return err
}

func tryESP() error {
	return netlink.XfrmStateAdd(&netlink.XfrmState{
		Src: net.IPv4(192, 0, 2, 1), Dst: net.IPv4(192, 0, 2, 2), Spi: 256,
		Proto: netlink.XFRM_PROTO_ESP, Mode: netlink.XFRM_MODE_TUNNEL,
		Aead: &netlink.XfrmStateAlgo{Name: "rfc4106(gcm(aes))", Key: make([]byte, 36), ICVLen: 128},
	})
}

func tryNftables() error {
	var c nftables.Conn
	table := c.AddTable(&nftables.Table{Family: nftables.TableFamilyINet, Name: "try"})
	c.AddRule(&nftables.Rule{
		Table: table,
		Chain: c.AddChain(&nftables.Chain{Table: table, Name: "try"}),
		Exprs: []expr.Any{
			&expr.Limit{Rate: 1, Unit: expr.LimitTimeSecond},
			&expr.Reject{Type: unix.NFT_REJECT_TCP_RST},
		},
	})
	return c.Flush()
}

func tryOverlay() error {
	fd, err := unix.Fsopen("overlay", unix.FSOPEN_CLOEXEC)
	if err != nil {
		return err
	}
	return unix.Close(fd)
}
