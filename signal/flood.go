package signal

import (
	"context"
	"net/http"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/signal/internal/wire"
)

const (
	exchangeTimeout = 10 * time.Second
	firstRetry      = 100 * time.Millisecond
	lastRetry       = 3 * time.Second
)

var floodLimit = connect.WithReadMaxBytes(16 << 20)

// Handler serves s to other routers, under the path that it returns.
func (s *LinkState) Handler() (string, http.Handler) {
	return wire.NewFloodingHandler(floodServer{s}, floodLimit)
}

type floodServer struct{ state *LinkState }

func (f floodServer) Exchange(_ context.Context, heard *wire.Notices) (*wire.Notices, error) {
	f.state.merge(heard)
	known, _ := f.state.snapshot()
	return known, nil
}

// Flood trades all that is known with a neighbour, at once and after every
// change, until ctx ends.
func (s *LinkState) Flood(ctx context.Context, neighbour Peer) {
	client := wire.NewFloodingClient(neighbour.Client, neighbour.URL, floodLimit)
	for pause := firstRetry; ; {
		known, news := s.snapshot()
		call, cancel := context.WithTimeout(ctx, exchangeTimeout)
		heard, err := client.Exchange(call, known)
		cancel()

		var retry <-chan time.Time
		if err == nil {
			s.merge(heard)
			s.setInformed()
			pause = firstRetry
		} else {
			retry, pause = time.After(pause), min(2*pause, lastRetry)
		}
		select {
		case <-ctx.Done():
			return
		case <-news:
		case <-retry:
		}
	}
}
