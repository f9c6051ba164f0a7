package vpn

import (
	"strconv"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/source"
)

const (
	maxAddedDelay = 10 * time.Second
	maxJitter     = time.Second

	// WireGuard starts a handshake anew after five seconds, and ignores a later answer.
	maxWireGuardDelay = 2 * time.Second

	// MostInFlight is how many bytes one VPN's delays may have one router hold.
	MostInFlight = 256_000_000
)

// An Impairment is what a virtual link does to its packets, each way, on top of
// what its path does. Packets keep their order. The zero Impairment does nothing.
type Impairment struct {
	Delay  time.Duration `json:"delay,omitzero"`
	Jitter time.Duration `json:"jitter,omitzero"` // how far Delay varies, evenly, up and down; never more than Delay
	Loss   Loss          `json:"loss,omitzero"`
}

// Longest is the most that i delays a packet.
func (i Impairment) Longest() time.Duration { return i.Delay + i.Jitter }

// InFlight is how many bytes l's own delay holds each way, at its limit or else its bandwidth.
func (l VirtualLink) InFlight() Size {
	return Size(float64(max(l.Bandwidth, l.Limit)) / 8 * l.Impairment.Longest().Seconds())
}

// checkInFlight keeps the VPN from filling a router's memory. Packets wait where they arrive.
func (v *vpnDecl) checkInFlight() {
	held := make(map[string]Size)
	for _, l := range v.links {
		for _, n := range l.nodes {
			if held[n.Router] += l.InFlight(); held[n.Router] > MostInFlight {
				l.at.between.Errorf("with this virtual link, the delays of vpn %q make router %q hold %dMB of packets, and the most is %dMB;\n"+
					"lower a delay, or the bandwidth or limit that it applies to", v.Name, n.Router, (held[n.Router]+1e6-1)/1e6, MostInFlight/1_000_000)
				return
			}
		}
	}
}

func (v *vpnDecl) checkHandshakes() {
	for _, l := range v.links {
		if longest := l.Impairment.Longest(); v.Encryption == WireGuard && longest > maxWireGuardDelay {
			l.at.between.Errorf(`this virtual link delays packets by up to %v, and WireGuard's handshake gives up beyond %v; lower its delay, or write "encryption: ipsec"`, longest, maxWireGuardDelay)
		}
	}
}

// A Loss is the chance that a packet is lost, from 0 to 1.
type Loss float64

// String writes the loss as a network file would: 0.5%.
func (l Loss) String() string {
	digits := strconv.FormatFloat(float64(l)*100, 'f', percentDigits, 64)
	return strings.TrimSuffix(strings.TrimRight(digits, "0"), ".") + "%"
}

func readImpairment(f source.Fields) Impairment {
	delay, jitter := f.Get("delay"), f.Get("jitter")
	i := Impairment{Loss: readLoss(f.Get("loss"))}
	var known bool
	i.Delay, known = readDuration(delay, 0, maxAddedDelay, "20ms")
	i.Jitter, _ = readDuration(jitter, 0, maxJitter, "2ms")
	if i.Jitter > i.Delay && (known || !delay.Given()) {
		jitter.Errorf(`jitter %v is more than this virtual link's delay of %v, which it varies up and down; lower it, or write "delay: %[1]v"`, i.Jitter, i.Delay)
	}
	return i
}

func readLoss(v source.Value) Loss {
	text, ok := v.Text("1%")
	if !ok {
		return 0
	}
	number, percent := strings.CutSuffix(text, "%")
	part, err := parseDecimal(strings.TrimSpace(number), percentDigits)
	switch {
	case err != nil || part > whole:
		v.Errorf("%s can't be %s; write a percentage from 0 to 100 with at most %d decimals, such as 1%% or 0.05%%", v.Label(), v, percentDigits)
	case percent || part == 0:
		return Loss(part) / whole
	case part <= whole/100:
		v.Errorf("%s %s could be a percentage or a fraction; write %v or %v", v.Label(), v, Loss(part)/whole, Loss(part*100)/whole)
	default:
		v.Errorf("%s %s has no unit; write %v", v.Label(), v, Loss(part)/whole)
	}
	return 0
}
