package api

import (
	"context"

	"connectrpc.com/connect"
)

// A TrafficStream is the caller's side of one end of a flow.
type TrafficStream interface {
	Send(*TrafficRequest) error
	Receive() (*TrafficResponse, error)
}

// OpenTraffic calls that method of any service. The call lasts as long as ctx.
func OpenTraffic(ctx context.Context, method func(context.Context) (*connect.BidiStreamForClientSimple[TrafficRequest, TrafficResponse], error)) (TrafficStream, error) {
	stream, err := method(ctx)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _, _ = stream.CloseRequest(), stream.CloseResponse() })
	return stream, nil
}
