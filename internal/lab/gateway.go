package lab

import (
	"context"
	"crypto/tls"
	"fmt"
	"sync"

	"github.com/vns-router/vns/internal/console"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
)

// A gateway is the owner's way from a loopback port of the host to the lab's controller.
type gateway struct {
	home string

	mu  sync.Mutex
	url string // empty until it is first asked for
}

// open returns the gateway's address, which then lasts until ctx ends.
func (g *gateway) open(ctx context.Context) (string, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.url != "" {
		return g.url, nil
	}
	port, err := console.Listen("127.0.0.1:0")
	if err != nil {
		return "", fmt.Errorf("open a port for the lab's console: %w", err)
	}
	// The pin is asked for at each handshake, since `vns restore` can bring another authority.
	config := pki.Pin{}.Client()
	config.VerifyConnection = func(state tls.ConnectionState) error {
		token, err := Admin(ctx, g.home)
		if err != nil {
			return err
		}
		return token.Pin.Client().VerifyConnection(state)
	}
	go func() { _ = port.Serve(ctx, rpc.NewTransport(config, Dial(g.home))) }() // it ends with the owner
	g.url = port.URL()
	return g.url, nil
}
