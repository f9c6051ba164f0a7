package rip

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"time"
)

var (
	errLink = errors.New("link is not up")
	errPeer = errors.New("not from the link's peer")
	errPort = errors.New("response from the wrong port")
)

// Receive takes a datagram that arrived on a link, and keeps no reference to
// data. The error says why the datagram was dropped or, as the other entries of
// a response still count (§3.9.2), why the first ignored entry was ignored.
func (s *Speaker) Receive(now time.Time, link uint16, from netip.AddrPort, data []byte) error {
	n := s.neighbor(link)
	if n == nil {
		return errLink
	}
	if from.Addr().Unmap() != n.Peer { // §3.9.2; this also drops our own multicasts.
		return fmt.Errorf("%w: %v, want %v", errPeer, from.Addr(), n.Peer)
	}
	m, err := decode(data)
	if err != nil {
		return err
	}
	switch {
	case m.isTableRequest() && from.Port() == Port:
		n.heardRequest(now)
		return nil
	case m.command == commandRequest:
		return n.accept(now, query{netip.AddrPortFrom(n.Peer, from.Port()), m})
	case from.Port() != Port: // §3.9.2
		return fmt.Errorf("%w: %d, want %d", errPort, from.Port(), Port)
	}
	n.heardResponse(now)
	for _, e := range m.entries {
		err = cmp.Or(err, s.table.learn(now, n, e))
	}
	return err
}
