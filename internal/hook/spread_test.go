package hook

import (
	"math"
	"math/rand/v2"
	"testing"
)

// device does what the program does.
func (w Wheel) device(pointer uint32) uint32 {
	for _, sector := range w {
		if pointer <= sector.Last {
			return sector.Device
		}
	}
	return w[mostWays-1].Device
}

func TestEveryNthPacketIsSpreadByWeight(t *testing.T) {
	const packets = 2000
	chance := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		ways, all := make([]Way, 1+chance.IntN(mostWays)), 0.0
		for i := range ways {
			ways[i] = Way{Device: 1 + i, Weight: math.Pow(10, 4+6*chance.Float64())}
			all += ways[i].Weight
		}
		wheel, nth, got := WheelOf(ways), 1+chance.Uint32N(16), make(map[int]float64)
		for i := range uint32(packets) {
			got[int(wheel.device(i*nth*goldenStep))]++
		}
		for _, way := range ways {
			// Chance would be off by up to 22 as a rule.
			if want := packets * way.Weight / all; math.Abs(got[way.Device]-want) > 12 {
				t.Fatalf("of every %dth packet, %v got %v, want %.0f; the ways are %v", nth, way, got[way.Device], want, ways)
			}
		}
	}
}

func TestAHalfRewrittenWheelAlwaysHasADevice(t *testing.T) {
	wheels := []Wheel{WheelOf([]Way{{1, 5}}), WheelOf([]Way{{1, 1}, {2, 1}, {3, 7}})}
	for i, from := range wheels {
		for written := range mostWays {
			mixed := from
			copy(mixed[:written], wheels[1-i][:])
			for step := range uint32(100) {
				if mixed.device(step*goldenStep) == 0 {
					t.Fatalf("%v drops packets", mixed)
				}
			}
		}
	}
}
