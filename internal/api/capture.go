package api

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/rpc"
)

// The limits of a [CaptureRequest].
const (
	LongestCapture = time.Hour
	MostSnaplen    = 1 << 18
)

// Check refuses what is beyond the limits.
func (r *CaptureRequest) Check() error {
	switch {
	case !(r.Seconds >= 0 && r.Seconds <= LongestCapture.Seconds()):
		return fmt.Errorf("a capture can't last %v seconds; ask for up to an hour", r.Seconds)
	case r.Snaplen > MostSnaplen:
		return fmt.Errorf("a snaplen of %d is too long; ask for up to %d bytes, or 0 for whole packets", r.Snaplen, MostSnaplen)
	}
	return nil
}

// Lasts is how long the capture may go on.
func (r *CaptureRequest) Lasts() time.Duration {
	return cmp.Or(time.Duration(r.Seconds*float64(time.Second)), LongestCapture)
}

// Uncompressed spares a server the work, for answers that are mostly ciphertext.
var Uncompressed = connect.WithAcceptCompression("gzip", nil, nil)

// Capture hands f each answer, until the capture ends or f fails.
func (c *Client) Capture(ctx context.Context, req *CaptureRequest, f func(*CaptureResponse) error) error {
	return ReceiveCapture(ctx, NewControllerClient(c.conn.Client, c.conn.URL, rpc.Limit, Uncompressed).Capture, req, f)
}

// ReceiveCapture is [Client.Capture] for the method of any service.
func ReceiveCapture(ctx context.Context, method func(context.Context, *CaptureRequest) (*connect.ServerStreamForClient[CaptureResponse], error), req *CaptureRequest, f func(*CaptureResponse) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel() // closing the stream would wait for its end
	stream, err := method(ctx, req)
	if err != nil {
		return err
	}
	for stream.Receive() {
		if err := f(stream.Msg()); err != nil {
			return err
		}
	}
	return stream.Err()
}
