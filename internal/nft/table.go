// Package nft keeps nftables tables as they are declared. Their rules are meant to
// be the same for any plan, and only the elements of their sets to vary.
package nft

import (
	"errors"
	"fmt"

	"github.com/google/nftables"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// A Table is one of the family inet.
type Table struct {
	Name   string
	Sets   []*Set
	Chains []Chain
}

// A Chain filters, unless it is for NAT.
type Chain struct {
	Name     string
	Hook     *nftables.ChainHook // nil for one that is jumped to
	Priority int32
	NAT      bool
	Rules    []Rule
}

// enlarge lets one transaction hold any number of elements.
func enlarge(conn *netlink.Conn) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Control(func(fd uintptr) {
		for _, option := range []int{unix.SO_SNDBUFFORCE, unix.SO_RCVBUFFORCE} {
			_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, option, 256<<20) // only a large one would fail for it
		}
	})
}

func (t Table) handle() *nftables.Table {
	return &nftables.Table{Name: t.Name, Family: nftables.TableFamilyINet}
}

// Apply changes what differs in the kernel, and tells changed of it. The elements
// go first and at a stroke, so that no rule meets a set that is half filled.
func (t Table) Apply(changed func(what string)) (err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("nftables table %s: %w", t.Name, err)
		}
	}()
	conn, err := nftables.New(nftables.AsLasting(), nftables.WithSockOptions(enlarge))
	if err != nil {
		return err
	}
	defer func() { _ = conn.CloseLasting() }()
	raw, err := netlink.Dial(unix.NETLINK_NETFILTER, nil)
	if err != nil {
		return err
	}
	defer raw.Close()

	current := t.hasRules(raw)
	if !current {
		changed("the rules of nftables table " + t.Name)
		if err := t.declare(conn); err != nil {
			return err
		}
	}
	for _, s := range t.Sets {
		differs, err := s.queue(conn, t.handle())
		if err != nil {
			return fmt.Errorf("set %s: %w", s.Name, err)
		} else if differs {
			changed(fmt.Sprintf("the %s in nftables table %s", s.Name, t.Name))
		}
	}
	if err := conn.Flush(); err != nil || current {
		return err
	}
	return t.replaceRules(raw)
}

// declare makes what is missing, and keeps any rules and elements.
func (t Table) declare(conn *nftables.Conn) error {
	table := conn.AddTable(t.handle())
	for i, s := range t.Sets {
		set := s.handle(table)
		set.ID = uint32(i + 1) // the library's own numbering is not safe for concurrent use
		if err := conn.AddSet(set, nil); err != nil {
			return err
		}
	}
	for _, c := range t.Chains {
		chain := &nftables.Chain{Table: table, Name: c.Name}
		if c.Hook != nil {
			chain.Type, chain.Hooknum, chain.Priority = nftables.ChainTypeFilter, c.Hook, new(nftables.ChainPriority(c.Priority))
		}
		if c.NAT {
			chain.Type = nftables.ChainTypeNAT
		}
		conn.AddChain(chain)
	}
	return conn.Flush()
}

// Exists reports whether the kernel has the table.
func (t Table) Exists() bool {
	_, err := new(nftables.Conn).ListTableOfFamily(t.Name, nftables.TableFamilyINet)
	return !errors.Is(err, unix.ENOENT)
}

// Remove deletes the table, if it is there.
func (t Table) Remove(changed func(what string)) error {
	if !t.Exists() { // even a failed transaction would wait out a grace period
		return nil
	}
	changed("nftables table " + t.Name)
	conn := new(nftables.Conn)
	conn.DelTable(t.handle())
	if err := conn.Flush(); err != nil {
		return fmt.Errorf("removing nftables table %s: %w", t.Name, err)
	}
	return nil
}
