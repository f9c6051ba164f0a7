package simulate

import (
	"time"

	"github.com/vns-router/vns/internal/bfd"
	"github.com/vns-router/vns/internal/linkstate"
)

const (
	handshakes = 5                      // times that TCP, TLS and the listener's notices cross the link
	resend     = 200 * time.Millisecond // TCP's least timeout
)

// A stream stands for the connection over which a router floods to a neighbour.
type stream struct {
	told map[string]*linkstate.Notice // nil until it is open
}

func (p *port) keepFlooding(was bfd.Status) {
	switch floods, afresh := p.status.Floods(was); {
	case !floods:
		p.stream = nil
	case p.stream == nil || afresh:
		p.stream = new(stream)
		p.reliably(handshakes*p.cable.Delay, p.open)
	}
}

// reliably does something after d, or later if the cable is broken, unless the stream ends first.
func (p *port) reliably(d time.Duration, do func()) {
	s, left := p.stream, p.cable.works()
	p.router.network.after(d, func() {
		switch {
		case left && p.cable.works():
			if p.stream == s {
				do()
			}
		case p.stream == s && p.router.network.cables[p.cable.Name] == p.cable:
			p.reliably(max(d, resend), do)
		}
	})
}

func (p *port) open() {
	here, far := p.router, p.far().router
	if !here.network.starting {
		all, _ := far.links.Untold(here.name, make(map[string]*linkstate.Notice))
		here.links.Merge(far.name, all)
	}
	p.stream.told = make(map[string]*linkstate.Notice)
	p.tell()
}

func (p *port) tell() {
	if p.stream == nil || p.stream.told == nil {
		return
	}
	here, far := p.router, p.far().router
	if news, _ := here.links.Untold(far.name, p.stream.told); len(news.Notices) > 0 && !here.network.starting {
		p.reliably(p.cable.Delay, func() { far.links.Merge(here.name, news) })
	}
}
