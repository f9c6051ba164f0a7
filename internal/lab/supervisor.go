package lab

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os/exec"
	"sync/atomic"

	"github.com/hashicorp/yamux"

	"github.com/vns-router/vns/internal/machine"
	"github.com/vns-router/vns/internal/machine/namespace"
	"github.com/vns-router/vns/internal/machine/remote"
)

var errStarting = errors.New("the lab is still starting; wait for `vns lab up` to return")

// A supervisor answers requests, inside the machine.
type supervisor struct {
	rack     *rack
	operator atomic.Pointer[operator] // nil until the lab is up
}

// Supervise is the life of the machine's program. It ends with the machine.
func Supervise() error {
	stream, ok := machine.Stream()
	if !ok {
		return errors.New("only `vns lab up` can run this command")
	}
	r, err := newRack()
	if err != nil {
		return err
	}
	session, err := yamux.Server(stream, multiplexing())
	if err != nil {
		return err
	}
	return (&supervisor{rack: r}).serve(session)
}

func (s *supervisor) serve(l net.Listener) error {
	for {
		conn, err := l.Accept()
		if err != nil {
			return err
		}
		go func() {
			defer conn.Close()
			_ = s.handle(conn) // it fails only if the client has gone
		}()
	}
}

func (s *supervisor) handle(conn net.Conn) error {
	var req request
	if err := json.NewDecoder(conn).Decode(&req); err != nil {
		return err
	}
	switch {
	case req.Version != protocolVersion:
		return answer(conn, reply{}, errors.New("the lab was started by another release of vns; run `vns lab down` and `vns lab up`"))
	case req.Op == opExec:
		return s.exec(conn, req.Where)
	case req.Op == opDial:
		return s.dial(conn)
	case req.Op == opTraffic:
		return s.traffic(conn, req)
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	go func() {
		_, _ = io.Copy(io.Discard, conn)
		cancel()
	}()
	r, err := s.do(ctx, req, progressWriter{conn})
	return answer(conn, r, err)
}

// do carries out a request that ends with its answer.
func (s *supervisor) do(ctx context.Context, req request, progress io.Writer) (r reply, err error) {
	o := s.operator.Load()
	switch {
	case req.Op == opPlaces:
		r.Routers, r.Hosts = s.rack.places()
	case req.Op == opLink:
		err = s.rack.setLink(req.Between, req.Link, req.State)
	case req.Op == opTrim:
		err = s.rack.setTrim(req.Trim)
	case req.Op == opUp && o == nil:
		o, err = operate(ctx, s.rack, req, progress)
		s.operator.Store(o)
	case o == nil:
		err = errStarting
	case req.Op == opAdmin:
		token, err := o.admin()
		return reply{Token: token.Text()}, err
	case req.Op == opRestart || req.Op == opReboot:
		err = o.restart(ctx, req.Where, req.Op == opReboot)
	case req.Op == opRestore:
		err = o.restore(ctx, req.Source, req.Replace)
	case req.Op == opSync:
		err = o.sync(ctx, req.Revision)
	default:
		err = fmt.Errorf("this lab can't do %q; run `vns lab down` and `vns lab up`", req.Op)
	}
	return r, err
}

func (s *supervisor) exec(conn net.Conn, where string) error {
	err := s.rack.in(where, func(*namespace.Namespace) error { return machine.Refresh() })
	if err := errors.Join(answer(conn, reply{}, err), err); err != nil {
		return err
	}
	return remote.Serve(conn, func(cmd *exec.Cmd) error { return s.rack.start(where, cmd) })
}

func (s *supervisor) dial(conn net.Conn) error {
	o := s.operator.Load()
	if o == nil {
		return answer(conn, reply{}, errStarting)
	}
	controller, err := o.dial(context.Background(), o.address.String())
	if err != nil {
		return answer(conn, reply{}, fmt.Errorf("the lab's controller does not answer (%w); see why with `vns lab exec %s -- cat %s`, and start it with `vns lab restart controller`",
			err, o.controller.router, o.controller.log))
	}
	defer controller.Close()
	if err := answer(conn, reply{}, nil); err != nil {
		return err
	}
	relay(conn, controller)
	return nil
}
