//go:build kernel

package e2e

import (
	"math"

	"github.com/vns-router/vns/internal/api"
)

const (
	// probeFilter matches the probes of virtual links, and nothing that a site can send.
	probeFilter = "icmp.type == 0 && ip.len#2 == 36 && ip.src#2 == 198.18.0.0/15 && ip.src#2 == ip.dst#2"
	probeBytes  = 36 + 50 + 38 // in a segment, in Ethernet
)

// beyondProbes is how many more bytes u has sent than if each packet had been a probe.
func beyondProbes(u *api.Usage) float64 { return u.Bytes - probeBytes*u.Packets }

// justProbes reports whether a difference of those is nothing, but for whole probes that
// passed between the reading of packets and that of bytes.
func justProbes(bytes float64) bool {
	return math.Mod(bytes, probeBytes) == 0 && math.Abs(bytes) <= 4*probeBytes
}
