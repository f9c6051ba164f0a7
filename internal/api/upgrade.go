package api

import (
	"cmp"
	"context"
	"errors"
	"io"

	"connectrpc.com/connect"
)

// An UpgradeReader is the bundle that a stream carries.
type UpgradeReader struct {
	Stream interface {
		Receive() bool
		Msg() *UpgradeRequest
		Err() error
	}
	Rest []byte // of the last piece
}

func (r *UpgradeReader) Read(p []byte) (int, error) {
	for len(r.Rest) == 0 {
		if !r.Stream.Receive() {
			return 0, cmp.Or(r.Stream.Err(), io.EOF)
		}
		r.Rest = r.Stream.Msg().Data
	}
	n := copy(p, r.Rest)
	r.Rest = r.Rest[n:]
	return n, nil
}

// SendUpgrade has a controller or a router take a bundle.
func SendUpgrade(ctx context.Context, to Upgrader, router string, bundle io.Reader) (*UpgradeResponse, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := to.Upgrade(ctx)
	if err != nil {
		return nil, err
	}
	for piece := make([]byte, 256<<10); ; {
		n, err := bundle.Read(piece)
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		} else if stream.Send(&UpgradeRequest{Router: router, Data: piece[:n]}) != nil || err != nil {
			return stream.CloseAndReceive() // which says why sending has failed
		}
	}
}

// An Upgrader is a [ControllerClient] or an [InspectorClient].
type Upgrader interface {
	Upgrade(context.Context) (*connect.ClientStreamForClientSimple[UpgradeRequest, UpgradeResponse], error)
}
