package hook

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/florianl/go-tc"
)

const (
	spreadName = "vns_spread"
	mostWays   = 8

	// A turn of the wheel divided by the golden ratio. Steps of this size fill it evenly,
	// and so does every nth of them.
	goldenStep = 0x9e3779b9
)

// A Way is a device that takes a part of the packets, by its weight.
type Way struct {
	Device int
	Weight float64
}

// A Wheel is divided among ways. A pointer goes round it, one step for each packet.
//
// Taking turns would be as even in all, but could give one path all the packets of a class
// whose packets alternate with another's. Chance would send runs down one path, which then queue.
type Wheel [mostWays]struct{ Last, Device uint32 }

// spreadState is what each CPU has a copy of.
type spreadState struct {
	Wheel   Wheel
	Pointer uint32
}

// WheelOf divides one among up to 8 ways. Without any, it drops all packets.
func WheelOf(ways []Way) (w Wheel) {
	var all, sum float64
	for _, way := range ways {
		all += way.Weight
	}
	for i, way := range ways {
		sum += way.Weight
		// Spare sectors repeat the last, so that a packet finds a device in a wheel that is half rewritten.
		for j := i; j < mostWays; j++ {
			w[j].Last, w[j].Device = uint32(sum/all*math.MaxUint32), uint32(way.Device)
		}
	}
	return w
}

// Spread hands each packet to the egress of one of several devices. To Set, all spreads are
// alike: only Respread changes the wheel of one that is there.
func Spread(w Wheel) Action {
	return Action{[]*tc.Action{bpfStep(spreadName)}, func() (*ebpf.Program, error) {
		return loadProgram(spreadName, spreadCode(), &ebpf.MapSpec{
			Name: spreadName, Type: ebpf.PerCPUArray, KeySize: 4, ValueSize: uint32(unsafe.Sizeof(spreadState{})), MaxEntries: 1,
			Contents: []ebpf.MapKV{{Key: uint32(0), Value: onEachCPU(w)}},
		})
	}}
}

func onEachCPU(w Wheel) []spreadState {
	return slices.Repeat([]spreadState{{Wheel: w}}, ebpf.MustPossibleCPU())
}

func spreadCode() asm.Instructions {
	const state, pointer, device = asm.R0, asm.R3, asm.R1
	const at, sector = int16(unsafe.Offsetof(spreadState{}.Pointer)), int16(unsafe.Sizeof(Wheel{}[0]))
	code := asm.Instructions{
		asm.StoreImm(asm.RFP, -4, 0, asm.Word),
		asm.LoadMapPtr(asm.R1, 0).WithReference(spreadName),
		asm.Mov.Reg(asm.R2, asm.RFP),
		asm.Add.Imm(asm.R2, -4),
		asm.FnMapLookupElem.Call(),
		asm.Mov.Imm(device, 0),
		asm.JEq.Imm(state, 0, "send"),
		asm.LoadMem(pointer, state, at, asm.Word),
		asm.Add.Imm32(pointer, goldenStep-1<<32),
		asm.StoreMem(state, at, pointer, asm.Word),
	}
	for i := range int16(mostWays) {
		code = append(code,
			asm.LoadMem(asm.R2, state, i*sector, asm.Word),
			asm.LoadMem(device, state, i*sector+4, asm.Word),
			asm.JLE.Reg(pointer, asm.R2, "send"))
	}
	return append(code, asm.Mov.Imm(asm.R2, 0).WithSymbol("send"), asm.FnRedirect.Call(), asm.Return())
}

// Respread gives the spread at a device's egress, if there is one, that wheel. Unlike a
// change of program, this waits out no grace period.
func Respread(conn *tc.Tc, device int, w Wheel) (changed bool, err error) {
	steps := egressSteps(conn, device)
	if !Spread(w).isIn(&tc.Matchall{Actions: &steps}) || steps[0].Bpf.ID == nil {
		return false, nil
	}
	m, err := mapOf(ebpf.ProgramID(*steps[0].Bpf.ID))
	if err != nil {
		return false, fmt.Errorf("finding a BPF map: %w", err)
	}
	defer m.Close()
	var have []spreadState
	if err := m.Lookup(uint32(0), &have); err != nil || !slices.ContainsFunc(have, func(s spreadState) bool { return s.Wheel != w }) {
		return false, err
	}
	return true, m.Put(uint32(0), onEachCPU(w))
}

func mapOf(id ebpf.ProgramID) (*ebpf.Map, error) {
	program, err := ebpf.NewProgramFromID(id)
	if err != nil {
		return nil, err
	}
	defer program.Close()
	info, err := program.Info()
	if err != nil {
		return nil, err
	}
	ids, _ := info.MapIDs()
	if len(ids) != 1 {
		return nil, errors.New("its program is not ours")
	}
	return ebpf.NewMapFromID(ids[0])
}
