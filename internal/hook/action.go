package hook

import (
	"slices"
	"sync"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/florianl/go-tc"
	"golang.org/x/sys/unix"
)

// An Action is what is done to each packet.
type Action struct {
	steps []*tc.Action
	load  func() (*ebpf.Program, error) // that of the last step, if it is BPF; the caller closes it
}

// Redirect hands each packet to a point of another device.
func Redirect(device int, to Point) Action {
	if to == Ingress {
		return Action{[]*tc.Action{setPriority(uint32(device), tc.ActPipe), bpfStep(deliverName)}, loadDeliver}
	}
	const egressRedirect = 1 // linux/tc_act/tc_mirred.h
	return Action{steps: []*tc.Action{{Kind: "mirred", Mirred: &tc.Mirred{
		Parms: &tc.MirredParam{Action: tc.ActStolen, Eaction: egressRedirect, IfIndex: uint32(device)},
	}}}}
}

// Deliver hands each packet to the input of the device whose index is its priority.
func Deliver() Action { return Action{[]*tc.Action{bpfStep(deliverName)}, loadDeliver} }

// Classify sets each packet's priority, by which HFSC finds its leaf at once. It
// clears the mark, with which a delegate could steer the provider's routing.
func Classify(class uint32) Action {
	step := setPriority(class, tc.ActOk)
	step.SkbEdit.Mark = new(uint32(0))
	return Action{steps: []*tc.Action{step}}
}

func setPriority(priority, then uint32) *tc.Action {
	return &tc.Action{Kind: "skbedit", SkbEdit: &tc.SkbEdit{Parms: &tc.SkbEditParms{Action: then}, Priority: &priority}}
}

const deliverName = "vns_deliver"

// deliver hands a packet to the input of the device whose index is its priority.
//
// mirred could do that, but recent kernels count its redirects to an input for as
// long as a packet is in one machine, and drop it after three (skb->tc_depth).
// A packet can pass more nodes than that on one router, or in a lab.
var deliver = sync.OnceValues(func() (*ebpf.Program, error) {
	const priority = 32 // its offset in struct __sk_buff
	return ebpf.NewProgram(&ebpf.ProgramSpec{
		Name: deliverName, Type: ebpf.SchedACT, License: "MIT",
		Instructions: asm.Instructions{
			asm.LoadMem(asm.R1, asm.R1, priority, asm.Word),
			asm.Mov.Imm(asm.R2, unix.BPF_F_INGRESS),
			asm.FnRedirect.Call(),
			asm.Return(),
		},
	})
})

func loadDeliver() (*ebpf.Program, error) {
	shared, err := deliver()
	if err != nil {
		return nil, err
	}
	return shared.Clone()
}

func (a Action) isIn(m *tc.Matchall) bool {
	return m != nil && m.Actions != nil && slices.EqualFunc(*m.Actions, a.steps, func(have, want *tc.Action) bool {
		switch {
		case have.Mirred != nil && want.Mirred != nil:
			h, w := have.Mirred.Parms, want.Mirred.Parms
			return h != nil && h.Eaction == w.Eaction && h.IfIndex == w.IfIndex && (w.Index == 0 || h.Index == w.Index)
		case have.SkbEdit != nil && want.SkbEdit != nil:
			return have.SkbEdit.Priority != nil && *have.SkbEdit.Priority == *want.SkbEdit.Priority
		case have.Bpf != nil && want.Bpf != nil:
			return have.Bpf.Name != nil && *have.Bpf.Name == *want.Bpf.Name
		}
		return false
	})
}
