package vrf

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/google/nftables/userdata"

	"github.com/vns-router/vns/internal/layout"
)

const (
	guardTable = "vns"
	segmentSet = "segments"

	// A message's attributes hold 64 KiB, and a socket's buffer not many of those.
	elementsPerBatch = 1000
)

// setGuard installs the guard, if it isn't there as it should be, and tells it
// the planned segments.
func (f *Forwarder) setGuard(l *layout.Layout) error {
	conn, err := nftables.New(nftables.AsLasting())
	if err != nil {
		return fmt.Errorf("opening nftables: %w", err)
	}
	defer func() { _ = conn.CloseLasting() }()

	table := &nftables.Table{Name: guardTable, Family: nftables.TableFamilyINet}
	set := &nftables.Set{
		Table: table, Name: segmentSet,
		KeyType: nftables.MustConcatSetType(nftables.TypeIFName, nftables.TypeIPAddr, nftables.TypeIPAddr),
	}
	if !guardIsCurrent(conn, table) {
		f.changed("the rules of nftables table %s", guardTable)
		if err := replaceGuard(conn, table, set); err != nil {
			return fmt.Errorf("installing the guard: %w", err)
		}
	}
	if err := f.setSegments(conn, set, l.Segments); err != nil {
		return fmt.Errorf("listing segments in the guard: %w", err)
	}
	return nil
}

func guardIsCurrent(conn *nftables.Conn, table *nftables.Table) bool {
	for _, c := range guardChains() {
		have, err := conn.GetRules(table, &nftables.Chain{Name: c.name})
		if err != nil || !slices.EqualFunc(have, c.rules, func(h *nftables.Rule, r guardRule) bool {
			return bytes.Equal(h.UserData, r.comment())
		}) {
			return false
		}
	}
	return true
}

// comment ends in a checksum of the rule, because the kernel doesn't give a
// rule back quite as it was sent.
func (r guardRule) comment() []byte {
	sum := crc32.NewIEEE()
	for _, e := range r.exprs {
		data, _ := expr.Marshal(byte(nftables.TableFamilyINet), e) // adding the rule reports any error
		sum.Write(data)
	}
	return userdata.AppendString(nil, userdata.TypeComment, fmt.Sprintf("%s (%08x)", r.why, sum.Sum32()))
}

// replaceGuard swaps the rules in one transaction, and keeps the set's elements.
func replaceGuard(conn *nftables.Conn, table *nftables.Table, set *nftables.Set) error {
	conn.AddTable(table)
	conn.FlushTable(table)
	if err := conn.AddSet(set, nil); err != nil {
		return err
	}
	for _, c := range guardChains() {
		chain := &nftables.Chain{Table: table, Name: c.name}
		if c.hook != nil {
			chain.Type, chain.Hooknum, chain.Priority = nftables.ChainTypeFilter, c.hook, nftables.ChainPriorityFilter
		}
		conn.AddChain(chain)
		for _, r := range c.rules {
			conn.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: r.exprs, UserData: r.comment()})
		}
	}
	return conn.Flush()
}

func (f *Forwarder) setSegments(conn *nftables.Conn, set *nftables.Set, segments []*layout.Segment) error {
	missing := make(map[string]nftables.SetElement)
	for _, s := range segments {
		if s.Link != nil {
			key := segmentKey(s)
			missing[key] = nftables.SetElement{Key: []byte(key)}
		}
	}
	have, err := conn.GetSetElements(set)
	if err != nil {
		return err
	}
	stale := slices.DeleteFunc(have, func(e nftables.SetElement) bool {
		_, wanted := missing[string(e.Key)]
		delete(missing, string(e.Key))
		return wanted
	})

	change := func(do func(*nftables.Set, []nftables.SetElement) error, elements []nftables.SetElement) error {
		for batch := range slices.Chunk(elements, elementsPerBatch) {
			f.changed("the segments in nftables table %s", guardTable)
			if err := do(set, batch); err != nil {
				return err
			}
			if err := conn.Flush(); err != nil {
				return err
			}
		}
		return nil
	}
	if err := change(conn.SetAddElements, slices.Collect(maps.Values(missing))); err != nil {
		return err
	}
	return change(conn.SetDeleteElements, stale)
}
