package api

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/vns-router/vns/vpn"
)

// Class returns what r asks for, in a VPN that carries packets up to a size.
func (r *ReserveRequest) Class(largest int) (vpn.Class, error) {
	const most = 1e12
	c := vpn.Class{Name: "reservation", Match: new(vpn.Match), Packet: int(r.Packet)}
	if r.Match == "" {
		return c, errors.New("it needs a match, such as protocol=udp,port=5004, or else all")
	} else if err := c.Match.UnmarshalText([]byte(r.Match)); err != nil {
		return c, err
	}
	if !(r.Rate > 0 && r.Rate < most) || !(r.DelayMs >= 0 && r.DelayMs < most) {
		return c, errors.New("it needs a rate in bits a second, and its delay can't be negative")
	} else if err := c.Rate.UnmarshalText([]byte(vpn.Rate(r.Rate).String())); err != nil {
		return c, fmt.Errorf("its rate %w", err)
	}
	if c.Packet > largest {
		return c, fmt.Errorf("no packet in this VPN has more than %d bytes; give that size at most", largest)
	} else if r.DelayMs != 0 {
		c.Delay, c.Packet = max(time.Duration(r.DelayMs*float64(time.Millisecond)+0.5), 1), cmp.Or(c.Packet, largest)
	}
	return c, c.Check(0)
}
