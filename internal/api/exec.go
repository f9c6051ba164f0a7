package api

import (
	"context"
	"errors"
	"io"
	"sync"

	"connectrpc.com/connect"
)

// ExecChunk is the most input that one [ExecRequest] may have.
const ExecChunk = 32 << 10

type reader func([]byte) (int, error)

func (r reader) Read(p []byte) (int, error) { return r(p) }

type writer func([]byte) error

func (w writer) Write(p []byte) (int, error) { return len(p), w(p) }

// ExecStreams returns the standard streams of the command that a call has asked for.
func ExecStreams(first *ExecRequest, stream *connect.BidiStream[ExecRequest, ExecResponse]) (stdin io.Reader, stdout, stderr io.Writer) {
	var sending sync.Mutex
	send := func(m *ExecResponse) error {
		sending.Lock()
		defer sending.Unlock()
		return stream.Send(m)
	}
	unread := first.Stdin
	stdin = reader(func(p []byte) (int, error) {
		for len(unread) == 0 {
			next, err := stream.Receive()
			if err != nil {
				return 0, io.EOF
			}
			unread = next.Stdin
		}
		n := copy(p, unread)
		unread = unread[n:]
		return n, nil
	})
	return stdin,
		writer(func(p []byte) error { return send(&ExecResponse{Stdout: p}) }),
		writer(func(p []byte) error { return send(&ExecResponse{Stderr: p}) })
}

// Exec runs a command in a delegate's sandbox, and returns its exit status.
func (c *Client) Exec(ctx context.Context, at *Place, command []string, stdin io.Reader, stdout, stderr io.Writer) (status int, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := c.ControllerClient.Exec(ctx)
	if err != nil {
		return 0, err
	}
	// Where sending fails, receiving says why.
	_ = stream.Send(&ExecRequest{At: at, Command: command})
	go func() {
		input := writer(func(p []byte) error { return stream.Send(&ExecRequest{Stdin: p}) })
		_, _ = io.CopyBuffer(input, reader(stdin.Read), make([]byte, ExecChunk))
		_ = stream.CloseRequest()
	}()
	for {
		m, err := stream.Receive()
		if err != nil {
			return 0, err
		}
		_, err = stdout.Write(m.Stdout)
		_, failed := stderr.Write(m.Stderr)
		if err = errors.Join(err, failed); err != nil || m.Status != nil {
			return int(m.GetStatus()), err
		}
	}
}
