package vrf

import (
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/hook"
	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
)

type knownDevice struct {
	index   int
	carrier bool
	target  int        // of an end's switch; 0 until it has been read
	wheel   hook.Wheel // of a split end; zero until it has been set
}

type text string

func (t text) String() string { return string(t) }

// SetCarrier gives an end of a virtual link its carrier, or takes it. The kernel
// has no nexthops on a device without one, so Flush those away first.
func (f *FIB) SetCarrier(end string, carrier bool) { f.setCarrier(end, carrier, nil) }

// AnnounceCarrier is SetCarrier for an end whose twins must follow at once. Left
// alone, the kernel can take a second. Setting the group makes it tell them now.
func (f *FIB) AnnounceCarrier(end string, carrier bool) {
	f.setCarrier(end, carrier, kernel.Uint32(nil, unix.IFLA_GROUP, groupMember))
}

func (f *FIB) setCarrier(end string, carrier bool, more []byte) {
	d := f.devices[end]
	if d == nil || d.carrier == carrier {
		return
	}
	body, value := make([]byte, unix.SizeofIfInfomsg), byte(0)
	if d.carrier = carrier; carrier {
		value = 1
	}
	binary.NativeEndian.PutUint32(body[4:], uint32(d.index))
	f.queue(text("the carrier of "+end), unix.RTM_SETLINK, 0, append(kernel.Attribute(body, unix.IFLA_CARRIER, value), more...))
}

// SetPath has an end of a protected virtual link send on one of its two segments.
func (f *FIB) SetPath(end, segment string) {
	d, to := f.devices[end], f.devices[segment]
	if d == nil || to == nil {
		return
	}
	if d.target == 0 {
		var hasSwitch bool
		if d.target, hasSwitch = hook.Target(f.tc, d.index); !hasSwitch {
			return // the Forwarder has said why
		}
	}
	if d.target != to.index {
		d.target = to.index
		f.queue(text("the path of "+end), unix.RTM_NEWACTION, unix.NLM_F_REPLACE, hook.Turn(d.index, to.index))
	}
}

// Spread has an end of a split virtual link send on these of its segments, in proportion
// to their bandwidth. It acts at once, but leaves any error to Flush.
func (f *FIB) Spread(end string, strands []*layout.Segment) {
	d, wheel := f.devices[end], wheelOf(strands, func(name string) int {
		if to := f.devices[name]; to != nil {
			return to.index
		}
		return 0
	})
	if d == nil || d.wheel == wheel {
		return
	}
	f.requests++
	changed, err := hook.Respread(f.tc, d.index, wheel)
	if err != nil {
		f.unspread = errors.Join(f.unspread, fmt.Errorf("the paths of %s: %w", end, err))
	} else if d.wheel = wheel; changed {
		f.changed("the paths of %s", end)
	}
}

// wheelOf passes over segments whose device is missing.
func wheelOf(strands []*layout.Segment, index func(device string) int) hook.Wheel {
	var ways []hook.Way
	for _, s := range strands {
		if device := index(s.Device); device != 0 {
			ways = append(ways, hook.Way{Device: device, Weight: float64(s.Bandwidth)})
		}
	}
	return hook.WheelOf(ways)
}
