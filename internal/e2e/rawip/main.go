// Command rawip stands in for a host's RSVP daemon in tests. It sends a message, given
// in hex, with the Router Alert option.
package main

import (
	"encoding/hex"
	"flag"
	"log"
	"net/netip"

	"golang.org/x/sys/unix"
)

func main() {
	count := flag.Int("count", 1, "how many times")
	flag.Parse()
	address := netip.MustParseAddr(flag.Arg(0))
	var to unix.Sockaddr = &unix.SockaddrInet6{Addr: address.As16()}
	family, level, option, alert := unix.AF_INET6, unix.IPPROTO_IPV6, unix.IPV6_HOPOPTS, "\x00\x00\x05\x02\x00\x01\x01\x00"
	if address.Is4() {
		to = &unix.SockaddrInet4{Addr: address.As4()}
		family, level, option, alert = unix.AF_INET, unix.IPPROTO_IP, unix.IP_OPTIONS, "\x94\x04\x00\x00"
	}
	message, err := hex.DecodeString(flag.Arg(1))
	if err != nil {
		log.Fatal(err)
	}
	fd, err := unix.Socket(family, unix.SOCK_RAW, unix.IPPROTO_RSVP)
	if err == nil {
		err = unix.SetsockoptString(fd, level, option, alert)
	}
	for i := 0; i < *count && err == nil; i++ {
		err = unix.Sendto(fd, message, 0, to)
	}
	if err != nil {
		log.Fatal(err)
	}
}
