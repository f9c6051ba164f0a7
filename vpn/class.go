package vpn

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/source"
)

// MaxTag is the highest that a DSCP can hold. Tag 0 is the default class's.
const MaxTag = 63

// DefaultClass names what no class matches.
const DefaultClass = "default"

const (
	leastDelay, mostDelay = 10 * time.Microsecond, 10 * time.Second
	leastPacket           = 20

	maxClassDepth  = 4
	maxClassValues = 1024 // in all of a VPN's matches

	// What is added to a customer's packet on the wire: the segment's headers, and the
	// link's Ethernet header, preamble, checksum and gap. ESP's includes the most padding.
	wireOverhead                       = segmentOverhead + 14 + 24
	espOverhead                        = 57
	wireGuardHeaders, wireGuardPadding = 60, 15
)

// A Class is a part of a VPN's traffic with its own share or delay bound. A
// percentage is of the enclosing class's rate, or else of each virtual link's bandwidth.
type Class struct {
	Name    string        `json:"name"`
	Tag     uint8         `json:"tag,omitzero"`   // stands for it between the edges of an encrypted VPN
	Match   *Match        `json:"match,omitzero"` // nil if it only holds others, and for routers that see no cleartext
	Rate    Share         `json:"rate,omitzero"`
	Limit   Share         `json:"limit,omitzero"`
	Delay   time.Duration `json:"delay,omitzero"`  // on each hop
	Packet  int           `json:"packet,omitzero"` // the size of IP packet for which Delay holds
	Classes []Class       `json:"classes,omitempty"`
}

// Needs returns what c takes of the enclosing rate: its own, or the higher one at
// which a packet must be sent to meet the delay.
func (c Class) Needs(enclosing Rate, e Encryption) Rate {
	rate := c.Rate.Of(enclosing)
	if c.Delay <= 0 {
		return rate
	}
	const kbit = 1000
	return max(rate, (Rate(c.Packet+e.Overhead())*8*Rate(time.Second)/Rate(c.Delay)+kbit-1)/kbit*kbit)
}

// Overhead is the most bytes that a customer's IP packet gains on the wire.
func (e Encryption) Overhead() int {
	switch e {
	case IPsec:
		return wireOverhead + espOverhead
	case WireGuard:
		return wireOverhead + wireGuardHeaders + wireGuardPadding
	}
	return wireOverhead
}

// Check refuses a class that makes no sense by itself, within an enclosing rate. With
// 0 for that, it passes over percentages.
func (c Class) Check(enclosing Rate) error {
	rate, limit := c.Rate.Of(enclosing), c.Limit.Of(enclosing)
	tooLow := func(s Share) bool { return s.Part != 0 && enclosing != 0 && s.Of(enclosing) < minRate }
	switch err := checkClassName(c.Name); {
	case err != nil:
		return err
	case c.Rate == Share{} && c.Limit == Share{}:
		return errors.New(`it has neither a "rate" nor a "limit"; add, for example, a rate of 1Mbit`)
	case tooLow(c.Rate):
		return fmt.Errorf("its rate is %v of %v, which is %v; the least is %v", c.Rate, enclosing, rate, minRate)
	case tooLow(c.Limit):
		return fmt.Errorf("its limit is %v of %v, which is %v; the least is %v", c.Limit, enclosing, limit, minRate)
	case limit != 0 && limit < rate:
		return fmt.Errorf("its limit of %v is below its rate of %v; raise it, or remove it", limit, rate)
	case c.Delay == 0 && c.Packet == 0:
		return nil
	case c.Delay == 0:
		return errors.New(`"packet" means nothing without "delay"; add one, or remove it`)
	case c.Packet == 0:
		return errors.New(`"delay" needs "packet", the size in bytes of the largest packet; add, for example, a packet of 400`)
	case c.Delay < leastDelay || c.Delay > mostDelay:
		return fmt.Errorf("its delay can't be %v; write one from %v to %v", c.Delay, leastDelay, mostDelay)
	case c.Packet < leastPacket || c.Packet > maxMTU:
		return fmt.Errorf("its packet can't be %d bytes; write a size from %d to %d", c.Packet, leastPacket, maxMTU)
	case c.Rate == Share{}:
		return errors.New(`"delay" holds only within a "rate"; add one`)
	case c.Classes != nil:
		return errors.New(`it has both "delay" and "classes"; move the delay to one of those`)
	}
	return nil
}

