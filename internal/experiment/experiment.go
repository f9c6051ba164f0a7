// Package experiment reads experiment files, judges what was measured, and writes
// the results. It is pure, and serves both real runs and simulations.
package experiment

import (
	"time"

	"github.com/vns-router/vns/vpn"
)

// An Experiment is a file in which every name has been found, every default filled
// in, and every change compiled. Its times count from its start.
type Experiment struct {
	Title, Description string
	Start              Revision
	Duration           time.Duration
	Step               time.Duration // of the samples of TCP and UDP
	Calibrate          bool          // a lab takes its machine's own time off the cables' delays
	VPNs               []string      // that take part, in file order
	Flows              []Flow        // in file order, and then in that of the VPNs
	Events             []Event       // in order of time, and then in file order
	Expectations       []Expectation
}

// A File is a network file, as it would be applied.
type File struct {
	Name    string
	Source  []byte
	Bundles map[string][]byte // by folder
}

// A Revision is a network file, compiled after the one before it.
type Revision struct {
	File
	Network *vpn.Network
}

// A Protocol is a kind of traffic.
type Protocol string

// The protocols.
const (
	Ping Protocol = "ping"
	TCP  Protocol = "tcp"
	UDP  Protocol = "udp"
)

// A Flow is one entry of the file's traffic, in one VPN.
type Flow struct {
	Name, VPN   string
	Protocol    Protocol
	Sites       [2]vpn.Site // the sender's and the receiver's
	IPv6        bool
	From, Until time.Duration

	Interval time.Duration // between pings
	Size     int           // of a ping's or a datagram's payload
	Rate     vpn.Rate      // of payload: what UDP sends, and the most that TCP does unless it is 0
	Window   int           // the most bytes that TCP has in flight; 0 leaves that to the kernel
	Port     uint16        // the receiver's; 0 for any
	DSCP     uint8
}

// A State is what an event does to a link, a router or a virtual link.
type State string

// The states. A router that is down or silent has all of its links so, and keeps its memory.
const (
	Up     State = "up"
	Down   State = "down"   // no carrier
	Silent State = "silent" // a carrier, but no packet gets through
)

// An Event is an entry of the timeline, reduced to what has to be done, in the order
// of these fields. It lists only what changes, which may be nothing.
type Event struct {
	At     time.Duration
	Text   string    // "link denver–kansas-city down"
	Change *Revision // after an apply or a new cost
	Cables []Cable
	Drills []Drill
}

// A Cable is the new state of a link.
type Cable struct {
	Link  vpn.Link
	State State
}

// A Drill fails or mends a virtual link, with its backup, as `vns link` does.
type Drill struct {
	VPN   string
	Link  vpn.VirtualLink
	Index int // among those between its nodes, from 1; 0 if it is the only one
	State State
}

// A Measure is what an expectation is about.
type Measure string

// The measures.
const (
	RTT        Measure = "rtt"        // in milliseconds
	Loss       Measure = "loss"       // in percent
	Throughput Measure = "throughput" // in bits of payload a second
	Outage     Measure = "outage"     // the longest, in seconds
	Reachable  Measure = "reachable"
	Route      Measure = "path"
)

// An Expectation is about one measure of one flow, over a window.
type Expectation struct {
	Line        int
	Flow        int // an index of Flows, and of a result's Series
	From, Until time.Duration
	Measure     Measure
	Text        string // what is expected, in words

	Statistic string   // of round trips
	Min, Max  float64  // in the measure's unit
	Reachable bool     // for that measure
	Path      []string // nodes
}
