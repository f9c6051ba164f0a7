package routing

import (
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/vpn"
	"github.com/vns-router/vns/vrf"
)

// kernelHost is a real router.
type kernelHost struct {
	*vrf.FIB
	reader      *vrf.Forwarder // for Apply and Repair, which are never called at once
	controllers []netip.AddrPort
}

// Open returns an engine on this machine's kernel. It will route the controllers'
// addresses toward the router that a plan says they are on or behind.
func Open(controllers []netip.AddrPort) (*Engine, error) {
	fib, err := vrf.OpenFIB()
	if err != nil {
		return nil, err
	}
	reader, err := vrf.Open()
	if err != nil {
		fib.Close()
		return nil, err
	}
	return New(&kernelHost{fib, reader, controllers}), nil
}

func (*kernelHost) Now() time.Time                    { return time.Now() }
func (*kernelHost) Seed(uint32) uint64                { return rand.Uint64() }
func (k *kernelHost) Watch(changed func(what string)) { k.Changed = changed }
func (k *kernelHost) Reread(mu sync.Locker) error     { return k.FIB.Reread(mu, k.reader) }

func (*kernelHost) Listen(end string, group netip.AddrPort, heard func(netip.AddrPort, []byte)) (Socket, error) {
	s, err := openSocket(end, group)
	if err != nil {
		return nil, err
	}
	go s.receive(heard)
	return s, nil
}

func (k *kernelHost) RouteProvider(p *vpn.Plan, down map[string]bool) {
	source, routes := providerRoutes(p, down, k.controllers)
	k.Set(unix.RT_TABLE_MAIN, source, routes)
}

func (k *kernelHost) Close() {
	k.FIB.Close()
	k.reader.Close()
}