func checkClassName(name string) error {
	if strings.EqualFold(name, DefaultClass) {
		return errors.New("that name is kept for what no class matches, which gets the rest of the bandwidth; choose another")
	}
	return CheckName(name)
}

var classKeys = source.Keys{Of: "a class", Known: []string{"match", "rate", "limit", "delay", "packet", "classes"}}

type classDecl struct {
	Class    // without its classes
	path     string
	children []*classDecl
	faulty   bool // something about it has been reported
	at       struct{ name, rate source.Value }
}

func (c *compiler) readClasses(v *vpnDecl, all source.Value, parent string, depth int) (classes []*classDecl) {
	for key, value := range all.Entries() {
		if v.classCount++; v.classCount == MaxTag+1 {
			key.Errorf("vpn %q has more than %d classes, which is all that a tag can tell apart; merge some", v.Name, MaxTag)
		}
		if v.classCount > MaxTag {
			break
		}
		d := c.readClass(v, key, value, parent, depth)
		hides := func(first *classDecl) bool {
			return !first.faulty && first.Match != nil && (d.Match != nil && !d.faulty && first.Match.Covers(*d.Match) || first.Match.Values() == 0)
		}
		if i := slices.IndexFunc(classes, hides); i >= 0 {
			key.Errorf("class %q can get no packet, since %q comes first and matches all of them; move that behind it, or narrow it", d.path, classes[i].path)
		}
		classes = append(classes, d)
	}
	return classes
}

func (c *compiler) readClass(v *vpnDecl, key, value source.Value, parent string, depth int) *classDecl {
	complaints := c.file.Complaints()
	d, f := new(classDecl), value.Fields(&classKeys)
	d.Name, d.at.name, d.at.rate = readName(key), key, f.Get("rate")
	d.path = parent + d.Name
	d.Rate, d.Limit = readShare(d.at.rate), readShare(f.Get("limit"))
	d.Delay, _ = readDuration(f.Get("delay"), leastDelay, mostDelay, "5ms")
	d.Packet = readInt(f.Get("packet"), leastPacket, maxMTU, 0)

	inner := f.Get("classes")
	if !inner.HasEntries() {
		f.Need("match", "{protocol: udp, port: 5004}")
	}
	if match := f.Get("match"); match.Given() {
		d.Match = readMatch(match)
		if v.classValues += d.Match.Values(); v.classValues > maxClassValues && v.classValues-d.Match.Values() <= maxClassValues {
			match.Errorf("the matches of vpn %q have more than %d values in all; write ranges or shorter prefixes", v.Name, maxClassValues)
		}
		c.totals.matches.spend(1+d.Match.Values(), match)
	}
	d.faulty = c.file.Complaints() > complaints
	if depth == maxClassDepth && inner.HasEntries() {
		inner.Errorf("classes nest %d deep at most; move these up", maxClassDepth)
	} else {
		d.children = c.readClasses(v, inner, d.path+"/", depth+1)
	}
	switch err := d.compiled().Check(0); {
	case d.faulty:
	case err != nil:
		d.refuse(key, err)
	case d.children != nil && d.Rate == Share{}:
		d.refuse(key, errors.New(`it has "classes" but no "rate" for them to share; add one`))
	}
	return d
}

func (d *classDecl) refuse(at source.Value, err error) {
	at.Errorf("class %q: %v", d.path, err)
	d.faulty = true
}

func (d *classDecl) compiled() Class {
	out := d.Class
	out.Classes = compiledClasses(d.children)
	return out
}

func compiledClasses(decls []*classDecl) (classes []Class) {
	for _, d := range decls {
		classes = append(classes, d.compiled())
	}
	return classes
}

// unmatched returns classes as a router gets them that sees only their tags.
func unmatched(classes []Class) (bare []Class) {
	for _, c := range classes {
		c.Match, c.Classes = nil, unmatched(c.Classes)
		bare = append(bare, c)
	}
	return bare
}
