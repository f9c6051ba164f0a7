package hook

import (
	"encoding/binary"

	"github.com/florianl/go-tc"

	"github.com/vns-router/vns/internal/kernel"
)

// A Target is the device that a redirect to an egress leads to. Unlike the filter
// that holds it, it can be changed in place, with one request.
type Target struct {
	Device int
	action uint32
}

// TargetOf returns that of the redirect at a device's egress, or nil.
func TargetOf(conn *tc.Tc, device int) *Target {
	filters, _ := conn.Filter().Get(&tc.Msg{Ifindex: uint32(device), Parent: uint32(Egress)})
	for _, f := range filters {
		if m := f.Matchall; f.Info>>16 == regular && m != nil && m.Actions != nil && len(*m.Actions) == 1 {
			if redirect := (*m.Actions)[0].Mirred; redirect != nil && redirect.Parms != nil {
				return &Target{int(redirect.Parms.IfIndex), redirect.Parms.Index}
			}
		}
	}
	return nil
}

// Request returns the body of the RTM_NEWACTION that makes t so.
func (t *Target) Request() []byte {
	const table, first, kind, options, parameters = 1, 1, 1, 2, 2 // linux/pkt_cls.h, linux/tc_act/tc_mirred.h
	mirred, _ := binary.Append(nil, binary.NativeEndian,          // its size is fixed
		tc.MirredParam{Index: t.action, Action: tc.ActStolen, Eaction: egressRedirect, IfIndex: uint32(t.Device)})
	action := kernel.Attribute(nil, kind, []byte("mirred\x00")...)
	action = kernel.Attribute(action, options, kernel.Attribute(nil, parameters, mirred...)...)
	return kernel.Attribute(make([]byte, 4), table, kernel.Attribute(nil, first, action...)...)
}
