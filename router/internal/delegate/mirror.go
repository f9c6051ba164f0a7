package delegate

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
)

// A mirror copies a sandbox's routes into its node's table. It reads them all each
// time, because the kernel drops some without notice.
type mirror struct {
	kernel    *kernel.Batch
	installed table
	held      table // what earlier sandboxes left, and this one has yet to replace
}

var mirrors atomic.Uint32

func openMirror() (*mirror, error) {
	b, err := kernel.OpenBatchAt(layout.CopierPorts | mirrors.Add(1)&^layout.CopierPortMask)
	if err != nil {
		return nil, err
	}
	return &mirror{kernel: b}, nil
}

var bothFamilies = []uint8{unix.AF_INET, unix.AF_INET6}

// eachRoute has the kernel pick by table and protocol, each of which can be 0 for any.
func eachRoute(b *kernel.Batch, families []uint8, table uint32, protocol uint8, visit func(*dumped)) error {
	var r dumped
	for _, family := range families {
		request := routeHeader(nil, family, table, 0)
		request[5] = protocol
		err := b.Dump(unix.RTM_GETROUTE, request, func(message []byte) {
			if r.parse(message) && message[0] == family { // a kernel without IPv6 answers with the others
				visit(&r)
			}
		})
		if err != nil && !errors.Is(err, unix.ENOENT) { // there may be no such table yet
			return err
		}
	}
	return nil
}

// read reports whether the table was other than the mirror had left it.
func (m *mirror) read(id uint32) (differed bool, err error) {
	found := make(table, len(m.installed))
	if err := eachRoute(m.kernel, bothFamilies, id, layout.CopiedProtocol, func(r *dumped) { found[r.prefix] = r.asCopied() }); err != nil {
		return false, fmt.Errorf("listing the node's routes: %w", err)
	}
	differed, m.installed = m.installed != nil && !maps.Equal(found, m.installed), found
	return differed, nil
}

// copy makes the node's table what the sandbox's is, and what is held.
func (m *mirror) copy(n *layout.Node, behind owners, w *wiring, s *Status) error {
	sieve, families := newSieve(n, behind, w.twins, m.installed), bothFamilies
	if !routes6(n.VPN) {
		families = families[:1]
	}
	if err := eachRoute(w.sandbox, families, unix.RT_TABLE_MAIN, 0, sieve.take); err != nil {
		return fmt.Errorf("listing its routes: %w", err)
	}
	wanted := sieve.learned()
	s.Copied, s.Excess, s.Refused, s.Refusal = len(wanted), sieve.kept-len(wanted), sieve.refused, sieve.example
	room := n.VPN.MaxRoutes - len(wanted)
	wanted.complete(n, behind)
	s.Learned = wanted.ways(n, behind, w.ends)

	maps.DeleteFunc(m.held, func(p netip.Prefix, r route) bool {
		_, replaced := wanted[p]
		replaced = replaced || p.Addr().Is6() && !routes6(n.VPN)
		for end := range r.each {
			replaced = replaced || w.ends[end].Device == ""
		}
		return replaced
	})
	wanted.fill(m.held, len(wanted)+room)
	s.Held, s.Reached = len(m.held), wanted.ways(n, behind, w.ends)

	var body []byte
	stale := len(m.installed)
	for p, r := range wanted {
		have, ok := m.installed[p]
		if ok {
			stale--
		}
		if have != r {
			body = r.request(body[:0], n, w.ends, p)
			m.kernel.Add(p, unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, body)
		}
	}
	for p := range m.installed {
		if stale == 0 {
			break
		} else if _, ok := wanted[p]; !ok {
			m.kernel.Add(p, unix.RTM_DELROUTE, 0, removal(body[:0], n.Transit.Table, p))
			stale--
		}
	}
	m.installed = wanted
	if err := m.kernel.Flush(); err != nil {
		m.installed = nil
		return fmt.Errorf("copying its routes: %.200w", err)
	}
	return nil
}

// sweep removes the copied routes of one table, or for 0 of all but the kept.
func sweep(id uint32, kept func(table uint32) bool) error {
	m, err := openMirror()
	if err != nil {
		return err
	}
	defer m.kernel.Close()
	err = eachRoute(m.kernel, bothFamilies, id, layout.CopiedProtocol, func(r *dumped) {
		if r.table > 0xffff && !kept(r.table) { // the provider's own have small numbers
			m.kernel.Add(r.prefix, unix.RTM_DELROUTE, 0, removal(nil, r.table, r.prefix))
		}
	})
	return errors.Join(err, m.kernel.Flush())
}
