package lab

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"runtime/debug"

	"github.com/hashicorp/yamux"

	"github.com/vns-router/vns/internal/machine"
	"github.com/vns-router/vns/internal/sandbox"
)

// The hidden subcommands of `vns lab` that must call [Own] and [Supervise].
const (
	OwnCommand       = "own" // with Own's two arguments
	SuperviseCommand = "supervise"
)

// Own is the owner's life: it starts the machine and relays connections into
// it, until ctx or the machine ends.
//
// It answers on standard output once it listens. [Up] writes a byte to standard
// input when the lab is ready; if that ends without one, so does the lab.
func Own(ctx context.Context, home, kernel string) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		if n, _ := os.Stdin.Read(make([]byte, 1)); n == 0 {
			cancel()
		}
	}()

	d := dirOf(home)
	lock, err := d.lock()
	if errors.Is(err, errRunning) {
		err = fmt.Errorf("%w in %s; change it with `vns apply FILE`, end it with `vns lab down`, "+
			"or set VNS_HOME to another directory for a second one", err, d)
	}
	if err != nil {
		return answer(os.Stdout, reply{}, err)
	}
	defer lock.Close()
	m, err := boot(ctx, d, kernel)
	if err != nil {
		return answer(os.Stdout, reply{}, err)
	}
	defer sandbox.Sweep()
	defer m.Close()
	session, err := yamux.Client(m, multiplexing())
	if err != nil {
		return answer(os.Stdout, reply{}, err)
	}
	listener, err := d.listen()
	if err != nil {
		return answer(os.Stdout, reply{}, err)
	}
	defer listener.Close()
	go relayAll(ctx, listener, session, &gateway{home: home})
	if err := answer(os.Stdout, reply{}, nil); err != nil {
		return err
	}
	select {
	case <-ctx.Done():
	case <-session.CloseChan():
	}
	return nil
}

func boot(ctx context.Context, d dir, kernel string) (*machine.Machine, error) {
	log, err := d.openLog()
	if err != nil {
		return nil, err
	}
	defer log.Close()
	if err := debug.SetCrashOutput(log, debug.CrashOptions{}); err != nil {
		return nil, err
	}
	return machine.Start(ctx, machine.Config{
		Args:     []string{"lab", SuperviseCommand},
		Kernel:   kernel,
		Progress: progressWriter{os.Stdout},
		Console:  log,
	})
}

func relayAll(ctx context.Context, listener net.Listener, session *yamux.Session, g *gateway) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		go func() {
			defer conn.Close()
			var read bytes.Buffer
			var req struct{ Op string }
			if json.NewDecoder(io.TeeReader(conn, &read)).Decode(&req) != nil {
				return
			}
			if req.Op == opConsole {
				url, err := g.open(ctx)
				_ = answer(conn, reply{URL: url}, err) // it fails only if the client has gone
			} else if stream, err := session.Open(); err == nil {
				_, _ = read.WriteTo(stream) // if it fails, so does the relay
				relay(conn, stream)
			}
		}()
	}
}
