package hook

import (
	"encoding/binary"

	"github.com/florianl/go-tc"

	"github.com/vns-router/vns/internal/kernel"
)

// A switch is a redirect from one device's egress to another's that can be turned
// in place, with one request. That names its action by number. The kernel would give
// a freed number to the next action, which may be another customer's, so a switch's
// comes from its device.
func switchNumber(device int) uint32 { return 1<<30 + uint32(device) }

// Switch is the action of the switch at a device's egress.
func Switch(device, to int) Action {
	a := Redirect(to, Egress)
	a.steps[0].Mirred.Parms.Index = switchNumber(device)
	return a
}

// Target returns the device that a device's switch leads to, which is 0 if that has gone.
func Target(conn *tc.Tc, device int) (to int, hasSwitch bool) {
	if steps := egressSteps(conn, device); len(steps) == 1 {
		if r := steps[0].Mirred; r != nil && r.Parms != nil && r.Parms.Index == switchNumber(device) {
			return int(r.Parms.IfIndex), true
		}
	}
	return 0, false
}

// egressSteps returns those of the action at a device's egress.
func egressSteps(conn *tc.Tc, device int) []*tc.Action {
	filters, _ := conn.Filter().Get(&tc.Msg{Ifindex: uint32(device), Parent: uint32(Egress)}) // Set reports any error
	for _, f := range filters {
		if m := f.Matchall; f.Info>>16 == regular && m != nil && m.Actions != nil {
			return *m.Actions
		}
	}
	return nil
}

// Turn returns the body of the RTM_NEWACTION that turns a device's switch.
func Turn(device, to int) []byte {
	// From linux/pkt_cls.h and linux/tc_act/tc_mirred.h.
	const table, first, kind, options, parameters = 1, 1, 1, 2, 2
	mirred, _ := binary.Append(nil, binary.NativeEndian, Switch(device, to).steps[0].Mirred.Parms) // its size is fixed
	action := kernel.Attribute(nil, kind, []byte("mirred\x00")...)
	action = kernel.Attribute(action, options, kernel.Attribute(nil, parameters, mirred...)...)
	return kernel.Attribute(make([]byte, 4), table, kernel.Attribute(nil, first, action...)...)
}
