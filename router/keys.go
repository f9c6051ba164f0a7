package router

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/wireguard"
	"github.com/vns-router/vns/vpn"
)

const handshakeTimeout = 20 * time.Second

func (d *daemon) dialForKeys(ctx context.Context, to vpn.Router) (*tls.Conn, error) {
	return d.dialKeyPort(ctx, to)
}

func (d *daemon) dialKeyPort(ctx context.Context, to vpn.Router, protocols ...string) (*tls.Conn, error) {
	raw, err := rpc.Dial(ctx, netip.AddrPortFrom(to.Address, rpc.KeyPort).String())
	if err != nil {
		return nil, err
	}
	config := d.self.Client(pki.Identity{Role: pki.Router, Name: to.Name})
	config.NextProtos = protocols
	conn := tls.Client(raw, config)
	if err := conn.HandshakeContext(ctx); err != nil {
		_ = raw.Close()
		return nil, err
	}
	return conn, nil
}

// answerOffers agrees keys with the routers that call, until ctx ends.
func (d *daemon) answerOffers(ctx context.Context, l net.Listener) error {
	defer context.AfterFunc(ctx, func() { _ = l.Close() })()
	var answering sync.WaitGroup
	defer answering.Wait()
	for {
		raw, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return nil
		} else if err != nil {
			slog.Warn("accepting an offer of keys", "err", err)
			time.Sleep(time.Second) // out of descriptors, most likely
			continue
		}
		answering.Go(func() {
			defer raw.Close()
			config := d.self.Server()
			config.NextProtos = []string{wireguard.Protocol} // IPsec's callers name none
			if err := d.answerOffer(ctx, tls.Server(raw, config)); err != nil {
				slog.Debug("an offer of keys failed", "from", raw.RemoteAddr(), "err", err)
			}
		})
	}
}

func (d *daemon) answerOffer(ctx context.Context, conn *tls.Conn) error {
	handshake, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	if err := conn.HandshakeContext(handshake); err != nil {
		return err
	}
	caller, err := d.self.Peer(new(conn.ConnectionState()))
	if err != nil {
		return err
	} else if caller.Role != pki.Router {
		return errors.New("the caller is not a router")
	}
	if conn.ConnectionState().NegotiatedProtocol == wireguard.Protocol {
		return d.wireguard.Answer(ctx, caller.Name, conn)
	}
	return d.keys.Answer(ctx, caller.Name, conn)
}
