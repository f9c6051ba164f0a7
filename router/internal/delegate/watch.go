package delegate

import (
	"errors"
	"time"

	mdlayher "github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"github.com/vns-router/vns/internal/sandbox"
)

// Root of a sandbox can make devices, queues and neighbours. Each takes a lock or a
// table that the whole router shares, and no cgroup counts that.
const (
	meddlingBurst = 300
	meddlingRate  = 2  // a second
	perLink       = 20 // more at once, for what a twin does by itself; and a hundredth of that a second
)

var errMeddling = errors.New("it was ended for changing devices, neighbours, rules or queues too often")

// A watch listens to the kernel in a sandbox.
type watch struct {
	routes, others *mdlayher.Conn
	changed        chan struct{} // its routes may have
	meddled        chan struct{} // closed
	allowance      *rate.Limiter
}

func openWatch(p *sandbox.Process) (*watch, error) {
	w := &watch{changed: make(chan struct{}, 1), meddled: make(chan struct{}), allowance: rate.NewLimiter(meddlingRate, meddlingBurst)}
	listen := func(groups ...uint32) (conn *mdlayher.Conn, err error) {
		config := new(mdlayher.Config)
		for _, group := range groups {
			config.Groups |= 1 << (group - 1)
		}
		return mdlayher.Dial(unix.NETLINK_ROUTE, config)
	}
	err := p.InNetwork(func() (err error) {
		if w.routes, err = listen(unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_NEXTHOP, unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR); err != nil {
			return err
		}
		if w.others, err = listen(unix.RTNLGRP_LINK, unix.RTNLGRP_NEIGH, unix.RTNLGRP_TC, unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR); err != nil {
			_ = w.routes.Close()
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	_ = w.routes.SetReadBuffer(1) // one notice says as much as a million
	go w.followRoutes()
	go w.followOthers()
	return w, nil
}

func (w *watch) close() { _, _ = w.routes.Close(), w.others.Close() }

func (w *watch) allowFor(links int) {
	w.allowance.SetBurst(meddlingBurst + perLink*links)
	w.allowance.SetLimit(meddlingRate + rate.Limit(perLink*links)/100)
}

// followRoutes lets a burst end first. Copying beside it would take longer, since each
// route takes the kernel's one lock.
func (w *watch) followRoutes() {
	const lull, longest = 15 * time.Millisecond, time.Second
	for _, isOpen := receive(w.routes); isOpen; _, isOpen = receive(w.routes) {
		for start := time.Now(); time.Since(start) < longest; {
			if time.Sleep(lull); !drain(w.routes) {
				break
			}
		}
		ring(w.changed)
	}
}

// drain reports whether there was any notice. Its small buffer holds only a few.
func drain(conn *mdlayher.Conn) (found bool) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return false
	}
	_ = raw.Control(func(fd uintptr) { // it fails only once conn is closed
		for range 16 {
			if _, err := unix.Read(int(fd), make([]byte, 1)); errors.Is(err, unix.EAGAIN) {
				return
			}
			found = true
		}
	})
	return found
}

func (w *watch) followOthers() {
	for {
		count, isOpen := receive(w.others)
		if !isOpen {
			return
		}
		if !w.allowance.AllowN(time.Now(), count) {
			close(w.meddled)
			return
		}
	}
}

// receive waits for a notice, and guesses at how many were lost. It reads none, since
// the sandbox can send here whatever it likes.
func receive(conn *mdlayher.Conn) (count int, isOpen bool) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, false
	}
	var failure error
	err = raw.Read(func(fd uintptr) bool {
		_, failure = unix.Read(int(fd), make([]byte, 1))
		return !errors.Is(failure, unix.EAGAIN)
	})
	if errors.Is(failure, unix.ENOBUFS) {
		return meddlingBurst / 3, err == nil
	}
	return 1, err == nil
}

func ring(bell chan struct{}) {
	select {
	case bell <- struct{}{}:
	default:
	}
}
